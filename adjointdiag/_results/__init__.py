"""What is said of a κ once it is found: statistics, the result file, and tables."""

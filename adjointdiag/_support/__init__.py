"""What every folder may use: errors, units, atomic files and the terminal."""

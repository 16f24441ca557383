"""What is particular to the Poisson constraint: its preconditioner, a first guess, and the choice of ε."""

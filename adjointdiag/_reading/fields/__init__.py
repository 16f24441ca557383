"""Plan how each variable is read, and read it onto the grid in SI."""

"""A plugin on cells: its UFL is evaluated on NumPy arrays, and nothing is compiled."""

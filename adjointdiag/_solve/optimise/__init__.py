"""Minimise J at a given ε, within bounds. Nothing here knows more than an objective and a metric."""

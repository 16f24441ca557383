"""A coarse model's steady equations, linearised about its own mean: how that mean responds to κ.

The real model supplies the residual, so there are no winds and no surface fluxes here.
"""

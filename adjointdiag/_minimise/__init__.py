"""Minimise a ``ReducedFunctional``, and choose its ε. Nothing here knows of oceans."""

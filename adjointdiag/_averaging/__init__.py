"""Turn snapshots of velocity and tracer into the time means and eddy fluxes that the inversion reads."""

from .means import average

__all__ = ["average"]

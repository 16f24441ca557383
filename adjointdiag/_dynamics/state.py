"""The time mean about which the equations are linearised."""

from dataclasses import dataclass

from .._support.types import Array


@dataclass(frozen=True)
class MeanState:
    """On the cells and faces of an `OceanGrid`. The tracers are "temperature" and maybe "salinity"."""

    tracers: dict[str, Array]
    """In °C and g/kg."""
    buoyancy_by: dict[str, Array]
    """The derivative of buoyancy by each tracer."""
    transport: Array
    """Of volume, by the resolved flow. No column of water gains or loses any."""
    coriolis: Array
    convecting: Array
    """The share of the time that the top of each cell convects; zero if that was not saved."""

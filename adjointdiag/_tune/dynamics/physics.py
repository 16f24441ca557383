"""The settings of a coarse model that decide how it responds to κ, and its mean state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._support.types import Array

ADVECTION = "centred", "third-order", "upwind"


TAPERS: dict[str, Callable[[Array, float, float], Array]] = {
    # MITgcm's pkg/gmredi/gmredi_slope_psi.F, after Cox (1987), Gerdes, Köberle and Willebrand (1991), and
    # Danabasoglu and McWilliams (1995)
    "clipping": lambda slope, limit, width: limit / np.maximum(slope, limit),
    "gkw91": lambda slope, limit, width: (limit / np.maximum(slope, limit)) ** 2,
    "dm95": lambda slope, limit, width: (1 + np.tanh((limit - slope) / width)) / 2,
    # MOM6's src/parameterizations/lateral/MOM_thickness_diffuse.F90
    "mom6": lambda slope, limit, width: 1 / (1 + (slope / limit) ** 2),
}
"""The factor on κ where isopycnals are steep, from the size of their slope, its limit and a width."""


def _about(meaning: str, units: str = "", choices: tuple[str, ...] = ()) -> dict[str, Any]:
    return {"meaning": meaning, "units": units, "choices": choices}


@dataclass(frozen=True, kw_only=True)
class Physics:
    """A run's settings, in SI units. An array has a value in each wet cell."""

    kappa_gm: Array = field(metadata=_about("GM's κ", "m2 s-1"))
    kappa_redi: Array = field(metadata=_about("Redi's κ", "m2 s-1"))
    taper: str = field(metadata=_about("how steep slopes are tapered", choices=tuple(TAPERS)))
    max_slope: float = field(metadata=_about("the slope at which the taper sets in", "1"))
    taper_width: float = field(metadata=_about("the range of slopes over which dm95 sets in", "1"))

    advection: str = field(metadata=_about("the tracers' advection scheme", choices=ADVECTION))
    horizontal_diffusivity: Array = field(metadata=_about("diffusivity along the levels", "m2 s-1"))
    vertical_diffusivity: Array = field(metadata=_about("background diffusivity across them", "m2 s-1"))
    convective_diffusivity: float = field(metadata=_about("that of an unstable column", "m2 s-1"))
    sst_restoring: float = field(
        metadata=_about("time scale of the top level's temperature; 0 for none", "s")
    )
    sss_restoring: float = field(metadata=_about("the same for its salinity", "s"))
    temperature_sponge: Array = field(metadata=_about("rate of any other restoring of temperature", "s-1"))
    salinity_sponge: Array = field(metadata=_about("the same for salinity", "s-1"))

    rotation_rate: float = field(metadata=_about("Ω in f = f0 + βy + 2Ω sin(latitude)", "s-1"))
    f0: float = field(metadata=_about("f0 in that", "s-1"))
    beta: float = field(metadata=_about("β in that", "m-1 s-1"))
    viscosity: Array = field(metadata=_about("Laplacian viscosity along the levels", "m2 s-1"))
    biharmonic_viscosity: Array = field(metadata=_about("biharmonic viscosity", "m4 s-1"))
    vertical_viscosity: Array = field(metadata=_about("viscosity across the levels", "m2 s-1"))
    no_slip: bool = field(metadata=_about("whether the flow vanishes on the coast"))
    bottom_drag: Array = field(metadata=_about("linear drag on the floor", "m s-1"))
    quadratic_drag: float = field(metadata=_about("coefficient of quadratic drag", "1"))

    time_step: float = field(metadata=_about("that of the tracers, which limits κ", "s"))
    kappa_cap: float = field(metadata=_about("the model's own limit on GM's κ; 0 for none", "m2 s-1"))
    adjustment_time: float = field(
        metadata=_about("from the start of the run to the middle of the time that is averaged", "s")
    )

    def kappa(self, coefficient: str) -> Array:
        """Return the κ of "gm" or of "redi"."""
        return {"gm": self.kappa_gm, "redi": self.kappa_redi}[coefficient]


@dataclass(frozen=True)
class MeanState:
    """A time mean on an `OceanGrid`. The tracers are "temperature" and maybe "salinity"."""

    tracers: dict[str, Array]
    """The tracers, in °C and g/kg."""
    buoyancy_by: dict[str, Array]
    """The derivative of buoyancy by each tracer."""
    transport: Array
    """The volume transport of the resolved flow. No column of water gains or loses any."""
    coriolis: Array
    convecting: Array
    """The share of the time that the top of each cell convects; zero if that was not saved."""

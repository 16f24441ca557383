"""The settings of a coarse model that decide how it responds to κ, and its mean state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._support.types import Array

COEFFICIENTS = {
    "gm": "kappa_gm",
    "redi": "kappa_redi",
    "vertical": "vertical_diffusivity",
    "horizontal": "horizontal_diffusivity",
}
"""Those by which the equations can be differentiated, with the setting of each."""
ADVECTION = "centred", "third-order", "limited", "upwind"
GM_FORMS = "advective", "by-thickness", "smoothed", "skew"


def _dm95(slope: Array, limit: Array, width: float, reach: Array) -> Array:
    return (1 + np.tanh((limit - slope) / width)) / 2


def _ldd97(slope: Array, limit: Array, width: float, reach: Array) -> Array:
    near_the_surface = np.sin(np.pi / 2 * reach / np.maximum(slope, reach)) ** 2
    return _dm95(slope, limit, width, reach) * near_the_surface


TAPERS: dict[str, Callable[[Array, Array, float, Array], Array]] = {
    # MITgcm's pkg/gmredi/gmredi_slope_psi.F, after Cox (1987), Gerdes, Köberle and Willebrand (1991),
    # Danabasoglu and McWilliams (1995), and Large, Danabasoglu and Doney (1997)
    "none": lambda slope, limit, width, reach: np.ones_like(slope),
    "clipping": lambda slope, limit, width, reach: limit / np.maximum(slope, limit),
    "gkw91": lambda slope, limit, width, reach: (limit / np.maximum(slope, limit)) ** 2,
    "dm95": _dm95,
    "ldd97": _ldd97,
    # MOM6's src/parameterizations/lateral/MOM_thickness_diffuse.F90
    "mom6": lambda slope, limit, width, reach: 1 / (1 + (slope / limit) ** 2),
}
"""The factor on κ where isopycnals are steep, from the size of their slope, its limit and a width. At the
slope ``reach``, an isopycnal meets the surface within one deformation radius."""


def _about(meaning: str, units: str = "", choices: tuple[str, ...] = ()) -> dict[str, Any]:
    return {"meaning": meaning, "units": units, "choices": choices}


@dataclass(frozen=True, kw_only=True)
class Physics:
    """A run's settings, in SI units. An array has a value in each wet cell."""

    kappa_gm: Array = field(metadata=_about("GM's κ", "m2 s-1"))
    kappa_redi: Array = field(metadata=_about("Redi's κ", "m2 s-1"))
    gm_structure: Array = field(metadata=_about("the factor by which the model multiplies GM's κ", "1"))
    gm_added: Array = field(metadata=_about("what it then adds to that κ", "m2 s-1"))
    gm_feedback: Array = field(
        metadata=_about("the part of that which follows the Eady growth rate", "m2 s-1")
    )
    eady_depth: float = field(metadata=_about("the depth down to which that rate is averaged", "m"))
    redi_added: Array = field(metadata=_about("what the model adds to Redi's κ", "m2 s-1"))
    gm_form: str = field(metadata=_about("how GM's flux is discretised", choices=GM_FORMS))
    taper: str = field(metadata=_about("how steep slopes are tapered", choices=tuple(TAPERS)))
    max_slope: Array = field(metadata=_about("the slope at which the taper sets in", "1"))
    taper_width: float = field(metadata=_about("the range of slopes over which dm95 sets in", "1"))

    advection: str = field(metadata=_about("the tracers' advection scheme", choices=ADVECTION))
    horizontal_diffusivity: Array = field(metadata=_about("diffusivity along the levels", "m2 s-1"))
    vertical_diffusivity: Array = field(
        metadata=_about("background diffusivity on the top face of each cell", "m2 s-1")
    )
    vertical_added: Array = field(metadata=_about("the mean that a mixing scheme adds to it", "m2 s-1"))
    salinity_horizontal_diffusivity: Array = field(metadata=_about("salinity's, along the levels", "m2 s-1"))
    salinity_vertical_diffusivity: Array = field(metadata=_about("salinity's, across them", "m2 s-1"))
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

    time_step: Array = field(metadata=_about("that of the tracers, which limits κ", "s"))
    acceleration: Array = field(metadata=_about("that step over the step of the model's clock", "1"))
    kappa_floor: float = field(metadata=_about("the model's own lower limit on GM's κ", "m2 s-1"))
    kappa_cap: Array = field(metadata=_about("its upper limit; 0 for none", "m2 s-1"))
    adjustment_time: float = field(
        metadata=_about("from the start of the run to the middle of the time that is averaged", "s")
    )

    def with_kappa(self, kappa: Mapping[str, Array]) -> "Physics":
        new: dict[str, Any] = {COEFFICIENTS[name]: values for name, values in kappa.items()}
        if "vertical" in kappa:
            new["salinity_vertical_diffusivity"] = (
                self.salinity_vertical_diffusivity - self.vertical_diffusivity + kappa["vertical"]
            )
        return replace(self, **new)

    def acting(self, coefficient: str) -> Array:
        """Return the lateral κ with what the model makes of it, or else the background."""
        if coefficient == "gm":
            return self.kappa_gm * self.gm_structure + self.gm_added
        return self.kappa_redi + self.redi_added if coefficient == "redi" else self.kappa(coefficient)

    def kappa(self, coefficient: str) -> Array:
        """Return one of the `COEFFICIENTS`, as the model is given it."""
        return getattr(self, COEFFICIENTS[coefficient])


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
    thermobaric: dict[str, Array] = field(default_factory=dict)
    """How ``buoyancy_by`` changes at the pressure of the next level down, if the model takes N² there."""

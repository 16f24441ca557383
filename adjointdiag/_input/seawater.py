"""Buoyancy from temperature and salinity, by TEOS-10 or by a linear equation of state."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.types import Array
from .ocean import constant, has, of_tracer
from .vocabulary import COEFFICIENTS, SEAWATER

GRAVITY, DENSITY = 9.81, 1035.0  # both cancel from a slope
STEEPEST = 0.01
"""The slope of an isopycnal beyond which GM is not defined."""
UNSTRATIFIED = 1e-9
"""N² in s⁻², below which it is not either."""
_MIXED = 0.03  # kg m⁻³
_PLAUSIBLE = {"temperature": (-5.0, 60.0), "salinity": (0.0, 70.0)}
_USUAL_SALINITY = 35.0
_STEP = 0.01  # K or g/kg
_LINEAR = "--var thermal_expansion=2e-4 --var haline_contraction=7.4e-4"


@dataclass(frozen=True)
class Seawater:
    """The equation of state. Its methods take the means of ``tracers``, in that order, in SI."""

    tracers: dict[str, xr.Dataset]
    """Those of temperature and salinity that change the density."""
    linear: dict[str, float] | None
    """The relative rise in volume for each kelvin, and for each g/kg."""
    kinds: dict[str, str]

    @classmethod
    def of(cls, ocean: xr.Dataset) -> Seawater:
        names = {role: spec for role, (spec, _) in ocean.seawater.items()}
        alpha, beta = constant(ocean, "thermal_expansion"), constant(ocean, "haline_contraction")
        if alpha is None and beta is None:
            if lacking := {"temperature", "salinity"} - names.keys():
                role = min(lacking)
                raise InputError(
                    f"{ocean.name} has no {role}, which the density of sea water needs. Name it with "
                    f"--var {role}=NAME, or give the model's linear equation of state, as in {_LINEAR}."
                )
            _state_teos10(ocean)
            return cls({role: of_tracer(ocean, names[role]) for role in SEAWATER}, None, kinds_of(ocean))
        linear = {}
        for role, name, value in zip(SEAWATER, COEFFICIENTS, (alpha, beta), strict=False):
            if value is None and role in names:
                raise InputError(
                    f"{ocean.name} has a {role}, so its part in the density is needed too. Add --var "
                    f"{name}=NUMBER, which may be 0."
                )
            if value and role in names:
                linear[role] = value if role == "temperature" else -value
            elif value and role == "temperature":
                raise InputError(f"{ocean.name} has no temperature. Name it with --var temperature=NAME.")
            elif value and ocean.run.has_uniform_salinity:
                ocean.notes.assume("By the run's settings its salinity is uniform, so it is not needed.")
            elif value:
                raise InputError(
                    f"{ocean.name} has no salinity, which sets its density: its haline_contraction is "
                    f"{value:g}. Save it or, if it is uniform, add --var haline_contraction=0."
                )
        if not linear:
            raise InputError(f"the density in {ocean.name} would be constant. Correct that, as in {_LINEAR}.")
        ocean.notes.assume(f"Density is linear in {' and '.join(linear)}, in place of TEOS-10.")
        return cls({role: of_tracer(ocean, names[role]) for role in linear}, linear, {})

    def buoyancy(self, means: list[Array], depth: float) -> Array:
        """Return the buoyancy, in m s⁻², that this water would have at ``depth``."""
        if self.linear is not None:
            return np.sum(np.multiply(self.buoyancy_derivatives(means, depth), means), axis=0)
        import gsw

        return GRAVITY * (1 - gsw.rho(*self._teos(means), decibars(depth)) / DENSITY)

    def buoyancy_derivatives(self, means: list[Array], depth: float) -> list[Array]:
        """Return the derivative of buoyancy by each tracer."""
        pairs = zip(self.tracers, means, strict=True)
        scales = [_to_grams(mean) if role == "salinity" else 1.0 for role, mean in pairs]
        if self.linear is not None:
            return [
                np.full(means[0].shape, own) for own in GRAVITY * np.array([*self.linear.values()]) * scales
            ]
        # By differences, since gsw's α and β are for its own variables, which the model's need not be.
        steps = np.diag(_STEP / np.array(scales))[:, :, None, None]
        return [
            (self.buoyancy(list(means + step), depth) - self.buoyancy(list(means - step), depth))
            / (2 * step.max())
            for step in steps
        ]

    def _teos(self, means: list[Array]) -> tuple[Array, Array]:
        """Return Absolute Salinity, or Reference Salinity in its place, and Conservative Temperature."""
        import gsw

        temperature, salinity = means
        celsius, salinity = in_celsius(temperature), np.maximum(in_grams(salinity), 0.0)
        if self.kinds.get("salinity") == "practical":
            salinity = gsw.SR_from_SP(salinity)
        is_conservative = self.kinds.get("temperature") == "conservative"
        return salinity, celsius if is_conservative else gsw.CT_from_pt(salinity, celsius)


def density_tracers(ocean: xr.Dataset) -> list[str]:
    """List the tracers that set the density of levels at fixed depths, as `of_tracer` takes them."""
    if has(ocean, "coupling") or ocean.vertical.kind == "isopycnal":
        return []
    return [tracer.spec for tracer in Seawater.of(ocean).tracers.values()]


def kinds_of(ocean: xr.Dataset) -> dict[str, str]:
    """Say which kind the temperature and the salinity are, such as "conservative" and "absolute"."""
    return {role: kind for role, (_, kind) in ocean.seawater.items()}


def _state_teos10(ocean: xr.Dataset) -> None:
    kinds = " and ".join(f"{kind} {role}" for role, kind in kinds_of(ocean).items())
    used, own = f"Density comes from TEOS-10, with {kinds}", ocean.run.equation_of_state
    if not own:
        ocean.notes.assume(f"{used}. For a linear equation of state, add {_LINEAR}, with the run's values.")
    elif re.match("JMD95|MDJWF|UNESCO|TEOS|EOS80|WRIGHT|NEMO|ROQUET|JACKETT", own):
        ocean.notes.assume(f"{used}, for the run's {own}.")
    else:
        ocean.notes.doubt(f"{used}, but the run's equation of state is {own}, which may differ much from it.")


def in_mixed_layer(water: Seawater, top: list[Array], means: list[Array]) -> Array:
    """Find where water with these means is hardly denser than that of the top level."""
    return water.buoyancy(top, 0.0) - water.buoyancy(means, 0.0) < GRAVITY * _MIXED / DENSITY


def in_celsius(temperature: Array) -> Array:
    is_kelvin = temperature > 150
    return temperature - 273.15 * is_kelvin if np.any(is_kelvin) else temperature


def in_grams(salinity: Array) -> Array:
    return salinity * _to_grams(salinity)


def _to_grams(salinity: Array) -> float:
    """Return the factor to g/kg. A salinity with units was read as a fraction, and one labelled 1 not."""
    return 1.0 if (salinity > 1).any() else 1e3


def decibars(depth: Array | float) -> Array | float:
    return DENSITY * GRAVITY * depth / 1e4


def in_usual_units(name: str, values: Array, ocean: xr.Dataset) -> Array:
    """Return a temperature in °C, or a salinity in g/kg."""
    if name == "temperature" and ocean.origins["q"].conversion.factor != 1:
        raise InputError(f"the temperature of {ocean.name} must be in °C or in kelvin. Convert it.")
    values = in_celsius(values) if name == "temperature" else in_grams(values)
    low, high = _PLAUSIBLE[name]
    if (strange := (values < low) | (values > high)).any():
        raise InputError(
            f"the {name} of {ocean.name} is {values[strange][0]:g} in places, which no sea water has. Check "
            "its units and its fill value, and that the run did not blow up."
        )
    return values


def converted(
    fields: Mapping[str, Array],
    kinds: Mapping[str, str],
    wanted: Mapping[str, str],
    depth: Array,
    place: tuple[Array, Array] | None,
) -> dict[str, Array]:
    """Convert temperature and salinity to the kinds wanted.

    ``place`` is the longitude and the latitude. Without it, Absolute Salinity has no anomaly.
    """
    if all(kinds[name] == wanted[name] for name in fields):
        return dict(fields)
    import gsw

    pressure = decibars(depth) if place is None else gsw.p_from_z(-depth, place[1])

    def practical_to(kind: str, values: Array) -> Array:
        if kind == "practical":
            return values
        if kind == "reference" or place is None:
            return gsw.SR_from_SP(values)
        return (gsw.SA_from_SP if kind == "absolute" else gsw.Sstar_from_SP)(values, pressure, *place)

    result, practical = dict(fields), np.full(np.shape(depth), _USUAL_SALINITY)
    if "salinity" in fields:
        # Each kind is linear in the practical salinity.
        zero, one = (practical_to(kinds["salinity"], practical + step) for step in (0, 1))
        practical = practical + (fields["salinity"] - zero) / (one - zero)
        if kinds["salinity"] != wanted["salinity"]:
            result["salinity"] = practical_to(wanted["salinity"], practical)
    if "temperature" in fields and kinds["temperature"] != wanted["temperature"]:
        absolute = np.nan_to_num(practical_to("absolute", practical), nan=_USUAL_SALINITY)
        potential = fields["temperature"]
        if kinds["temperature"] == "in-situ":
            potential = gsw.pt0_from_t(absolute, potential, pressure)
        elif kinds["temperature"] == "conservative":
            potential = gsw.pt_from_CT(absolute, potential)
        conservative = gsw.CT_from_pt(absolute, potential)
        in_situ = gsw.t_from_CT(absolute, conservative, pressure)
        each = {"potential": potential, "conservative": conservative, "in-situ": in_situ}
        result["temperature"] = each[wanted["temperature"]]
    return result

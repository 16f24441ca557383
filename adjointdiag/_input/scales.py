"""Turn each variable into SI, with NaN where it is missing, and check that its units suit its role."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import netCDF4
import numpy as np
import xarray as xr

from .._models import Form, Model
from .._models.output import matches, said, spelt
from .._support import units
from .._support.errors import InputError, SharedCauseError
from .._support.notes import Notes, flag
from .._support.types import Array
from .._support.units import KELVIN, KILOGRAM, METRE, WATT, Unit
from .options import ReadOptions
from .roles import Roles
from .vocabulary import ROLES, STREAM, TRANSPORT, VECTORS

HUGE = 1e17
"""Beyond this a value is missing, as NetCDF's own default, 9.97e36, is."""
_MAY_BE_INTEGRATED = ("flux_x", "flux_y", "uq", "vq", "u", "v", *TRANSPORT, *STREAM)
_PAIRS = (*VECTORS, *((role, f"{role[:-1]}y") for role in ROLES if role.endswith("_x")))
_PARTNERS = {role: other for pair in _PAIRS for role, other in (pair, pair[::-1])}


@dataclass(frozen=True)
class Conversion:
    """Masks what xarray leaves, such as values outside ``valid_range``, and then scales the rest."""

    factor: float = 1.0
    low: float = -HUGE
    high: float = HUGE
    fills: tuple[float, ...] = ()
    step: float = 0.0
    """The spacing between the values that a packed variable can hold."""

    @classmethod
    def of(cls, variable: xr.Variable, factor: float, fill: float | None = None) -> Conversion:
        given = {str(key).lower(): value for key, value in {**variable.encoding, **variable.attrs}.items()}
        is_packed = "scale_factor" in given or "add_offset" in given
        stored = np.dtype(given.get("dtype", variable.dtype))
        scale = float(np.ravel(given.get("scale_factor", 1))[0])
        offset = float(np.ravel(given.get("add_offset", 0))[0])

        def numbers(key: str) -> list[float]:
            values = np.ravel(given.get(key, []))
            try:  # limits are packed like the values, unless their type shows that they are not
                is_alike = (values.dtype.kind == "f") == (stored.kind == "f")
                return (values.astype(float) * scale + offset if is_alike else values * 1.0).tolist()
            except (TypeError, ValueError):
                return []

        ends = [max([-HUGE, *numbers("valid_min")]), min([HUGE, *numbers("valid_max")])]
        limits = numbers("valid_range") or ends
        low, high = sorted(limits) if scale < 0 else [*limits, -HUGE][:2]
        low, high = (max(low, -HUGE), min(high, HUGE)) if low < high else (-HUGE, HUGE)
        if str(given.get("units", "")).lower() in ("k", "kelvin") and high < 100:
            high += 273.15  # EN4 gives its limits in °C, and a file in °C may be labelled K
        fills = [*numbers("missing_value"), *numbers("fill_value"), *([] if fill is None else [fill])]
        if is_packed and stored.kind == "i" and stored.itemsize > 1 and "_fillvalue" not in given:
            fills.append(netCDF4.default_fillvals[stored.str[1:]] * scale + offset)
        return cls(factor, low, high, tuple(fills), abs(scale) if is_packed and stored.kind in "iu" else 0.0)

    def __call__(self, values: Array) -> Array:
        """Convert in place. Attributes may be held in another precision than the values."""
        low = self.low - 1e-6 * abs(self.low) - self.step / 2
        high = self.high + 1e-6 * abs(self.high) + self.step / 2
        values[(values < low) | (values > high)] = np.nan
        for fill in self.fills:
            values[abs(values - fill) <= (self.step / 2 or 1e-7 * abs(fill))] = np.nan
        if self.factor != 1:
            values *= self.factor
        return values


class Scales:
    def __init__(
        self, output: xr.Dataset, model: Model, roles: Roles, options: ReadOptions, notes: Notes
    ) -> None:
        self._output, self._model, self._roles, self._notes = output, model, roles, notes
        self._given: dict[str, str] = {}
        for key, text in options.units.items():
            if key not in ("x", "y"):
                try:
                    self._given[roles.names.get(key) or spelt(output, key)] = text
                except InputError as error:
                    raise InputError(f"{flag('units', key, text)}: {error}") from None

    def text(self, name: str, role: str | None = None) -> str:
        """Return the units of a variable. A time block's are by default those of the whole."""
        text = self._given.get(name) or said(self._output.variables[name], "units", "unit")
        whole = self._roles.names.get(role.removeprefix("block_")) if role else None
        return self.text(whole) if not text and whole and whole != name else text

    def unit(self, name: str, role: str | None = None) -> Unit | None:
        text = "s" if self._output.variables[name].dtype.kind == "m" else self.text(name, role)
        try:
            return units.parse(text) if text else None
        except ValueError as error:
            raise InputError(
                f"cannot read {text!r}, the units of {name}: {error}. "
                f"Give them in the form {flag('units', name, 'cm s-2')}."
            ) from None

    def tracer(self) -> Unit:
        """Return the tracer's units or, if it has none or is absent, those that its flux implies."""
        names = self._roles.names
        if "q" in names and (unit := self.unit(names["q"])):
            return unit
        role = next((role for role in self._roles.forcing if role in names), None)
        if role is None or (unit := self.unit(flux := names[role])) is None:
            return Unit()
        if "q" in names and not unit.is_si:
            raise InputError(
                f"{flux} is in {self.text(flux)}, but {names['q']} has no units. "
                f"Give them with {flag('units', names['q'], 'UNITS')}."
            )
        implied, lengths = Unit(1.0, unit.powers) / _expected(role, Unit()), dict(unit.powers).get("m", 0)
        if role not in _MAY_BE_INTEGRATED:
            return implied
        if lengths == 0:
            raise InputError(
                f"{flux} is in {self.text(flux)}, and only the tracer's units can tell what that means. Give "
                "the tracer with --var q=NAME, and its units with --units q=UNITS."
            )
        return KELVIN if unit.measures(WATT) else implied / METRE**2 if lengths == 3 else implied

    def factor(
        self, name: str, role: str | None, on_faces: bool, constant: Callable[[str], float]
    ) -> tuple[float, Form]:
        """Return what to multiply the values by to have them in SI, and the form that they then have."""
        if role and "mask" in role:
            return 1.0, Form.DENSITY
        unit = self.unit(name, role)
        plain = Form.FRACTION if self._model.form(name) is Form.FRACTION else Form.DENSITY
        if role == "block_q" and unit is None:
            return self.tracer().factor, plain
        if role is None or ROLES[role].unit is None:
            return (1.0 if unit is None or unit.measures(units.RADIAN) else unit.factor), plain

        tracer = self.tracer() if "q" in str(ROLES[role].unit) else Unit()
        expected = _expected(role, tracer)
        if unit is None:
            return self._presumed(name, role, expected), plain
        forms: list[tuple[Unit, list[str]]] = [(expected, [])]
        if role in _MAY_BE_INTEGRATED:
            by_volume = expected * METRE ** (1 if role in STREAM else 2)
            forms += [(by_volume, []), (by_volume * KILOGRAM / METRE**3, ["reference_density"])]
            forms += [(WATT, ["reference_density", "heat_capacity"])] * tracer.measures(KELVIN)
        for form, constants in forms:
            if unit.measures(form):
                if form is not expected:
                    self._check_integrated(name, on_faces, constants)
                self._check_salinity(name, role, unit / form, tracer)
                factor = unit.factor / math.prod(map(constant, constants))
                return factor, plain if form is expected else Form.TRANSPORT
        reason = f"the {ROLES[role].meaning} must be in {expected.si} or a multiple of that"
        if "q" in str(ROLES[role].unit) and (own := self._roles.names.get("q")):
            reason = f"with {own} in {self.text(own) or 'SI'}, {reason} for κ to be in m2 s-1"
        raise InputError(
            f"{name} is in {self.text(name, role)}, but {reason}. Choose another variable with "
            f"--var {role}=NAME, or correct the label with {flag('units', name, 'UNITS')}."
        )

    def _presumed(self, name: str, role: str, expected: Unit) -> float:
        """Take a variable without units to be in SI, unless its fellows suggest otherwise."""
        names, remedy = self._roles.names, flag("units", name, "UNITS")
        partner = names.get(_PARTNERS.get(role, ""))
        if partner and (unit := self.unit(partner, _PARTNERS[role])) and not unit.equals(expected):
            text = self.text(partner, _PARTNERS[role])
            raise InputError(
                f"{partner} is in {text}, but {name} has no units. Add {flag('units', name, text)}."
            )
        if self._model.form(name) is Form.TRANSPORT:
            raise InputError(f"{name} has no units. Give them with {remedy}.")
        fellows = [names[own] for own in _MAY_BE_INTEGRATED if own in names and role in _MAY_BE_INTEGRATED]
        scaled = [other for other in fellows if (unit := self.unit(other)) and not unit.is_si]
        if not expected.is_si:
            self._notes.doubt(
                f"{name} has no units. It is taken to be in those of the tracer, with metres and seconds; if "
                f"it is not, add {remedy}."
            )
        elif scaled:
            self._notes.doubt(
                f"{name} has no units, and is taken to be in SI although {scaled[0]} is in "
                f"{self.text(scaled[0])}. Confirm or correct that with {remedy}."
            )
        elif not ROLES[role].metric:
            self._notes.assume(f"{name} has no units, and is taken to be in SI.")
        return expected.factor

    def _check_integrated(self, name: str, on_faces: bool, constants: list[str]) -> None:
        if not on_faces:
            raise InputError(
                f"{name} is in {self.text(name)}, a transport through faces, but seems to lie on the tracer "
                "points. Say which faces with --staggering east-north or --staggering west-south."
            )
        examples = {"reference_density": 1035, "heat_capacity": 3991.86795711963}
        if missing := [flag("var", role, examples[role]) for role in constants if role not in self._roles]:
            raise SharedCauseError(
                f"{name} is in {self.text(name)}, so the model's own constants are needed to convert it. "
                f"Give them in SI units, exactly as the run had them, as in {' '.join(missing)}.",
                cause="constants",
            )

    def _check_salinity(self, name: str, role: str, ratio: Unit, tracer: Unit) -> None:
        """Question a factor of 1000, since files label the same salinities ``1``, ``1e-3`` and ``psu``."""
        own = self._roles.names.get("q")
        if "q" not in str(ROLES[role].unit) or not own or tracer.powers or {own, name} & self._given.keys():
            return
        if math.isclose(abs(math.log10(ratio.factor)), 3) and not matches(self._model.labelled_exactly, name):
            raise InputError(
                f"{own} is in {self.text(own)!r} and {name} in {self.text(name)!r}, which differ by a factor "
                "of 1000 that may be only in the labels. Confirm or correct them, as in "
                f"{flag('units', name, self.text(name))}."
            )


def in_si(array: xr.DataArray, values: Array, expected: str) -> Array:
    """Convert ``values``, which are in the units of ``array``, to the SI unit ``expected``."""
    text = units.attribute(array.attrs, "units", "unit") or expected
    try:
        ratio = units.parse(text) / units.parse(expected)
    except ValueError:
        ratio = None
    if ratio is None or ratio.powers:
        raise InputError(
            f"{array.name or 'the array'} is in {text}, and must be in {expected} or a multiple of that. "
            "Convert it, or correct its units attribute."
        )
    return Conversion(ratio.factor)(np.array(values, dtype=float))


def _expected(role: str, tracer: Unit) -> Unit:
    text = str(ROLES[role].unit)
    return units.parse(text.removeprefix("q ")) * (tracer if text.startswith("q ") else Unit())

"""Turn each variable into SI, and check that its units suit its role."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..._models import Form
from ..._models.catalogue import Entry
from ..._support import units
from ..._support.errors import InputError, SharedCauseError
from ..._support.notes import Notes, flag
from ..._support.types import Array
from ..._support.units import KELVIN, KILOGRAM, METRE, WATT, Unit, attribute
from ..conventions import Conventions
from ..land import without_fill_values
from ..options import ReadOptions
from ..vocabulary import ROLES, STREAM, TRANSPORT, VECTORS
from .roles import RoleAssignment

_MAY_BE_INTEGRATED = ("flux_x", "flux_y", "uq", "vq", "u", "v", *TRANSPORT, *STREAM)
_PAIRS = (*VECTORS, *((role, f"{role[:-1]}y") for role in ROLES if role.endswith("_x")))
_PARTNERS = {role: other for pair in _PAIRS for role, other in (pair, pair[::-1])}


class Scales:
    def __init__(
        self, conventions: Conventions, assigned: RoleAssignment, options: ReadOptions, notes: Notes
    ) -> None:
        self._conventions, catalogue = conventions, conventions.files
        self._catalogue, self._assigned, self._notes = catalogue, assigned, notes
        self._given: dict[str, str] = {}
        for key, text in options.units.items():
            if key not in ("x", "y"):
                try:
                    self._given[assigned.names.get(key) or catalogue[key].name] = text
                except InputError as error:
                    raise InputError(f"{flag('units', key, text)}: {error}") from None

    def text(self, entry: Entry, role: str | None = None) -> str:
        """The units of a variable. A time block's are by default those of the whole."""
        text = self._given.get(entry.name) or entry.units
        whole = self._assigned.names.get(role.removeprefix("block_")) if role else None
        return self.text(self._catalogue[whole]) if not text and whole and whole != entry.name else text

    def unit(self, entry: Entry, role: str | None = None) -> Unit | None:
        text = "s" if entry.variable.dtype.kind == "m" else self.text(entry, role)
        try:
            return units.parse(text) if text else None
        except ValueError as error:
            raise InputError(
                f"cannot read {text!r}, the units of {entry.name}: {error}. "
                f"Give them in the form {flag('units', entry.name, 'cm s-2')}."
            ) from None

    def tracer(self) -> Unit:
        """The tracer's units, or, if it has none or is absent, those that its flux implies."""
        tracer = self._catalogue[self._assigned.names["q"]] if "q" in self._assigned else None
        if tracer and (unit := self.unit(tracer)):
            return unit
        role = next((role for role in self._assigned.forcing if role in self._assigned), None)
        flux = self._catalogue[self._assigned.names[role]] if role else None
        if role is None or flux is None or (unit := self.unit(flux)) is None:
            return Unit()
        if tracer and not unit.is_si:
            raise InputError(
                f"{flux.name} is in {self.text(flux)}, but {tracer.name} has no units. "
                f"Give them with {flag('units', tracer.name, 'UNITS')}."
            )
        implied = Unit(1.0, unit.powers) / _expected(role, Unit())
        if role in _MAY_BE_INTEGRATED:
            if unit.measures(WATT):
                return KELVIN
            lengths = dict(unit.powers).get("m", 0)
            if lengths == 0:
                raise InputError(
                    f"{flux.name} is in {self.text(flux)}, and only the tracer's units can tell what that "
                    "means. Give the tracer with --var q=NAME, and its units with --units q=UNITS."
                )
            if lengths == 3:
                return implied / METRE**2
        return implied

    def factor(
        self, entry: Entry, role: str | None, on_faces: bool, constant: Callable[[str], float]
    ) -> tuple[float, Form]:
        """What to multiply the values by to have them in SI, and the form that they then have."""
        if role and "mask" in role:
            return 1.0, Form.DENSITY
        if role == "block_q" and self.unit(entry, role) is None:
            return self.tracer().factor, Form.DENSITY
        unit = self.unit(entry, role)
        plain = Form.FRACTION if self._conventions.form(entry.name) is Form.FRACTION else Form.DENSITY
        if role is None or ROLES[role].unit is None:
            if unit is None:
                self._notes.assume(f"{entry.name} has no units, and is taken to be in SI.")
            return (1.0 if unit is None or unit.measures(units.RADIAN) else unit.factor), plain

        tracer = self.tracer() if "q" in str(ROLES[role].unit) else Unit()
        expected = _expected(role, tracer)
        self._check_partner(entry, role, unit or expected)
        if unit is None:
            return self._presumed(entry, role, expected), plain
        if unit.measures(expected):
            self._check_salinity(entry, role, unit / expected, tracer)
            return unit.factor, plain
        if role in _MAY_BE_INTEGRATED:
            by_volume = expected * METRE ** (1 if role in STREAM else 2)
            by_mass = by_volume * KILOGRAM / METRE**3
            forms = [(by_volume, []), (by_mass, ["reference_density"])]
            if tracer.measures(KELVIN):
                forms.append((WATT, ["reference_density", "heat_capacity"]))
            for integrated, constants in forms:
                if unit.measures(integrated):
                    self._check_integrated(entry, on_faces, constants)
                    self._check_salinity(entry, role, unit / integrated, tracer)
                    return unit.factor / math.prod(map(constant, constants)), Form.TRANSPORT
        raise self._unsuitable(entry, role, expected)

    def _label(self, role: str | None) -> tuple[Entry, Unit] | None:
        """The variable in ``role`` and its units, if it has any."""
        if role is None or role not in self._assigned.names:
            return None
        entry = self._catalogue[self._assigned.names[role]]
        unit = self.unit(entry, role)
        return (entry, unit) if unit else None

    def _check_partner(self, entry: Entry, role: str, presumed: Unit) -> None:
        """Refuse to presume units for one of a pair that are not those of the other."""
        if entry.units or entry.name in self._given or not (label := self._label(_PARTNERS.get(role))):
            return
        partner, unit = label
        if not unit.equals(presumed):
            text = self.text(partner, _PARTNERS[role])
            raise InputError(
                f"{partner.name} is in {text}, but {entry.name} has no units. "
                f"Give them, as in {flag('units', entry.name, text)}."
            )

    def _presumed(self, entry: Entry, role: str, expected: Unit) -> float:
        remedy = flag("units", entry.name, "UNITS")
        if self._conventions.form(entry.name) is Form.TRANSPORT:
            raise InputError(f"{entry.name} has no units. Give them with {remedy}.")
        if not expected.is_si:
            self._notes.doubt(
                f"{entry.name} has no units. It is taken to be in those of the tracer, with metres and "
                f"seconds; if it is not, add {remedy}."
            )
        elif role in _MAY_BE_INTEGRATED and (other := self._scaled_relative()):
            self._notes.doubt(
                f"{entry.name} has no units, and is taken to be in SI although {other.name} is in "
                f"{self.text(other)}. Confirm or correct that with {remedy}."
            )
        elif not ROLES[role].metric:
            self._notes.assume(f"{entry.name} has no units, and is taken to be in SI.")
        return expected.factor

    def _scaled_relative(self) -> Entry | None:
        """A flow or flux that is not in SI, which suggests that one without units is not either."""
        labels = filter(None, map(self._label, _MAY_BE_INTEGRATED))
        return next((entry for entry, unit in labels if not unit.is_si), None)

    def _check_integrated(self, entry: Entry, on_faces: bool, constants: list[str]) -> None:
        if not on_faces:
            raise InputError(
                f"{entry.name} is in {self.text(entry)}, a transport through faces, but seems to lie on the "
                "tracer points. Say which faces with --staggering east-north or --staggering west-south."
            )
        examples = {"reference_density": 1035, "heat_capacity": 3991.86795711963}
        if missing := [flag("var", role, examples[role]) for role in constants if role not in self._assigned]:
            raise SharedCauseError(
                f"{entry.name} is in {self.text(entry)}, so the model's own constants are needed to convert "
                f"it. Give them in SI units, exactly as the run had them, as in {' '.join(missing)}.",
                cause="constants",
            )

    def _check_salinity(self, entry: Entry, role: str, ratio: Unit, tracer: Unit) -> None:
        """Files label the same salinities ``1``, ``1e-3`` and ``psu``, so a factor of 1000 proves nothing."""
        if "q" not in str(ROLES[role].unit) or "q" not in self._assigned or tracer.powers:
            return
        name = self._assigned.names["q"]
        if self._conventions.says("labelled_exactly", entry.name):
            return
        if math.isclose(abs(math.log10(ratio.factor)), 3) and not {name, entry.name} & self._given.keys():
            raise InputError(
                f"{name} is in {self.text(self._catalogue[name])!r} and {entry.name} in "
                f"{self.text(entry)!r}, which differ by a factor of 1000 that may be only in the labels. "
                f"Confirm or correct them, as in {flag('units', entry.name, self.text(entry))}."
            )

    def _unsuitable(self, entry: Entry, role: str, expected: Unit) -> InputError:
        reason = f"the {ROLES[role].meaning} must be in {expected.si} or a multiple of that"
        if "q" in str(ROLES[role].unit) and "q" in self._assigned:
            tracer = self._catalogue[self._assigned.names["q"]]
            reason = f"with {tracer.name} in {self.text(tracer) or 'SI'}, {reason} for κ to be in m2 s-1"
        return InputError(
            f"{entry.name} is in {self.text(entry, role)}, but {reason}. Choose another variable with "
            f"--var {role}=NAME, or correct the label with {flag('units', entry.name, 'UNITS')}."
        )


def in_si(array: xr.DataArray, values: Array, expected: str) -> Array:
    """``values``, which are in the units of ``array``, in the SI unit ``expected``; NaN for fill values."""
    text = attribute(array.attrs, "units", "unit") or expected
    try:
        ratio = units.parse(text) / units.parse(expected)
    except ValueError:
        ratio = None
    if ratio is None or ratio.powers:
        raise InputError(
            f"{array.name or 'the array'} is in {text}, and must be in {expected} or a multiple of that. "
            "Convert it, or correct its units attribute."
        )
    return without_fill_values(np.array(values, dtype=float)) * ratio.factor


def _expected(role: str, tracer: Unit) -> Unit:
    text = str(ROLES[role].unit)
    return units.parse(text.removeprefix("q ")) * (tracer if text.startswith("q ") else Unit())

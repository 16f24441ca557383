"""What the user says about the input, where the files do not say it themselves."""

import difflib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from .. import _models
from .._support.errors import InputError
from .vocabulary import COEFFICIENTS, CONSTANTS, FILL, ROLES, SCORED

CHOICES = {
    "periodic": ("none", "x", "y", "xy"),
    "staggering": ("none", "west-south", "east-north"),
    "components": ("grid", "east-north"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read the input. Whatever is left out is taken from the files."""

    variables: Mapping[str, str | float] = field(default_factory=dict)
    """The variable that plays each role, as in ``{"q": "theta"}``. A physical constant may be a number,
    and ``"none"`` leaves a role empty."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The units of a variable or role whose own are missing or wrong, as in ``{"x": "km"}``."""
    region: tuple[float, float, float, float] | None = None
    """West, east, south and north edges of a box to cut out, in the units of the coordinates."""
    periodic: str | None = None
    """The directions that wrap round: ``"none"``, ``"x"``, ``"y"`` or ``"xy"``."""
    staggering: str | None = None
    """The faces of cell [j, i] on which u[j, i] and v[j, i] lie: ``"west-south"`` (MITgcm),
    ``"east-north"`` (NEMO), or ``"none"`` if they lie on the tracer's own points."""
    components: str | None = None
    """Whether vectors at the nodes of a curvilinear grid follow the ``"grid"``, or are ``"east-north"``."""

    model: str | None = None
    """The model that wrote the files, such as ``"nemo"``, or ``"cf"`` for none."""

    def __post_init__(self) -> None:
        if not isinstance(self.variables, Mapping):
            raise InputError("variables must map roles to names, as in {'q': 'theta'}.")
        numbers = {role: _number(self.variables[role]) for role in CONSTANTS if role in self.variables}
        object.__setattr__(self, "variables", {**self.variables, **numbers})
        if faults := list(self._faults()):
            raise InputError("\n".join(faults))
        object.__setattr__(self, "units", dict(self.units))
        if self.model is not None:
            object.__setattr__(self, "model", _models.named(str(self.model)).name)
        if self.region is not None:
            object.__setattr__(self, "region", tuple(map(float, self.region)))

    def _faults(self) -> Iterator[str]:
        for role, name in self.variables.items():
            if role not in (*ROLES, SCORED):
                close = difflib.get_close_matches(str(role).lower(), ROLES, 1)
                hint = f"Did you mean {close[0]}?" if close else f"The roles are {', '.join(ROLES)}."
                yield f"{role!r} is not a role; the role comes first, as in --var q=theta. {hint}"
            elif role in CONSTANTS and isinstance(name, float):
                kind = "finite" if role in (*COEFFICIENTS, FILL) else "positive"
                if not (math.isfinite(name) and (name > 0 or kind == "finite")):
                    yield f"{role} must be a {kind} number, not {name}."
            elif not (isinstance(name, str) and name):
                yield f"the role {role} needs the name of a variable, not {name!r}."
        texts = [*self.units, *self.units.values()] if isinstance(self.units, Mapping) else [""]
        if not all(isinstance(text, str) and text.strip() for text in texts):
            yield "units must map names to units, as in {'x': 'km'} or --units x=km."
        try:
            west, east, south, north = edges = [
                *map(float, (0, 1, 0, 1) if self.region is None else self.region)
            ]
            if not all(map(math.isfinite, edges)) or west == east or south == north:
                yield f"the region {self.region} is not a box. Give its edges as WEST EAST SOUTH NORTH."
        except (TypeError, ValueError):
            yield f"region must be four numbers, WEST EAST SOUTH NORTH, not {self.region!r}."
        for key, choices in CHOICES.items():
            if getattr(self, key) not in (None, *choices):
                yield f"{key} must be one of {', '.join(choices)}, not {getattr(self, key)!r}."


def checked(reading: ReadOptions | None) -> ReadOptions:
    if not isinstance(reading, ReadOptions | None):
        raise InputError(f"reading must be a ReadOptions, not a {type(reading).__name__}.")
    return reading or ReadOptions()


def without_roles(reading: ReadOptions | None, roles: Iterable[str]) -> ReadOptions:
    """Return the same options, with these roles left empty whatever the files hold."""
    reading = checked(reading)
    return replace(reading, variables={**reading.variables, **dict.fromkeys(roles, "none")})


def _number(value: str | float) -> str | float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value


def tracer_list(tracer: object) -> tuple[str, ...]:
    names = () if tracer is None else (tracer,) if isinstance(tracer, str) else tracer
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) and name for name in names)):
        raise InputError(f"tracer must be a name or a list of names, not {tracer!r}.")
    return tuple(names)

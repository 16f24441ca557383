"""Units as people spell them: ``kilometers``, ``cm/s^2``, ``cm s**-2``, ``degC.m/s``, ``m² s⁻¹``.

The text is split into symbols and powers here, because pint does not read CF's ``m s-1`` and would
evaluate any arithmetic that a file put to it. Pint then says what each symbol means. Its registry takes
half a second to build, so symbols that are plainly SI never reach it.
"""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .errors import InputError


@dataclass(frozen=True)
class Unit:
    """``factor`` times a product of powers of SI base units."""

    factor: float = 1.0
    powers: frozenset[tuple[str, int]] = frozenset()

    def __mul__(self, other: Unit) -> Unit:
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Unit(self.factor * other.factor, frozenset(item for item in powers.items() if item[1]))

    def __pow__(self, exponent: int) -> Unit:
        powers = frozenset((symbol, power * exponent) for symbol, power in self.powers if exponent)
        return Unit(self.factor**exponent, powers)

    def __truediv__(self, other: Unit) -> Unit:
        return self * other**-1

    def measures(self, other: Unit) -> bool:
        """Tell whether the two differ by a factor alone."""
        return self.powers == other.powers

    def equals(self, other: Unit) -> bool:
        return self.measures(other) and math.isclose(self.factor, other.factor)

    @property
    def is_si(self) -> bool:
        return math.isclose(self.factor, 1)

    @property
    def si(self) -> str:
        """Return the SI unit of the same quantity, as CF spells it."""
        ordered = sorted(self.powers, key=lambda item: (item[1] < 0, item[0]))
        return " ".join(symbol + (str(power) if power != 1 else "") for symbol, power in ordered) or "1"


def _base(symbol: str) -> Unit:
    return Unit(1.0, frozenset({(symbol, 1)}))


METRE, SECOND, KILOGRAM, KELVIN, RADIAN = map(_base, ("m", "s", "kg", "K", "rad"))
WATT = KILOGRAM * METRE**2 / SECOND**3
DEGREE = Unit(math.pi / 180) * RADIAN

# Pint would take S for siemens, C for coulomb, Sv for sievert and ppt for parts per trillion.
# A temperature keeps its own zero, since only its differences matter.
_SYMBOLS = {
    name: unit
    for names, unit in (
        ("m meter meters metre metres", METRE),
        ("s sec secs second seconds", SECOND),
        ("day days", Unit(86400.0) * SECOND),  # in most files, so worth not waiting for pint
        ("kg", KILOGRAM),
        ("k c kelvin celsius celcius", KELVIN),
        ("w watt watts", WATT),
        ("deg degree degrees", DEGREE),
        ("none nondim dimensionless unitless", Unit()),
        ("psu pss ppt", Unit(1e-3)),
        ("sv sverdrup sverdrups", Unit(1e6) * METRE**3 / SECOND),
    )
    for name in names.split()
}
_RESPELLINGS = (
    (r"\s*\(?\bI[PT]{1,2}S-?(90|68)\b\)?|(?<=celsius)_scale", ""),
    (r"(?:°|\bdeg(?:ree)?s?\.?)[ _]?(?:c|k|cel[sc]ius|centigrade|kelvin)(?![a-z])", " K"),
    (r"(?:°|\bdeg(?:ree)?s?)[ _]?(?:e|n|east|north)\b|°", " degree"),
    (
        r"\bpss-?78\b|\bpractical[ _]salinity[ _](?:units?|scale(?:\W+(?:19)?78)?)|\bp\.s\.u\.?|"
        r"\bparts[ _]per[ _]thousand|‰",
        "psu",
    ),
    (r"^Sv \(10\^9 kg/s\)$", "1e9 kg/s"),  # MOM5's sverdrups are of mass
    (r"\b([ck]?m)s(?=[-^*])", r"\1 s"),  # ms-1 is a speed, not a rate
    (r"\bper\b", "/"),
    (r"\s+squared\b", "2"),
    (r"(?:\^|\*\*)\s*[({]\s*([-+]?\d+)\s*[)}]", r"^\1"),
    (r"[$\[\]]", ""),
)
_POWER = r"(?:\s*(?:\^|\*\*)\s*(?P<power>[-+]?\d{1,2})|(?P<suffix>[-+]?\d{1,2}))?(?!\.?\d)"
_TOKEN = re.compile(
    r"(?:[\s·×]|\.(?!\d))*\*?\s*(?P<divide>/)?\s*(?:(?P<open>\()|"
    rf"(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<symbol>[^\W\d]+|%)|(?P<close>\))){_POWER})"
)


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Unit:
    """Read a unit, or raise ValueError. A word that nobody knows is a base unit of its own."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    text = text.strip().rstrip(" .")
    if glossed := re.fullmatch(r"([^()]*[^\s()/*.])\s+\(([^()]+)\)", text):  # as in "metres (m)"
        name, symbol = map(parse, glossed.groups())
        if name.equals(symbol):
            return symbol
    product, position = Unit(), 0
    outer: list[tuple[Unit, int]] = []
    try:
        while position < len(text) and text != "-":
            token = _TOKEN.match(text, position)
            if token is None or (token["close"] and not outer):
                raise ValueError(f"cannot read {text[position:]!r}")
            position, sign = token.end(), -1 if token["divide"] else 1
            if token["open"]:
                outer.append((product, sign))
                product = Unit()
                continue
            if token["close"]:
                term, (product, sign) = product, outer.pop()
            else:
                term = Unit(float(token["number"])) if token["number"] else _symbol(token["symbol"])
            product *= term ** (sign * int(token["power"] or token["suffix"] or 1))
    except ArithmeticError as error:
        raise ValueError("its factor is out of range") from error
    if outer or not 0 < product.factor < math.inf:
        raise ValueError("a bracket is left open" if outer else "its factor is out of range")
    return product


def quantity(value: Any, expected: str, name: str) -> Any:
    """Convert text such as "1e3" or "60 days" to the ``expected`` units. Pass anything else on."""
    found = isinstance(value, str) and re.fullmatch(
        r"\s*([-+]?[0-9.]+(?:[eEdD][-+]?[0-9]+)?)\s*([^.]*)", value
    )
    if not found:
        return value
    try:
        number = float(found[1].lower().replace("d", "e"))
        ratio = parse(found[2] or expected) / parse(expected)
    except ValueError:
        return value
    words = re.sub(r"^1\s*/", "/", unicodedata.normalize("NFKC", found[2]))
    if any(token["number"] for token in _TOKEN.finditer(re.sub(r"[({]?[-−]\s*(?=\d)", "-", words))):
        raise InputError(
            f"{name} is {value!r}, which holds more than one number. Write it without spaces or powers, as "
            "in 1500 or 1.5e3."
        )
    if ratio.powers:
        raise InputError(f"{name} must be in {expected} or a multiple of that, and not in {found[2]}.")
    return number * ratio.factor


def of(labelled: Any) -> Unit:
    """Return the units of an xarray variable, or a pure number if it gives none that can be read."""
    try:
        return parse(attribute(labelled.attrs, "units", "unit") or "1")
    except ValueError:
        return Unit()


def attribute(attributes: Mapping, *keys: str) -> str:
    """Return as text the first of these attributes that is there, in any letter case."""
    folded = {str(key).casefold(): value for key, value in attributes.items()}
    value = next((folded[key] for key in keys if folded.get(key) is not None), "")
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip(" \t\n\0")


def _symbol(symbol: str) -> Unit:
    if symbol.lower() in _SYMBOLS:
        return _SYMBOLS[symbol.lower()]
    import pint

    registry = _registry()
    for spelling in (symbol.lower(), symbol) if symbol.isupper() else (symbol, symbol.lower()):
        try:
            zero, one = (registry.Quantity(value, spelling).to_base_units() for value in (0.0, 1.0))
        except (pint.PintError, ValueError):
            continue
        unit = Unit(one.magnitude - zero.magnitude)
        for name, power in one.unit_items():
            unit *= _base(registry.get_symbol(name)) ** int(power)
        return unit
    return _base(symbol.lower())


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()

"""Tell from its name and attributes what a dimension or a coordinate measures."""

import re

import xarray as xr

from .._models.output import said, stem

_KEYS = ("axis", "cartesian_axis", "_CoordinateAxisType"), ("standard_name",), ("units", "unit")

_DEPTH = r"depth|height|altitude|model_level_number|ocean_\w+_coordinate\w*"
_NAMES = {
    "block": r"block",
    "interface": r"interfaces?",
    "time": r"t|mt|nt|.*time.*|snapshots?|records?|month|season|year",
    "x": r"n?x.*|n?lon.*|λ.*|n?i|i_[a-z]|east.*",
    "y": r"n?y(?!ear).*|n?lat.*|φ.*|n?j|j_[a-z]|north.*|eta_.*",
    "layer": r"n?z.*|n?k|k_.*|.*lev.*|.*layer.*|.*depth.*|pres(sure)?|s_rho|sigma.*|rho.*",
}
_DECLARED = {  # CF, chapter 4: the axis, the standard name and the units
    "time": ("t|time", "time", r".* since .*"),
    "x": ("x|geox|lon", r"(grid_)?longitude|(projection|plane)_x_coordinate", r"degrees?[_ ]?e(ast)?"),
    "y": ("y|geoy|lat", r"(grid_)?latitude|(projection|plane)_y_coordinate", r"degrees?[_ ]?n(orth)?"),
    "layer": ("z|geoz|height|pressure", _DEPTH, ""),
}


def declared_kind(variable: xr.Variable) -> str | None:
    """Return x, y, layer or time, if a coordinate's CF attributes say which it is."""
    if variable.dtype.kind in "Mm":
        return "time"
    if not (variable.attrs or variable.encoding):
        return None
    texts = [said(variable, *keys).lower() for keys in _KEYS]
    for kind, patterns in _DECLARED.items():
        if any(text and re.fullmatch(pattern, text) for pattern, text in zip(patterns, texts, strict=True)):
            return kind
    return "layer" if said(variable, "positive").lower() in ("up", "down") else None


def kind_of(data: xr.Dataset, dim: object) -> str | None:
    """Return what a dimension runs along: x, y, layer, interface, time or block."""
    named = next((kind for kind, pattern in _NAMES.items() if re.fullmatch(pattern, stem(dim).lower())), None)
    coordinate = data.variables.get(dim)
    if named in ("block", "interface") or coordinate is None or coordinate.ndim != 1:
        return named
    return declared_kind(coordinate) or named


def is_vertical(name: str, scalar: xr.Variable) -> bool:
    """Tell whether a scalar coordinate names a level, as xarray's ``sel(depth=300)`` leaves it."""
    if declared := declared_kind(scalar):
        return declared == "layer"
    return bool(re.fullmatch(r"z|lev(el)?|layer|depth[tuv]?", stem(name).lower()))

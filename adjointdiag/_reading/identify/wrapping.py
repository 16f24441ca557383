"""Which directions wrap round, and how many points they repeat."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._grid.geometry import WIDEST_OVERLAP, Coordinate, Curvilinear, Rectilinear
from ..._grid.stencils import AXES, Y
from ..._models.catalogue import Catalogue, load
from ..._support.errors import InputError
from ..._support.notes import Notes
from ..._support.types import Array
from ..conventions import Conventions
from ..dimensions import kind_of
from ..land import without_fill_values
from ..options import CHOICES, ReadOptions
from .roles import RoleAssignment


def find_wraps(
    conventions: Conventions,
    assigned: RoleAssignment,
    geometry: Rectilinear | Curvilinear,
    dims: tuple[str, str],
    pair: tuple[Coordinate, Coordinate],
    options: ReadOptions,
    notes: Notes,
) -> dict[int, int | None]:
    """For each direction, None or the number of repeated points. Values alone never make a grid wrap."""
    catalogue = conventions.files
    declared = conventions.author.wraps(catalogue)
    said = options.periodic or catalogue.attribute("periodic").lower()
    said = said if said in CHOICES["periodic"] else ""
    wraps: dict[int, int | None] = {}
    for name, axis in AXES.items():
        closure = geometry.closure(axis)
        if not (name in said if said else closure is not None or name in declared):
            wraps[axis] = None
            continue
        if axis == Y and geometry.spherical and closure is None and np.ptp(pair[Y].values) > 170:
            raise InputError("the latitudes run from pole to pole, so y cannot wrap. Use --periodic x.")
        repeats = declared.get(name) if closure is None else closure
        repeats = wraps[axis] = (
            _repeats(catalogue, assigned, dims[axis], pair[axis]) if repeats is None else repeats
        )
        if not said:
            reason = "the grid closes on itself" if closure is not None else "the file says so"
            notes.assume(f"{name} is periodic, since {reason} (--periodic none overrules this).")
        if repeats:
            notes.assume(f"The last {repeats} of the points along {name} repeat the first.")
    if not said and all(repeats is None for repeats in wraps.values()):
        notes.assume("The grid does not wrap round (--periodic overrules this).")
    return wraps


def _repeats(catalogue: Catalogue, assigned: RoleAssignment, dim: str, coordinate: Coordinate) -> int:
    """How many points a channel repeats, which only its values can tell."""
    strips = list(_edge_strips(catalogue, assigned, dim))

    def same(first: int, second: int) -> bool:
        return all(
            np.allclose(s[first], s[second], rtol=0, atol=1e-6 * np.nanmax(abs(s - s[0])), equal_nan=True)
            for s in strips
        )

    if not strips or (same(0, 1) and same(0, -1)):
        return 0
    if same(0, -1):
        # Values that are symmetric about the seam match too. Cell centres then begin half a step from 0.
        line = np.sort(coordinate.values, axis=None)
        return int(not (same(1, -2) and math.isclose(2 * line[0], line[1] - line[0], rel_tol=1e-3)))
    widths = range(2, len(strips[0]) // 2 + 1)
    return next((width for width in widths if all(same(line, line - width) for line in range(width))), 0)


def _edge_strips(catalogue: Catalogue, assigned: RoleAssignment, dim: str) -> Iterator[Array]:
    """The first and last few lines of the main variables, along the first axis of each array."""
    for role in dict.fromkeys(("q", "psi", *assigned.forcing)):
        if role in assigned and (entry := catalogue[assigned.names[role]]).sizes.get(dim, 0) > 4:
            first = {other: slice(1) for other in entry.sizes if kind_of(entry, other) == "time"}
            order = [dim, *(other for other in entry.sizes if other != dim)]
            count = min(WIDEST_OVERLAP, entry.sizes[dim] // 2)
            parts = [
                entry.variable.isel({**first, dim: part}) for part in (slice(count), slice(-count, None))
            ]
            strip = without_fill_values(np.concatenate([load(part, entry.name, order) for part in parts]))
            if np.isfinite(strip[0]).any():
                yield strip

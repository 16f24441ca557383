"""Join the files that each processor of a run wrote for its own part of the grid."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.lazy import Key, LazyArray
from .._support.types import Array

_NUMBER = re.compile(r"_\d{4,6}(?=\.nc$)|(?<=\.nc)\.\d+$")
_Place = dict[str, tuple[int, int]]
"""For each dimension that is split, where a piece starts and how long the whole is."""


def joined(opened: list[xr.Dataset]) -> list[xr.Dataset]:
    """Return the same files, with each set of pieces as one."""
    sets: dict[object, list[xr.Dataset]] = {}
    for data in opened:
        name, is_numbered = _NUMBER.subn("", str(Path(*data.encoding["paths"][:1])))
        sets.setdefault(name if is_numbered and _place(data) else id(data), []).append(data)
    return [_whole(Path(name).name, own) if isinstance(name, str) else own[0] for name, own in sets.items()]


def _place(data: xr.Dataset) -> _Place:
    """Find a piece's place. NEMO states it in src/OCE/IOM/iom_nf90.F90, and FMS on each axis."""
    found, given = _Place(), data.attrs
    is_nemos = int(given.get("DOMAIN_number_total", 1)) > 1 and "DOMAIN_position_first" in given
    for dim in map(str, data.sizes):
        if is_nemos and re.match(r"[xy](_|$)", dim):
            axis = "xy".index(dim[0])
            found[dim] = int(given["DOMAIN_position_first"][axis]) - 1, int(given["DOMAIN_size_global"][axis])
        elif (
            not (is_nemos or data.encoding["file"].endswith(".nc"))
            and "domain_decomposition" in data[dim].attrs
        ):
            first, last, start, _ = map(int, data[dim].attrs["domain_decomposition"])
            found[dim] = start - first, last - first + 1
    # The tools that join pieces leave these attributes in the whole.
    return found if any(data.sizes[dim] < size for dim, (_, size) in found.items()) else {}


def _whole(name: str, pieces: list[xr.Dataset]) -> xr.Dataset:
    first, places = pieces[0], [_place(piece) for piece in pieces]
    total = int(first.attrs.get("DOMAIN_number_total", first.attrs.get("NumFilesInSet", len(pieces))))
    if len(pieces) != total:
        raise InputError(f"{name} was written in {total} pieces, and {len(pieces)} are given. Give them all.")
    variables = {}
    for key, variable in first.variables.items():
        variables[key] = variable
        if {*variable.dims} & places[0].keys():
            tiles = _Tiles([piece.variables[key] for piece in pieces], places)
            variables[key] = tiles.along(variable.dims, variable.attrs)
            variables[key].encoding = variable.encoding
    whole = xr.Dataset(variables, attrs=first.attrs).set_coords(list(first.coords))
    whole.encoding = first.encoding | {"file": name, "paths": [each.encoding["paths"][0] for each in pieces]}
    return whole


class _Tiles(LazyArray):
    """Where no processor had any water, the values are missing."""

    def __init__(self, pieces: list[xr.Variable], places: list[_Place]) -> None:
        self._pieces, dims = pieces, [str(dim) for dim in pieces[0].dims]
        self._starts = [[place.get(dim, (0, 0))[0] for dim in dims] for place in places]
        self.shape = tuple(places[0].get(str(dim), (0, size))[1] for dim, size in pieces[0].sizes.items())

    def read(self, key: Key) -> Array:
        wanted = [np.arange(size)[at] for size, at in zip(self.shape, key, strict=True)]
        values = np.full([each.size for each in wanted], np.nan)
        for piece, starts in zip(self._pieces, self._starts, strict=True):
            own = [np.atleast_1d(each) - start for each, start in zip(wanted, starts, strict=True)]
            held = [(at >= 0) & (at < size) for at, size in zip(own, piece.shape, strict=True)]
            if all(each.any() for each in held):
                box = tuple(at[inside] for at, inside in zip(own, held, strict=True))
                values[np.ix_(*held)] = piece[box].values
        return values.reshape([each.size for each in wanted if each.ndim])

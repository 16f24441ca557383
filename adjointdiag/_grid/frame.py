"""Put arrays on the grid's nodes back on the user's own coordinates, and take them off again."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import xarray as xr

from .._support.errors import InputError
from .._support.types import Array
from .._support.units import attribute
from .axis import as_slice
from .stencils import X, Y

SAME_NODE = 0.02  # of the spacing: how far apart two files may place one point


@dataclass(frozen=True)
class Frame:
    dims: tuple[str, str]
    """The user's names for y and x."""
    nodes: tuple[Array, Array]
    """The node that each of the user's rows and columns shows."""
    coordinates: dict[str, xr.Variable]
    position: tuple[str, str]
    """The two of the coordinates that place a point, y and x."""

    def sample(self, rows: Array | None, columns: Array | None) -> Frame:
        """Return the frame of a grid that keeps only these nodes, which ascend."""
        shown, nodes = {}, []
        for dim, own, kept in zip(self.dims, self.nodes, (rows, columns), strict=True):
            kept = np.unique(own) if kept is None else np.asarray(kept)
            shown[dim] = as_slice(np.flatnonzero(np.isin(own, kept)))
            nodes.append(np.searchsorted(kept, own[shown[dim]]))
        coordinates = {name: own.isel(shown, missing_dims="ignore") for name, own in self.coordinates.items()}
        return Frame(self.dims, (nodes[Y], nodes[X]), coordinates, self.position)

    def blocks(self, row_starts: Array, column_starts: Array) -> Frame:
        """Return the frame whose points are the blocks of nodes that begin at these indices, which ascend."""
        starts = dict(zip(self.dims, (np.asarray(row_starts), np.asarray(column_starts)), strict=True))
        firsts, nodes = {}, {}
        for dim, own in zip(self.dims, self.nodes, strict=True):
            firsts[dim] = as_slice(np.unique(own, return_index=True)[1])
            nodes[dim] = np.arange(starts[dim].size)[:: -1 if np.median(np.diff(own)) < 0 else 1]
        coordinates = {}
        for name, item in self.coordinates.items():
            values = item.isel(firsts, missing_dims="ignore").to_numpy()
            longitude = bool(re.fullmatch(r"degrees?_?e(ast)?", item.attrs.get("units", "").lower()))
            for axis, dim in enumerate(map(str, item.dims)):
                values = _block_means(values, starts[dim], axis, longitude).take(nodes[dim], axis)
            coordinates[name] = xr.Variable(item.dims, values, item.attrs, item.encoding)
        return Frame(self.dims, (nodes[self.dims[Y]], nodes[self.dims[X]]), coordinates, self.position)

    def arrange(self, values: Array) -> Array:
        """Put (..., ny, nx) values in the user's order, and restore any repeated points."""
        return values[..., self.nodes[Y], :][..., self.nodes[X]]

    def wrap(self, values: Array, leading_dims: Sequence[str] = ()) -> xr.DataArray:
        """Give (..., ny, nx) values the user's dimensions, direction and coordinates."""
        return xr.DataArray(self.arrange(values), dims=(*leading_dims, *self.dims), coords=self.coordinates)

    def unwrap(self, array: xr.DataArray) -> Array:
        """Undo `wrap`. The array's dimensions may be in any order, and run either way."""
        picks = []
        for found, own in zip(self._match(array), self.nodes, strict=True):
            distinct, first = np.unique(found, return_index=True)
            if distinct.size != np.unique(own).size:
                raise self._elsewhere(array, "it covers only some of the nodes")
            picks.append(first)
        values = np.asarray(array.transpose(..., *self.dims), dtype=float)
        return values[..., picks[Y], :][..., picks[X]]

    def locate(self, array: xr.DataArray) -> tuple[Array, Array]:
        """Return the rows and columns of nodes on which an array lies, ascending."""
        rows, columns = self._match(array)
        return np.unique(rows), np.unique(columns)

    def crop(self, data: xr.Dataset) -> xr.Dataset:
        """Drop the rows and columns beyond this frame, if 1-D coordinates tell which those are."""
        for name in self.position:
            line = self.coordinates[name]
            if line.ndim != 1 or name not in data.coords or data[name].dims != line.dims:
                continue
            own, theirs = line.to_numpy().astype(float), data[name].to_numpy().astype(float)
            margin = SAME_NODE * abs(np.diff(own)).min()
            low, high = own.min() - margin, own.max() + margin
            if line.attrs.get("units") == "degrees_east":
                theirs = low + (theirs - low) % 360
            data = data.assign_coords({name: (line.dims, theirs)})
            data = data.isel({line.dims[0]: (low <= theirs) & (theirs <= high)})
        return data

    def _match(self, array: xr.DataArray) -> tuple[Array, Array]:
        """Return the node under each row and column of ``array``."""
        if not set(self.dims) <= set(array.dims):
            raise self._elsewhere(array, f"it lacks the dimensions {self.dims[Y]} and {self.dims[X]}")
        if not all(name in array.coords for name in self.position):
            if any(name in array.coords for name in self.coordinates.keys() & self.dims):
                return self._match_lines(array, self.dims)
            if tuple(array.sizes[dim] for dim in self.dims) != tuple(own.size for own in self.nodes):
                raise self._elsewhere(array, f"it has another shape, and no {' and '.join(self.position)}")
            return self.nodes
        if all(self.coordinates[name].ndim == array[name].ndim == 1 for name in self.position):
            return self._match_lines(array, self.position)
        return self._match_maps(array)

    def _match_lines(self, array: xr.DataArray, names: tuple[str, str]) -> tuple[Array, Array]:
        found = []
        for name, nodes in zip(names, self.nodes, strict=True):
            if name not in array.coords or name not in self.coordinates:
                raise self._elsewhere(array, f"it has no coordinate {name}")
            own, theirs = self.coordinates[name].to_numpy().astype(float), array[name].to_numpy()
            nearest, distance = _nearest(own[:, None], theirs[:, None])
            if not (distance <= SAME_NODE * abs(np.diff(own)).min()).all():
                raise self._elsewhere(array, f"its {name} has other values")
            found.append(nodes[nearest])
        return found[Y], found[X]

    def _match_maps(self, array: xr.DataArray) -> tuple[Array, Array]:
        own = self._points([self.coordinates[name] for name in self.position])
        theirs = self._points([array[name].variable for name in self.position])
        known, given = np.isfinite(own).all(axis=-1), np.isfinite(theirs).all(axis=-1)
        tolerance = SAME_NODE * np.nanmedian(np.linalg.norm(np.diff(own, axis=1), axis=-1))
        if own.shape == theirs.shape and np.allclose(own, theirs, rtol=0, atol=tolerance, equal_nan=True):
            return self.nodes
        nearest, distance = _nearest(own[known], theirs[given])
        if not (distance <= tolerance).all():
            raise self._elsewhere(array, f"its {' and '.join(self.position)} have other values")
        # Points coincide along a fold and over land, so each line goes where most of its points do.
        found = []
        for axis, lines, nodes in zip((0, 1), np.nonzero(known), self.nodes, strict=True):
            votes = np.full(given.shape, -1)
            votes[given] = nodes[lines[nearest]]
            ballots = [line[line >= 0] for line in np.moveaxis(votes, axis, 0)]
            if not all(ballot.size for ballot in ballots):
                raise self._elsewhere(array, "a whole row or column of its coordinates is missing")
            found.append(np.array([np.bincount(ballot).argmax() for ballot in ballots]))
        return found[Y], found[X]

    def _points(self, pair: list[xr.Variable]) -> Array:
        sizes = {**pair[0].sizes, **pair[1].sizes}
        shape = {dim: sizes[dim] for dim in self.dims}
        return np.stack([item.set_dims(shape).to_numpy() for item in pair], axis=-1).astype(float)

    @staticmethod
    def _elsewhere(array: xr.DataArray, reason: str) -> InputError:
        return InputError(
            f"{array.name or 'the array'} is not on the grid of the data: {reason}. Use the same --region "
            "for both, or interpolate it onto the tracer points."
        )


def _block_means(values: Array, starts: Array, axis: int, longitude: bool) -> Array:
    """Average over each block, without missing values. Longitudes are averaged about one of its own."""
    means = []
    for block in np.split(np.moveaxis(values, axis, 0), starts)[1:]:
        base = np.fmax.reduce(block).astype(float)
        offsets = (block - base + 180) % 360 - 180 if longitude else block - base
        with np.errstate(invalid="ignore"):
            means.append(base + np.nansum(offsets, axis=0) / np.isfinite(offsets).sum(axis=0))
    return np.moveaxis(np.array(means), 0, axis)


def _nearest(own: Array, theirs: Array) -> tuple[Array, Array]:

    distance, nearest = scipy.spatial.KDTree(own).query(np.nan_to_num(theirs.astype(float), nan=1e30))
    return nearest, distance


def portable(dims: Sequence[str], values: Array, attributes: Mapping, keep: Sequence[str]) -> xr.Variable:
    """Make a coordinate that netCDF4 can write, of native numbers or text, with the attributes ``keep``."""
    numeric = values.dtype.kind in "iuf"
    values = values.astype(values.dtype.newbyteorder("="), copy=False) if numeric else values.astype(str)
    texts = {key: attribute(attributes, key).replace("\0", "") for key in keep}
    kept = {key: text.encode(errors="replace").decode() for key, text in texts.items() if text}
    return xr.Variable(dims, values, kept, {"_FillValue": None} if values.ndim == 1 and numeric else {})


def portable_name(name: str) -> str:
    """Remove the characters that NetCDF forbids, or that would split a list of coordinates."""
    return re.sub(r"[\s/\x00-\x1f\x7f]|^\W", "_", name)

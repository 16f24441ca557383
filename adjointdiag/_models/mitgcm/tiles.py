"""One field of MITgcm's MDS files as a lazy array. xmitgcm parses the headers and maps the bytes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ..._support.errors import InputError
from ..._support.types import Array


@dataclass(frozen=True)
class Tile:
    """One file. It holds the whole grid, unless the run wrote a file for each tile."""

    path: Path
    dtype: np.dtype
    shape: tuple[int, int, int]
    """Of the whole grid."""
    rows: range
    columns: range
    fields: tuple[str, ...]
    interval: tuple[float, ...]

    @classmethod
    def read(cls, meta: Path, name: str) -> Tile:
        from xmitgcm.utils import parse_meta_file

        try:
            header = parse_meta_file(str(meta))
            (nx, west, east), (ny, south, north), (nz, *_) = [*header["dimList"], [1, 1, 1], [1, 1, 1]][:3]
            interval = tuple(map(float, header.get("timeInterval", "").split()))
            size = meta.with_suffix(".data").stat().st_size
        except (OSError, ValueError, TypeError, AssertionError, AttributeError) as error:
            cause = getattr(error, "strerror", None) or "it is damaged, or older than xmitgcm reads"
            raise InputError(
                f"cannot read {meta.name} and its data: {cause}. Copy both again, or remove them."
            ) from error
        tile = cls(
            meta.with_suffix(".data"),
            header["dataprec"].newbyteorder(">"),
            (nz, ny, nx),
            range(south - 1, north),
            range(west - 1, east),
            tuple(header.get("fldList", [name] if header["nrecords"] == 1 else [])),
            interval,
        )
        if size < (promised := math.prod(tile.stored) * tile.dtype.itemsize):
            raise InputError(
                f"{tile.path.name} is truncated: it has {size} of its {promised} bytes. Copy it again."
            )
        return tile

    @property
    def stored(self) -> tuple[int, int, int, int]:
        return len(self.fields), self.shape[0], len(self.rows), len(self.columns)

    def values(self, name: str) -> Array:
        from xmitgcm.utils import read_raw_data

        mapped = read_raw_data(self.path, self.dtype, self.stored, use_mmap=True, partial_read=True)
        return mapped[self.fields.index(name)]


class Records(BackendArray):
    """One field, as (time, z, y, x). Tiles that the run left out, being all land, read as zero."""

    def __init__(self, records: list[list[Tile]], name: str) -> None:
        self._records, self._name = records, name
        self.shape, self.dtype = (len(records), *records[0][0].shape), records[0][0].dtype.newbyteorder("=")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> Array:
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        times, levels, rows, columns = (np.atleast_1d(np.asarray(span, dtype=int)) for span in spans)
        values = np.zeros([each.size for each in (times, levels, rows, columns)], self.dtype)
        for record, time in zip(values, times, strict=True):
            for tile in self._records[time]:
                (j, own_j), (i, own_i) = _overlap(rows, tile.rows), _overlap(columns, tile.columns)
                for level, k in zip(record, levels, strict=True):
                    level[j, i] = tile.values(self._name)[k, own_j, own_i]
        return values.reshape([len(span) for span in spans if isinstance(span, range)])

    def variable(self, dims: tuple[str, ...], attributes: dict[str, str]) -> xr.Variable:
        """With the dimensions ``dims``, which are the last of its four or else z alone."""
        every = ("time", "Z", "YC", "XC") if dims == ("Z",) else ("time", "Z")[: 4 - len(dims)] + dims
        if dims[0] == "time" and len(dims) == 3:
            every = ("time", "Z", *dims[1:])
        whole = xr.Variable(every, indexing.LazilyIndexedArray(self), attributes)
        return whole.isel({dim: 0 for dim in every if dim not in dims})


def _overlap(wanted: Array, held: range) -> tuple[slice, slice]:
    """Where the indices that a tile holds are among those ``wanted``, and where they are in the tile."""
    first, last = np.searchsorted(wanted, [held.start, held.stop])
    own, step = wanted[first:last] - held.start, wanted[1] - wanted[0] if wanted.size > 1 else 1
    return slice(first, last), slice(own[0], own[-1] + 1, step) if own.size else slice(0)

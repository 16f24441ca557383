"""MITgcm's binary files: the MDS output, as lazy arrays, and the input, which has no header."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.files import atomic
from ..._support.lazy import Key, LazyArray
from ..._support.types import Array

_SAMPLE = 256  # values, at each of a few places in a file


@dataclass(frozen=True)
class Tile:
    """One file. It holds the whole grid, unless the run wrote a file for each tile."""

    path: Path
    dtype: np.dtype
    shape: tuple[int, int, int]
    """The shape of the whole grid."""
    rows: range
    columns: range
    fields: tuple[str, ...]
    interval: tuple[float, ...]
    phases: int = 1
    """Under repeatCycle, how many means of equal length it holds. Together they are the whole period's."""

    @classmethod
    def read(cls, meta: Path, name: str) -> Tile:
        try:
            tile = cls._described(meta, meta.read_text(errors="replace"), name)
            size = tile.path.stat().st_size
            if size != (promised := math.prod(tile.stored) * tile.dtype.itemsize):
                fault = "truncated" if size < promised else f"longer than {meta.name} says"
                raise InputError(
                    f"{tile.path.name} is {fault}: it has {size:,} bytes, and its header gives {promised:,}. "
                    "Copy both again."
                )
            check_byte_order(tile.path, tile.dtype)
        except OSError as error:
            raise InputError(f"cannot read {error.filename or meta}: {error.strerror}.") from error
        return tile

    @classmethod
    def _described(cls, meta: Path, text: str, name: str) -> Tile:
        """Describe a tile from its .meta file, as pkg/mdsio/mdsio_write_meta.F writes it."""
        header = dict(re.findall(r"(\w+)\s*=\s*[\[{]([^\]}]*)[\]}]", text))
        try:
            numbers = [int(word) for word in header["dimList"].replace(",", " ").split()]
            nx, west, east, ny, south, north, nz = [*numbers, *[1] * 7][:7]
            precision = header.get("dataprec", header.get("format", "")).strip(" '")
            dtype = np.dtype({"float32": ">f4", "float64": ">f8"}[precision])
            interval = tuple(map(float, header.get("timeInterval", "").replace(",", " ").split()))
            fields = tuple(field.strip() for field in re.findall(r"'([^']*)'", header.get("fldList", "")))
            phases, odd = divmod(int(header["nrecords"]), len(fields) or 1)
            sound = len(numbers) in (3, 6, 9) and 0 < west <= east <= nx and 0 < south <= north <= ny
            if not (sound and nz > 0 and phases > 0 and not odd and np.isfinite(interval).all()):
                raise ValueError
        except (KeyError, ValueError, OverflowError) as error:
            raise InputError(
                f"cannot read {meta.name}: it is damaged. Copy it and its data again, or remove them."
            ) from error
        rows, columns = range(south - 1, north), range(west - 1, east)
        if not fields and phases == 1:
            fields = (name,)
        return cls(meta.with_suffix(".data"), dtype, (nz, ny, nx), rows, columns, fields, interval, phases)

    @property
    def stored(self) -> tuple[int, ...]:
        return self.phases, len(self.fields) or 1, self.shape[0], len(self.rows), len(self.columns)

    def values(self, name: str, *place: int | slice) -> Array:
        mapped = np.memmap(self.path, self.dtype, "r", shape=self.stored)
        phases = mapped[(slice(None), self.fields.index(name), *place)]
        return phases[0] if self.phases == 1 else phases.mean(axis=0, dtype=float)


def check_byte_order(path: Path, dtype: np.dtype) -> None:
    """Refuse swapped bytes. No file states their order, but swapped numbers have wild exponents."""
    count = path.stat().st_size // dtype.itemsize
    with path.open("rb") as stream:
        starts = np.unique(np.linspace(0, max(count - _SAMPLE, 0), 9).astype(int)) * dtype.itemsize
        length = min(count, _SAMPLE) * dtype.itemsize
        sample = b"".join(os.pread(stream.fileno(), length, start) for start in starts)

    def usual(kind: np.dtype) -> float:
        with np.errstate(invalid="ignore"):
            sizes = abs(np.frombuffer(sample, kind))
            return float(np.mean((sizes > 1e-20) & (sizes < 1e20), where=sizes != 0)) if sizes.any() else 1.0

    if usual(dtype) < 0.9 and usual(dtype.newbyteorder()) > 0.98:
        raise InputError(
            f"{path.name} is little-endian, and MITgcm's files are big-endian. If the model was built "
            "without swapping bytes, swap those of all its binary files, as NumPy's byteswap does."
        )


class Records(LazyArray):
    """One field, as (time, z, y, x). Tiles that the run left out, being all land, read as zero."""

    def __init__(self, records: list[list[Tile]], name: str) -> None:
        self._records, self._name = records, name
        self.shape, self.dtype = (len(records), *records[0][0].shape), records[0][0].dtype.newbyteorder("=")

    def read(self, key: Key) -> Array:
        spans = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        times, levels, rows, columns = (np.atleast_1d(np.asarray(span, dtype=int)) for span in spans)
        values = np.zeros([each.size for each in (times, levels, rows, columns)], self.dtype)
        for record, time in zip(values, times, strict=True):
            for tile in self._records[time]:
                (j, own_j), (i, own_i) = _overlap(rows, tile.rows), _overlap(columns, tile.columns)
                for level, k in zip(record, levels, strict=True):
                    level[j, i] = tile.values(self._name, k, own_j, own_i)
        return values.reshape([len(span) for span in spans if isinstance(span, range)])

    def variable(self, dims: tuple[str, ...], attributes: dict[str, str]) -> xr.Variable:
        """Wrap the field in a variable. ``dims`` are the last of its four dimensions, or else z alone."""
        every = ("time", "Z", "YC", "XC") if dims == ("Z",) else ("time", "Z")[: 4 - len(dims)] + dims
        if dims[0] == "time" and len(dims) == 3:
            every = ("time", "Z", *dims[1:])
        return self.along(every, attributes).isel({dim: 0 for dim in every if dim not in dims})


def file_name(tiles: list[Tile]) -> str:
    """Return the file name of one record, with a * in place of the numbers of its tiles."""
    name = tiles[0].path.name
    return name if len(tiles) == 1 else re.sub(r"\.\d{3}\.\d{3}\.data$", ".*.data", name)


def _overlap(wanted: Array, held: range) -> tuple[slice, slice]:
    """Find the indices that a tile holds, both among those ``wanted`` and in the tile."""
    first, last = np.searchsorted(wanted, [held.start, held.stop])
    own, step = wanted[first:last] - held.start, wanted[1] - wanted[0] if wanted.size > 1 else 1
    return slice(first, last), slice(own[0], own[-1] + 1, step) if own.size else slice(0)


def read_binary(path: Path, shape: tuple[int, ...], bits: int | None = None) -> Array:
    """Read a plain binary file. Unless its precision is given, its size tells that."""
    size = path.stat().st_size
    bits = bits or (64 if size == 8 * math.prod(shape) else 32)
    expected = math.prod(shape) * bits // 8
    if size != expected:
        raise InputError(
            f"{path} has {size:,} bytes, and {' × '.join(map(str, shape[::-1]))} values of {bits} bits take "
            f"{expected:,}. Check that it is for this grid, and check readBinaryPrec."
        )
    check_byte_order(path, np.dtype(f">f{bits // 8}"))
    return np.fromfile(path, f">f{bits // 8}").reshape(shape).astype(float)


def write_binary(values: Array, path: Path, bits: int) -> None:
    with atomic(path) as draft:
        values.astype(f">f{bits // 8}").tofile(draft)

"""Refuse from its header a file that is truncated, absurd or unsafe, before anything is built from it."""

import json
import math
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import h5py
import xarray as xr

from .._support.errors import InputError

FORMAT_VERSION = 2
"""The version of every kind of file that we write. It only adds to version 1, which is read as it is."""
_HORIZONTAL = re.compile(r"(?i)n?[xyij](_.*|[a-z]{0,2}\d?)|.*(lon|lat|east|north).*|(xi|eta)_.*|[λφ].*")
_LONGEST_AXIS, _MOST_MAPS, _BYTES_PER_MAP = 1_000_000, 2000, 64
"""Past the first two, a file must be large enough to hold a little for each point, and for each map."""
_LARGEST_COMPRESSION = 100_000
"""Deflate reaches 1000. Chunks that were never written, being all land, give more."""
_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # of NetCDF-3's types


def check_format(path: Path) -> None:
    """Pass a Zarr store without pickles, an HDF5 file, or a whole NetCDF-3 file."""
    if path.is_dir():
        for header in chain(*map(path.glob, ("*/.zarray", "*/zarr.json", ".zarray", "zarr.json"))):
            if any("pickle" in name for name in _codecs(json.loads(header.read_bytes()))):
                raise InputError(
                    f"{header.parent.name} in {path.name} is stored as a pickle, which could run code when "
                    "read. Write the store again without it."
                )
        return
    if path.is_file():
        with path.open("rb") as stream:
            if stream.read(3) == b"CDF":  # netCDF4 would read zeros past the end
                if (size := path.stat().st_size) < (promised := _netcdf3_size(stream)):
                    what = f"it has {size} of its {promised} bytes"
                    raise InputError(f"{path.name} is truncated: {what}. Copy or write it again.")
                return
    if not (path.is_file() and h5py.is_hdf5(path.resolve())):
        raise InputError(
            f"{path.name} is not a NetCDF or HDF5 file. If it is an archive, unpack it; "
            "if it is empty or a failed download, fetch it again."
        )


def check_version(dataset: xr.Dataset, name: str) -> None:
    version = str(dataset.attrs.get("format_version", FORMAT_VERSION))
    known = {str(kind(number + 1)) for number in range(FORMAT_VERSION) for kind in (int, float)}
    if "adjointdiag_file" in dataset.attrs and version not in known:
        raise InputError(
            f"{name} has format_version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade adjointdiag."
        )


def check_promises(dataset: xr.Dataset, path: Path) -> None:
    """Refuse a file whose header promises far more values than it could hold."""
    size = None
    for name, variable in dataset.variables.items():
        named = [dim for dim in variable.dims if _HORIZONTAL.fullmatch(str(dim))]
        plane = named if len(named) == 2 else variable.dims[-2:]
        maps = math.prod(count for dim, count in variable.sizes.items() if dim not in plane)
        longest = max(variable.shape, default=0)
        promised = max(
            longest if longest > _LONGEST_AXIS else 0,
            maps * _BYTES_PER_MAP if maps > _MOST_MAPS else 0,
            4 * variable.size // _LARGEST_COMPRESSION if maps > 1 else 0,
        )
        if promised < 1000:
            continue
        size = size or sum(each.stat().st_size for each in (path.rglob("*") if path.is_dir() else [path]))
        if promised > size:
            shape = " × ".join(f"{count:,} {dim}" for dim, count in variable.sizes.items())
            raise InputError(
                f"{path.name} has only {size:,} bytes, but its header gives {name} the size {shape}. It is "
                "damaged, or its values were never written: copy or write it again."
            )


def _codecs(header: object) -> Iterator[str]:
    if isinstance(header, dict):
        yield from (str(header[key]).lower() for key in ("id", "name") if key in header)
        header = [value for key, value in header.items() if key != "attributes"]
    for value in header if isinstance(header, list) else ():
        yield from _codecs(value)


def _netcdf3_size(stream: BinaryIO) -> int:
    """Return the offset at which the last value ends. The header's first three bytes have been read."""
    version = stream.read(1)[0]
    count_width = 8 if version == 5 else 4

    def integer(width: int = count_width) -> int:
        if len(data := stream.read(width)) < width:
            raise EOFError("its header is cut short")
        return int.from_bytes(data, "big")

    def padded(size: int) -> int:
        return size + -size % 4

    def named_items() -> Iterator[None]:
        integer(4)
        for _ in range(integer()):
            stream.seek(padded(integer()), 1)
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            stream.seek(padded(_ITEM_SIZES[integer(4)] * integer()), 1)

    records, lengths = integer(), [integer() for _ in named_items()]
    skip_attributes()
    ends, repeated = [0], []
    for _ in named_items():
        shape = [lengths[integer()] for _ in range(integer())]
        skip_attributes()
        size = _ITEM_SIZES[integer(4)] * math.prod(filter(None, shape))
        integer()
        start = integer(4 if version == 1 else 8)
        if shape[:1] == [0]:  # the record dimension is stored with length zero
            repeated.append((start, size))
        else:
            ends.append(start + size)
    if repeated and 0 < records < 256**count_width - 1:  # all ones stands for "not counted"
        stride = repeated[0][1] if len(repeated) == 1 else sum(padded(size) for _, size in repeated)
        ends += [start + (records - 1) * stride + size for start, size in repeated]
    return max(ends)

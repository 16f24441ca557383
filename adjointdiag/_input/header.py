"""Refuse a file whose header promises far more than the file could hold, before anything is built from it."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import netCDF4

from .._support.errors import InputError
from .._support.files import located
from .._support.types import PathLike

_HORIZONTAL = re.compile(
    r"n?[xyij](_.*|[a-z]{0,2}\d?)|.*(lon|lat|east|north).*|(xi|eta)_.*|[λφ].*", re.IGNORECASE
)
_LONGEST_AXIS = 1_000_000
_MOST_MAPS = 2000
"""Past these two, a file must be large enough to hold at least a little for each point, and for each map."""
_BYTES_PER_MAP = 64
_LARGEST_COMPRESSION = 100_000
"""Deflate reaches 1000. Chunks that were never written, being all land, give more."""


def check_header(path: PathLike) -> None:
    """Fail if a file promises too much, or is an archive. Any other fault is left to its reader."""
    path = located(path)
    if _is_archive(path):
        raise InputError(f"{path.name} is an archive. Unpack it; if it is damaged, copy or fetch it again.")
    try:
        variables = list(_zarr_shapes(path) if path.is_dir() else _netcdf_shapes(path))
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, AttributeError):
        return
    size = None
    for name, sizes in variables:
        maps = _maps(sizes)
        longest = max(sizes.values(), default=0)
        promised = max(
            longest if longest > _LONGEST_AXIS else 0,
            maps * _BYTES_PER_MAP if maps > _MOST_MAPS else 0,
            4 * math.prod(sizes.values()) // _LARGEST_COMPRESSION if maps > 1 else 0,
        )
        if promised < 1000:
            continue
        size = size or sum(each.stat().st_size for each in (path.rglob("*") if path.is_dir() else [path]))
        if promised > size:
            shape = " × ".join(f"{count:,} {dim}" for dim, count in sizes.items())
            raise InputError(
                f"{path.name} has only {size:,} bytes, but its header gives {name} the size {shape}. It is "
                "damaged, or its values were never written: copy or write it again."
            )


def _is_archive(path: Path) -> bool:
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(6).startswith((b"PK", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z"))
    return False


def _maps(sizes: dict[str, int]) -> int:
    """How many levels and times a variable has, if it holds maps."""
    named = [dim for dim in sizes if _HORIZONTAL.fullmatch(dim)]
    plane = named if len(named) == 2 else list(sizes)[-2:]
    return math.prod(size for dim, size in sizes.items() if dim not in plane)


def _netcdf_shapes(path: Path) -> Iterator[tuple[str, dict[str, int]]]:
    if path.is_file():
        with netCDF4.Dataset(path) as file:
            for name, variable in file.variables.items():
                yield name, dict(zip(variable.dimensions, variable.shape, strict=True))


def _zarr_shapes(store: Path) -> Iterator[tuple[str, dict[str, int]]]:
    for file in (*store.glob("*/.zarray"), *store.glob("*/zarr.json")):
        header, beside = json.loads(file.read_bytes()), file.with_name(".zattrs")
        names = json.loads(beside.read_bytes()).get("_ARRAY_DIMENSIONS") if beside.is_file() else None
        shape = header.get("shape", [])
        yield (
            file.parent.name,
            dict(
                zip(map(str, header.get("dimension_names") or names or range(len(shape))), shape, strict=True)
            ),
        )

"""MITgcm's input files, which hold big-endian numbers and no header."""

import math
from pathlib import Path

import numpy as np

from ..._support.errors import InputError
from ..._support.files import atomic
from ..._support.types import Array
from .tiles import check_byte_order


def read_binary(path: Path, shape: tuple[int, ...], bits: int | None = None) -> Array:
    """Unless it is given, the size of the file tells its precision."""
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

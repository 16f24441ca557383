"""How long a NetCDF-3 file should be. The library reads zeros past the end of one that was cut short."""

import math
from typing import BinaryIO

_ITEM_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """A cursor in the header of the classic, 64-bit offset or 64-bit data format."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        version = stream.read(4)[3]
        self.count_width, self.offset_width = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def integer(self, width: int) -> int:
        data = self._stream.read(width)
        if len(data) < width:
            raise EOFError("its header is cut short")
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.integer(self.count_width)

    def skip(self, item_size: int = 1) -> None:
        self._stream.seek(_padded(self.count() * item_size), 1)

    def items(self) -> range:
        self.integer(4)
        return range(self.count())

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip()
            self.skip(_ITEM_SIZES[self.integer(4)])


def promised_size(stream: BinaryIO) -> int:
    """The offset at which the last value ends, according to the header."""
    header = _Header(stream)
    records = header.count()
    lengths = []
    for _ in header.items():
        header.skip()
        lengths.append(header.count())
    header.skip_attributes()

    end, repeated = 0, []
    for _ in header.items():
        header.skip()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _ITEM_SIZES[header.integer(4)] * math.prod(filter(None, shape))
        header.count()
        start = header.integer(header.offset_width)
        if shape[:1] == [0]:  # the record dimension is stored with length zero
            repeated.append((start, size))
        else:
            end = max(end, start + size)
    if repeated and 0 < records < 256**header.count_width - 1:  # all ones stands for "not counted"
        stride = repeated[0][1] if len(repeated) == 1 else sum(_padded(size) for _, size in repeated)
        end = max(end, *(start + (records - 1) * stride + size for start, size in repeated))
    return end

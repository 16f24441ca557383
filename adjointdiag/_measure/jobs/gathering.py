"""What is kept of each level once it is finished. The maps of a large result stay in its checkpoints."""

import numpy as np

from ..._results.schema import is_map
from ..._support.types import Array
from ..dataset import LevelResult

IN_MEMORY = 64e6
"""Bytes. A result with more is written a level at a time."""


class Gathering:
    def __init__(self, levels: int, *, checkpoints: bool) -> None:
        self._levels = levels
        self._on_disk: bool | None = None if checkpoints and levels > 1 else False
        self._area: Array | None = None
        self.wet: Array = np.array(False)
        """Where any level has a force function."""
        self.left_out: dict[str, tuple[int, ...]] = {}
        """The shape of each map that was not kept."""

    def keep(self, level_result: LevelResult) -> LevelResult:
        if (area := level_result.pop("cell_area", None)) is not None:
            self._area = area[0] if self._area is None else np.fmax(self._area, area[0])
        self.wet = self.wet | np.isfinite(level_result["force_function"]).any(axis=0)
        own = maps(level_result)
        if self._on_disk is None:
            self._on_disk = self._levels * sum(values.nbytes for values in own.values()) > IN_MEMORY
        if not self._on_disk:
            return level_result
        self.left_out |= {name: values.shape for name, values in own.items()}
        return {name: values for name, values in level_result.items() if name not in own}

    @property
    def shared(self) -> LevelResult:
        """The maps that belong to no one level."""
        return {} if self._area is None else {"cell_area": self._area}


def maps(level_result: LevelResult) -> LevelResult:
    return {
        name: values
        for name, values in level_result.items()
        if values.ndim > 2 and is_map(name) and name != "cell_area"
    }

"""A coarse run: its grid and its last time mean."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from .._dynamics import OceanGrid
from .._grid.vertical import level_thickness
from .._models.setup import Geometry, Setup
from .._reading import Data, ReadOptions, Source
from .._reading.storage.files import local_paths
from .._support.errors import InputError, InputWarning
from .._support.files import check_writable, located
from .._support.types import Array, PathLike
from .seawater import downward, in_usual_units, is_folder, opened

YEAR = 360 * 86400.0
"""The shortest that any calendar has."""


def separate(runs: Data | Sequence[Data]) -> list[Data]:
    """Each folder, Dataset or inner list is a run. Files that share a folder are one run together."""
    if isinstance(runs, str | os.PathLike | xr.Dataset):
        return [runs]
    if not (isinstance(runs, Sequence) and runs):
        raise InputError(f"give a run or a list of runs, not {runs!r}.")
    found: list[Data] = []
    by_folder: dict[Path, list[Path]] = {}
    for each in runs:
        if not isinstance(each, str | os.PathLike) or is_folder(path := local_paths(each)[0]):
            found.append(each)
        elif path.parent in by_folder:
            by_folder[path.parent].append(path)
        else:
            found.append(by_folder.setdefault(path.parent, [path]))
    return found


@dataclass(frozen=True)
class Run:
    source: Source
    """For its last mean. It opens its files again when it needs them."""
    grid: OceanGrid
    tracers: dict[str, Array]
    """In °C and g/kg, in the wet cells."""
    is_folder: bool
    """Whether it was given as one, and not as files or in memory."""

    @classmethod
    def read(cls, data: Data, reading: ReadOptions | None) -> Run:
        with opened(data, reading) as sources:
            if "temperature" not in sources:
                raise InputError(
                    f"{sources['salinity'].name} has no temperature. Name it with --var temperature=NAME."
                )
            source = sources["temperature"].select(last_mean=True)
            grid, tracers = _grid(source), {}
            for name, own in sources.items():
                values = grid.in_cells(
                    np.array([own.select(last_mean=True).level(k).water()[0] for k in downward(source)])
                )
                if missing := np.count_nonzero(np.isnan(values)):
                    raise InputError(f"the last mean of {source.name} has no {name} in {missing} wet cells.")
                if (zeros := np.count_nonzero(values == 0)) > 1 and values.any():
                    raise InputError(
                        f"the last mean of {source.name} has a {name} of exactly zero in {zeros} wet cells. "
                        "If they are land, add the file with the mask, or --var mask=NAME."
                    )
                tracers[name] = in_usual_units(name, values, source)
        run = cls(source, grid, tracers, any(map(is_folder, local_paths(data))))
        if source.spherical and run.durations is not None and run.durations[-1] < 0.999 * YEAR:
            warnings.warn(
                f"The last mean of {run.name} covers {run.durations[-1] / 86400:.3g} days. If the run has "
                "seasons, they will pass for bias: save means over whole years.",
                InputWarning,
                stacklevel=2,
            )
        return run

    @property
    def name(self) -> str:
        return self.source.name if self.folder is None else self.folder.resolve().name

    @property
    def folder(self) -> Path | None:
        """The run's own, which is never written to. Loose files have none, unless settings are there."""
        return self.setup.folder if self.is_folder or self.setup.has_settings_files else None

    @cached_property
    def setup(self) -> Setup:
        return self.source.setup

    @property
    def durations(self) -> Array | None:
        """Of each of its means."""
        return self.source.times[1]

    @property
    def middle_of_last_mean(self) -> float | None:
        instants = self.source.times[0]
        return None if instants is None else float(instants[-1])

    @cached_property
    def geometry(self) -> Geometry:
        arrange, thickness = self.source.frame().arrange, self.grid.level_thickness[:, None, None]
        y, spacing = arrange(self.source.level(0).field("y")), arrange(self.grid.spacing)
        return Geometry(np.where(thickness > 0, thickness, 1.0), y, self.source.spherical, spacing)

    def field(self, name: str) -> Array:
        """Any of its variables, in the wet cells."""
        return self.grid.in_cells(np.array([self.source.level(k).field(name) for k in downward(self.source)]))

    def from_files(self, values: Array | float) -> Array:
        """In the wet cells, from values that broadcast to (level from the top, y, x) as the files have it."""
        rows, columns = (np.unique(nodes, return_index=True)[1] for nodes in self.source.frame().nodes)
        whole = np.broadcast_to(values, self.geometry.shape)
        return self.grid.in_cells(whole[:, rows][:, :, columns]).astype(float)

    def labelled(self, field: Array) -> xr.DataArray:
        """A map, or a field of (level, y, x), on the user's own coordinates."""
        if field.ndim == 2:
            return self.source.frame().wrap(field)
        return self.source.frame().wrap(field, ["depth"]).assign_coords(depth=self.depth)

    @property
    def depth(self) -> xr.Variable:
        attributes = {"long_name": "depth", "units": "m", "positive": "down"}
        return xr.Variable("depth", self.grid.depth, attributes, {"_FillValue": None})

    def check_same_grid(self, other: Run) -> None:
        if not (self.source.same_grid(other.source) and np.array_equal(self.grid.wet, other.grid.wet)):
            raise InputError(f"{other.name} has another grid than {self.name}, or values in other cells.")
        if self.tracers.keys() != other.tracers.keys():
            raise InputError(f"only one of {self.name} and {other.name} has a salinity. Save it in both.")


def check_outside(path: PathLike, runs: Sequence[Run]) -> None:
    for run in runs:
        if run.folder is not None and located(path).resolve().is_relative_to(run.folder.resolve()):
            raise InputError(
                f"{path} is inside the run {run.name}, which is never written to. Choose another place."
            )


def check_output(output: PathLike | None, runs: Sequence[Run], *inputs: Data | None) -> None:
    """Fail now if the result could not be written, or would replace something that is read."""
    if output is not None:
        check_outside(output, runs)
        others = (path for data in inputs if data is not None for path in _existing(data))
        check_writable(output, [*others, *(path for run in runs for path in run.setup.files.paths)])


def _existing(data: Data) -> tuple[Path, ...]:
    """Whoever reads the data will say what is wrong with the others."""
    try:
        return local_paths(data)
    except InputError:
        return ()


def _grid(source: Source) -> OceanGrid:
    assert source.vertical.depths is not None
    levels = downward(source)
    depth = source.vertical.depths[levels]
    if source.on_c_grid:
        cells = [source.level(k).cells(flux=False) for k in levels]
        thickness = np.nan_to_num([level.cell_thickness for level in cells])
        faces = np.nan_to_num([level.face_thickness for level in cells])
    else:  # which is enough for a bias
        thickness = np.nan_to_num([source.level(k).water()[1] for k in levels])
        faces = np.zeros((len(levels), 2, *source.shape))
    if not thickness.any():
        raise InputError(f"the last mean of {source.name} has no water, or no finite temperature in it.")
    if not source.has("cell_thickness"):
        source.assume("The levels' thicknesses follow from their depths, and no cell is partly filled.")
        full = level_thickness(depth)[:, None, None]
        thickness, faces = thickness * full, faces * full[:, None]
    return OceanGrid(source.cell_grid, depth, thickness, faces)

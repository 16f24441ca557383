"""A coarse run: its grid, and its mean over the last span of time."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._grid.vertical import level_thickness
from .._input.files import Data, is_folder, local_paths
from .._input.level import cells_of, field_of, flow_name, flow_of, water_of
from .._input.means import during, mean_of_each_tracer, time_mean
from .._input.ocean import FIELD, has, of_tracer, paths, setup_of, with_fields
from .._input.options import ReadOptions, checked
from .._input.seawater import in_celsius, in_usual_units
from .._input.state import open_state, without_flow
from .._models.setup import Geometry, Setup
from .._support.errors import InputError
from .._support.files import check_writable, located
from .._support.types import Array, PathLike
from .diagnostics import mean_of
from .dynamics.grid import OceanGrid
from .period import NotComparable, Period, Timeline, longest_mean
from .sections import Section, sections_of

_COPYING = 5.0, 10e6
"""Copying a folder may spread its files' times by so many seconds, and one more for so many bytes."""


def separate(runs: Data | Sequence[Data]) -> list[Data]:
    """Split the input into runs: each folder, Dataset or inner list, and the files of one folder."""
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
    ocean: xr.Dataset
    """The means of ``period``, unread. It opens its files again when it needs them."""
    mean: xr.Dataset
    """Their time mean."""
    period: Period
    grid: OceanGrid
    tracers: dict[str, Array]
    """The tracers in °C and g/kg, in the wet cells."""
    is_folder: bool
    """Whether it was given as one, and not as files or in memory."""
    whole: xr.Dataset
    """All its means of temperature, unread."""

    @classmethod
    def read(cls, data: Data, reading: ReadOptions | None, last: float | Period | None = None) -> Run:
        """Average a run over its ``last`` seconds, over another run's period, or else over its last span."""
        length = last.length if isinstance(last, Period) else last
        with open_state(data, replace(checked(reading), region=None), longest_mean(length)) as oceans:
            if "temperature" not in oceans:
                raise InputError(
                    f"{oceans['salinity'].name} has no temperature. Name it with --var temperature=NAME."
                )
            period = _period(oceans["temperature"], last)
            chosen = {}
            for name, whole in oceans.items():
                if (own := Timeline.of(whole).during(period)) is None:
                    raise InputError(f"{whole.name} has no {name} for the time of its temperature, {period}.")
                chosen[name] = during(whole if name == "temperature" else without_flow(whole), own.records)
            ocean = chosen["temperature"].assign_attrs(
                others={each.spec: each for name, each in chosen.items() if name != "temperature"}
            )
            mean = mean_of_each_tracer(with_fields(ocean, ["convecting"]))
            grid, tracers = _grid(mean), {}
            for name, each in chosen.items():
                values = grid.in_cells(of_tracer(mean, each.spec)["q"].values)
                if missing := np.count_nonzero(np.isnan(values)):
                    raise InputError(f"the last mean of {ocean.name} has no {name} in {missing} wet cells.")
                if (zeros := np.count_nonzero(values == 0)) > 1 and values.any():
                    raise InputError(
                        f"the last mean of {ocean.name} has a {name} of exactly zero in {zeros} wet cells. "
                        "If they are land, add the file with the mask, or --var mask=NAME."
                    )
                tracers[name] = in_usual_units(name, values, chosen["temperature"])
        given_as_folder = any(map(is_folder, local_paths(data)))
        run = cls(ocean, mean, period, grid, tracers, given_as_folder, oceans["temperature"])
        if not isinstance(last, Period):  # a round begins with no means, and any other run was read before
            _check_not_stale(run)
        return run

    @property
    def name(self) -> str:
        return self.ocean.name if self.folder is None else self.folder.resolve().name

    @property
    def folder(self) -> Path | None:
        """Return the run's folder. Loose files have none, unless the model's settings are beside them."""
        return self.setup.folder if self.is_folder or self.setup.has_settings_files else None

    @cached_property
    def setup(self) -> Setup:
        return setup_of(self.ocean)

    @property
    def has_finished(self) -> bool | None:
        """Return False if the settings call for another mean after the last, and None if they do not say."""
        timeline, end = self.period.timeline, self.setup.end_time
        if end is None or not timeline.is_placed:
            return None
        return bool(end - timeline.ends[-1] < 0.999 * (timeline.ends[-1] - timeline.starts[-1]))

    @cached_property
    def geometry(self) -> Geometry:
        arrange, thickness = self.ocean.plane.frame.arrange, self.grid.level_thickness[:, None, None]
        y, spacing = arrange(field_of(self.ocean, "y", 0)), arrange(self.grid.spacing)
        widest = arrange(np.fmax(*self.grid.plane.width))
        saved, spherical = cache(partial(mean_of, self.ocean, self.period)), self.ocean.plane.spherical
        return Geometry(np.where(thickness > 0, thickness, 1.0), y, spherical, widest, spacing, saved)

    @property
    def places(self) -> tuple[Array, Array] | None:
        """Return the longitude and the latitude of each wet cell, on the sphere."""
        y, x = map(self.grid.in_cells, self.ocean.plane.points)
        return (x, y) if self.ocean.plane.spherical else None

    def sections(self, own: Mapping[str, Sequence[float]]) -> dict[str, Section]:
        """Return the transports that its grid has, with the user's own."""
        found = sections_of(self.ocean.plane, self.grid.wet.any(axis=0), own) if flow_name(self.ocean) else {}
        for name in own.keys() - found.keys():
            raise InputError(
                f"the section {name} crosses no water of {self.name}, or the run has no velocities. Give its "
                "ends in the units of the coordinates."
            )
        return found

    @cached_property
    def flow(self) -> Array:
        """Return the mean transport through each face, as the model saved it."""
        grid = self.grid
        transport = grid.on_faces(np.array([flow_of(self.mean, level) for level in range(len(grid.depth))]))
        if has(self.mean, "cell_thickness"):
            return transport
        return transport * grid.on_faces(grid.face_thickness)

    @cached_property
    def drift(self) -> float:
        """Return the rms change in temperature since the span before, in K for each decade, or NaN."""
        timeline, records = self.period.timeline, self.period.records
        if not timeline.has_lengths or records.start < len(records):
            return np.nan
        earlier = Period(timeline, range(records.start - len(records), records.start))
        mean = time_mean(during(without_flow(self.whole), earlier.records))
        change = in_celsius(self.grid.in_cells(mean["q"].values)) - self.tracers["temperature"]
        decades = (self.period.end - earlier.end) / (10 * timeline.year)
        return float(np.average(change**2, weights=self.grid.volume) ** 0.5 / decades)

    def field(self, name: str) -> Array:
        """Return the mean of any of the run's variables in the wet cells."""
        mean = self.mean if FIELD + name in self.mean else time_mean(with_fields(self.ocean, [name]))
        return self.grid.in_cells(np.array([field_of(mean, name, k) for k in range(len(self.grid.depth))]))

    def from_files(self, values: Array | float) -> Array:
        """Pick the wet cells from values that broadcast to the files' (level from the top, y, x)."""
        return self.grid.in_cells(self.arranged(values)).astype(float)

    def arranged(self, values: Array | float) -> Array:
        rows, columns = (np.unique(nodes, return_index=True)[1] for nodes in self.ocean.plane.frame.nodes)
        whole = np.broadcast_to(values, self.geometry.shape)
        return whole[:, rows][:, :, columns]

    def labelled(self, field: Array) -> xr.DataArray:
        """Put a map, or a field of (level, y, x), on the user's own coordinates."""
        if field.ndim == 2:
            return self.ocean.plane.frame.wrap(field)
        return self.ocean.plane.frame.wrap(field, ["depth"]).assign_coords(depth=self.depth)

    @property
    def depth(self) -> xr.Variable:
        attributes = {"long_name": "depth", "units": "m", "positive": "down"}
        return xr.Variable("depth", self.grid.depth, attributes, {"_FillValue": None})

    def check_same_grid(self, other: Run) -> None:
        has_same_water = np.array_equal(self.grid.wet, other.grid.wet)
        if not (self.ocean.plane.is_same(other.ocean.plane) and has_same_water):
            raise InputError(f"{other.name} has another grid than {self.name}, or values in other cells.")
        if self.tracers.keys() != other.tracers.keys():
            raise InputError(f"only one of {self.name} and {other.name} has a salinity. Save it in both.")


def check_outside(path: PathLike, runs: Sequence[Run]) -> None:
    for run in runs:
        if run.folder is not None and located(path).resolve().is_relative_to(run.folder.resolve()):
            raise InputError(
                f"{path} is inside the run {run.name}, which is never written to. Choose another place."
            )


def check_output(output: PathLike | None, kind: str, runs: Sequence[Run], *inputs: object) -> None:
    """Fail now if the result could not be written, or would replace a file that one of ``inputs`` names."""
    if output is not None:
        check_outside(output, runs)
        others = (path for data in inputs for path in _existing(data))
        check_writable(output, kind, [*others, *(path for run in runs for path in run.setup.paths)])


def _existing(data: Any) -> tuple[Path, ...]:
    """List the files that the data name, if any. Their reader will say what is wrong with them."""
    try:
        return local_paths(data)
    except InputError:
        return ()


def _period(ocean: xr.Dataset, last: float | Period | None) -> Period:
    if ocean.origins["q"].times.are_means is False:
        raise InputError(
            f"{ocean.name} holds snapshots of temperature, and no time mean. Check that it has one."
        )
    timeline = Timeline.of(ocean)
    if not isinstance(last, Period):
        period = timeline.default_span("--last") if last is None else timeline.asked_for(last, "--last")
    elif (same := timeline.during(last)) is not None:
        period = same
    else:
        raise MissingMeans(f"{ocean.name} has no means for the time that is compared")
    if period.has_gap:
        raise InputError(f"a mean is missing from {ocean.name}, among {period}. Restore it, or add --last.")
    return period


class MissingMeans(InputError):
    """A run does not cover the period of another."""


def _check_not_stale(run: Run) -> None:
    """Refuse a mean that was written before the run began or before an earlier mean: another run left it."""
    files, setup, timeline = paths(run.ocean), run.setup, run.period.timeline
    if run.has_finished and setup.was_cut_short and timeline.ends[-1] >= (setup.end_time or np.inf):
        raise NotComparable(
            f"by its log, {run.name} did not reach its end, so its last mean is left from another run, as in "
            "a copied folder. Delete that mean or, if the log is the one that is left over, the log."
        )
    if len(names := run.ocean.times.files) != len(timeline) or not files or setup.start_time is None:
        return
    written = {path.name: path.stat() for path in files}
    margin = _COPYING[0] + sum(each.st_size for each in written.values()) / _COPYING[1]
    newest = max([(-np.inf, ""), *((path.stat().st_mtime, path.name) for path in setup.written_at_start())])
    for name, end in zip(names, timeline.ends, strict=True):
        if end <= setup.start_time:  # an earlier leg of the run wrote it
            continue
        tiles = [name] if name in written else fnmatch.filter(written, name)
        time = max(written[each].st_mtime for each in tiles)
        if time < newest[0] - margin:
            raise NotComparable(
                f"{name} in {run.name} is older than {newest[1]}, which the model writes before it. If the "
                "folder was only copied slowly, touch the means in order. Otherwise it is left from another "
                "run: move it away."
            )
        newest = max(newest, (time, name))


def _grid(ocean: xr.Dataset) -> OceanGrid:
    assert ocean.vertical.depths is not None
    levels, depth = range(ocean.vertical.count), ocean.vertical.depths
    if ocean.on_c_grid:
        cells = [cells_of(ocean, k, flux=False) for k in levels]
        thickness = np.nan_to_num([level.cell_thickness for level in cells])
        faces = np.nan_to_num([level.face_thickness for level in cells])
    else:  # which is enough for a bias
        thickness = np.nan_to_num([water_of(ocean, k)[1] for k in levels])
        faces = np.zeros((len(levels), 2, *ocean.plane.shape))
    if not thickness.any():
        raise InputError(f"the last mean of {ocean.name} has no water, or no finite temperature in it.")
    if not has(ocean, "cell_thickness"):
        ocean.notes.assume("The levels' thicknesses follow from their depths, and no cell is partly filled.")
        full = level_thickness(depth)[:, None, None]
        thickness, faces = thickness * full, faces * full[:, None]
    return OceanGrid(ocean.plane.cell_grid, depth, thickness, faces)

"""The mean state that a run should have, in the run's own cells."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._grid.remap import horizontal_weights, vertical_weights
from .._input.files import Data
from .._input.level import water_of
from .._input.means import during
from .._input.ocean import has
from .._input.options import ReadOptions, checked
from .._input.seawater import converted, in_usual_units, kinds_of
from .._input.state import in_slabs, open_state, without_flow
from .._models.cf import KINDS
from .._models.output import said
from .._results.statistics import jackknife
from .._support.errors import InputError
from .._support.types import Array
from .goals import Goal, checked_goals, goals_for, transports_of, weight_of
from .period import Timeline, duration, longest_mean
from .run import Run
from .samples import Samples
from .sections import checked_sections

_COVERED = 0.02, 2 / 3  # the least share of a cell's area, and of its height, that the target must cover
_TOO_LITTLE = 0.01  # of the run's volume


@dataclass(frozen=True)
class TargetOptions:
    """What the user says of the target."""

    last: float | None = None
    """The seconds at its end that are averaged. By default that is all its whole years, unless it drifts."""
    reading: ReadOptions | None = None
    kinds: Mapping[str, str] = field(default_factory=dict)
    transports: Mapping[str, Goal] = field(default_factory=dict)
    sections: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    weight: object = None
    region: tuple[float, float, float, float] | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> TargetOptions:
        """Take them from the arguments of `bias`, `predict` or `tune`."""
        given = {name: arguments[f"target_{name}"] for name in ("last", "var", "units", "kind")}
        region = ReadOptions(region=arguments["region"]).region or checked(arguments["reading"]).region
        named = [f"target-{name}" for name, value in given.items() if value] + ["region"] * bool(region)
        named += [name for name in ("weight", "transport") if arguments[name] is not None]
        if arguments["target"] is None and named:
            raise InputError(f"--{named[0]} goes with --target.")
        if not isinstance(given["kind"], Mapping | None):
            raise InputError("target_kind must be a mapping, as in {'temperature': 'in-situ'}.")
        kinds = {
            str(name).lower(): re.sub("in[ _]?situ", "in-situ", str(kind).lower())
            for name, kind in (given["kind"] or {}).items()
        }
        for name, kind in kinds.items():
            if kind not in KINDS.get(name, ()):
                choices = "; ".join(f"{name}={'|'.join(own)}" for name, own in KINDS.items())
                raise InputError(f"--target-kind cannot be {name}={kind}. Choose from {choices}.")
        with _with_the_targets_flags():
            reading = ReadOptions(variables=given["var"] or {}, units=given["units"] or {})
        return cls(
            duration(given["last"], "--target-last"),
            reading,
            kinds,
            checked_goals(arguments["transport"]),
            checked_sections(arguments["section"]),
            arguments["weight"],
            region,
        )


def _for_the_target(advice: object) -> str:
    return re.sub(r"--(var|units)\b", r"--target-\1", str(advice))


@contextmanager
def _with_the_targets_flags() -> Iterator[None]:
    """Make the reader's advice name the flags of the target, and not those of the run."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError as error:
        raise InputError(_for_the_target(error)) from error
    for each in caught:
        warnings.warn(_for_the_target(each.message), each.category, stacklevel=2)


@dataclass(frozen=True)
class Target:
    name: str
    samples: dict[str, Array]
    """For each tracer that the run has too: (time mean, cell), with NaN in the target's gaps."""
    durations: Array
    """The lengths of those means. There is only one, unless they are independent samples of one climate."""
    volume: Array
    """That of each cell, times the weight of its misfit."""
    transports: dict[str, Goal]
    """Those that the user or the target gives."""
    averaged: str
    """Which of its means, in words."""
    assumptions: list[str]
    doubts: list[str]

    @classmethod
    def read(cls, data: Data, run: Run, options: TargetOptions, *, is_fitted: bool = False) -> Target:
        last = options.last
        with _with_the_targets_flags(), open_state(data, options.reading, longest_mean(last)) as oceans:
            first = next(iter(oceans.values()))
            is_observed = not has(first, "cell_thickness")
            shared = [name for name in oceans if name in run.tracers]
            oceans = {name: oceans[name].assign_attrs(is_observed=is_observed) for name in shared}
            if not oceans:
                raise InputError(f"the target {first.name} has only a salinity, and {run.name} has none.")
            kinds, wanted = _kinds(first, run, options.kinds), kinds_of(run.ocean)
            remap = partial(_remapped, run=run, across=_across(run.ocean, first))
            sampled = partial(Samples.of, run=run, remap=remap, last=last, is_fitted=is_fitted)
            one, *others = map(Timeline.of, oceans.values())
            if all(np.array_equal(one.ends, other.ends) for other in others):
                parts = [sampled(oceans)]
            else:  # as a monthly atlas of temperature beside an annual one of salinity
                parts = [sampled({name: own}).merged() for name, own in oceans.items()]
            fields = {name: values for part in parts for name, values in part.fields.items()}
            averaged = "; and of its salinity, ".join(part.averaged for part in parts)
            for name in oceans:
                if kinds[name] != wanted[name]:
                    first.notes.assume(
                        f"Its {kinds[name]} {name} is converted to the run's kind, {wanted[name]}."
                    )
            samples = converted(fields, kinds, wanted, run.grid.depth[run.grid.level], run.places)
            sections = run.sections(options.sections)
            flow = during(next(iter(oceans.values())), parts[0].period.records)
            goals = goals_for(
                run, sections, options.transports, lambda: transports_of(flow, options.sections)
            )
            weight = weight_of(run, options.weight, options.region)
            samples = {name: np.where(weight > 0, own, np.nan) for name, own in samples.items()}
            notes = (
                [f"Of the target: {_for_the_target(line)}" for line in lines]
                for lines in (first.notes.assumptions, first.notes.doubts)
            )
            target = cls(
                first.name, samples, parts[0].durations, run.grid.volume * weight, goals, averaged, *notes
            )
        for name in samples:
            if (share := target.coverage(name)) < _TOO_LITTLE:
                raise InputError(
                    f"the target {target.name} does not overlap {run.name} enough: it has a {name} for "
                    f"{share:.1%} of the run's water. Check the origin and the units of their coordinates "
                    "and depths."
                )
        return target

    def mean(self, name: str, chosen: Array | slice = slice(None)) -> Array:
        """Average a tracer over the chosen time means."""
        return np.average(self.samples[name][chosen], axis=0, weights=self.durations[chosen])

    def coverage(self, name: str) -> float:
        """Return the share of the water that counts in which it has a value."""
        return float(np.average(np.isfinite(self.mean(name)), weights=self.volume))

    def standard_error(self, name: str) -> Array:
        """Return the standard error of the mean in each cell, which is NaN without several time means."""
        every = np.arange(len(self.durations))
        if len(every) == 1:
            return np.full(self.samples[name].shape[1], np.nan)
        return jackknife(np.array([self.mean(name, every != block) for block in every]), self.durations)


def _kinds(target: xr.Dataset, run: Run, given: Mapping[str, str]) -> dict[str, str]:
    """Return the kinds of the target's tracers. An ocean on a plane or with a linear density has only one."""
    constants = {*run.ocean.run.constants, *run.ocean.constants}
    is_idealised = not run.ocean.plane.spherical or "thermal_expansion" in constants
    if target.run.has_unstated_temperature and not ("temperature" in given or is_idealised):
        raise InputError(
            f"{target.name} does not say whether {target.seawater['temperature'][0]} is the in-situ "
            "temperature, as in most atlases, or the potential one, as in models. They differ by 0.5 K in "
            "the abyss. Add --target-kind temperature=in-situ, =potential or =conservative."
        )
    # A prediction is of the kinds that its run has.
    is_ours = said(target.encoding["output"], "adjointdiag_file") == "prediction"
    return kinds_of(run.ocean if is_ours else target) | dict(given)


def _across(run: xr.Dataset, target: xr.Dataset) -> sp.csr_array:
    if run.plane.spherical != target.plane.spherical:
        raise InputError(
            f"of {run.name} and the target {target.name}, one is on a plane and one on the sphere."
        )
    if run.plane.is_same(target.plane):
        return sp.eye_array(run.plane.shape[0] * run.plane.shape[1], format="csr")
    return horizontal_weights(run.plane.places, target.plane.places)


def _remapped(name: str, ocean: xr.Dataset, run: Run, across: sp.csr_array) -> Array:
    """Average the target over the run's cells: by volume on each of its levels, and then in the vertical."""
    assert ocean.vertical.depths is not None
    grid = run.grid
    down = vertical_weights(grid.depth, grid.level_thickness, ocean.vertical.depths)
    total, weight = np.zeros((2, len(grid.depth), across.shape[0]))
    slabs = in_slabs(without_flow(ocean), np.flatnonzero(down.any(axis=0)).tolist())
    for mean, level in ((slab, int(level)) for slab in slabs for level in slab["level"].values):
        shares, (values, thickness) = down[:, level], (each.ravel() for each in water_of(mean, level))
        known = np.isfinite(values) & (thickness > 0)
        if np.count_nonzero(values[known] == 0) > 1:
            ocean.notes.assume(f"Where its {name} is exactly zero, it is taken to have none.")
            known &= values != 0
        parts = 1.0, thickness, in_usual_units(name, values, ocean) * thickness
        area, volume, content = (across @ np.where(known, part, 0.0) for part in parts)
        covered = area >= _COVERED[0]
        across_level = np.divide(content, volume, out=np.zeros(len(covered)), where=covered)
        total += np.outer(shares, across_level)
        weight += np.outer(shares, covered)
    remapped = np.divide(total, weight, out=np.full(total.shape, np.nan), where=weight >= _COVERED[1])
    return grid.in_cells(remapped.reshape(grid.wet.shape))

import itertools
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import xarray as xr

from .._input import averaged, times
from .._input.files import Data
from .._input.limits import ANY_SIZE
from .._input.ocean import of_tracer, open_ocean, paths
from .._input.options import ReadOptions, tracer_list
from .._results.opening import opened
from .._results.summary import delivered
from .._support.errors import InputError
from .._support.files import check_writable
from .._support.netcdf import Streamed, write_netcdf
from .._support.notes import as_attributes
from .._support.terminal import progress
from .._support.types import PathLike


def average(
    snapshots: Data,
    *,
    blocks: int | None = None,
    tracer: str | Sequence[str] | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """Average snapshots of velocity and tracer into the mean tracer, the eddy flux and the eddy energy.

    Each record is read once and weighted by the time that it stands for. Memory does not grow with their
    number. Records that are themselves means, with their own fluxes, are merged exactly.

    Args:
        snapshots: A file, any number of files in any order, or a Dataset.
        blocks: Also keep the means of this many consecutive blocks of time, for error bars.
        tracer: The tracer, or several to average in one pass: "NAME", or "NAME:X,Y" with its total fluxes.
        reading: What the files do not say for themselves.
        output: Write the means here, a few levels at a time, in place of holding them in memory.

    Returns:
        The input of `invert`, in SI units. With ``output``, it is read from that file as it is needed.

    Raises:
        InputError: The snapshots or a setting cannot be used.
    """
    specs = tracer_list(tracer)
    with open_ocean(snapshots, reading, specs, coarsen=ANY_SIZE) as ocean:
        if output is not None:
            check_writable(output, "means", paths(ocean))
        oceans = [averaged.for_averaging(of_tracer(ocean, spec)) for spec in specs or [ocean.spec]]
        _check_alike(oceans)
        records, notes = oceans[0].sizes["time"], ocean.notes
        if blocks is not None and not (isinstance(blocks, Integral) and 2 <= blocks <= records):
            raise InputError(
                f"--blocks must be a whole number from 2 to the {records} records, not {blocks!r}."
            )
        slabs, done = averaged.slabs(oceans, blocks or 1), itertools.count(1)
        fixed = averaged.fixed_part(oceans, blocks)
        with progress(len(slabs) * records) as update, averaged.frugal_cache(ocean):

            def part(levels: range) -> tuple[list[int], xr.Dataset]:
                maps = averaged.means_on(oceans, levels, blocks, lambda: update(next(done), "averaging"))
                return sorted(ocean.vertical.number(level) - 1 for level in levels), maps

            parts = map(part, slabs)
            if output is not None and len(slabs) > 1:
                streamed = Streamed("layer", parts, lambda: as_attributes(notes.assumptions, notes.doubts))
                write_netcdf(fixed, output, streamed)
            else:
                positions, maps = zip(*parts, strict=True)
                whole = xr.concat(maps, "layer", "minimal", "minimal", "override") if maps[1:] else maps[0]
                means = fixed.assign(
                    whole.isel(layer=np.argsort(np.concatenate(positions))).data_vars.variables
                )
                means.attrs |= as_attributes(notes.assumptions, notes.doubts)
                if output is not None:
                    write_netcdf(means, output)
    if output is not None:
        means = opened(output)
    return delivered(means, None)


def _check_alike(oceans: list[xr.Dataset]) -> None:
    names = [ocean.tracer for ocean in oceans]
    if len({*names}) < len(names):
        raise InputError(f"a tracer is given twice in {', '.join(names)}. Give each --tracer once.")
    shapes = {(ocean.plane.shape, ocean.vertical.count, bool(ocean.forcing)) for ocean in oceans}
    if len(shapes) > 1 or not all(times.are_simultaneous(ocean.times, oceans[0].times) for ocean in oceans):
        raise InputError(
            f"{', '.join(names)} are not on the same grid and levels, at the same times, and all with or all "
            "without their own fluxes. Average them separately."
        )

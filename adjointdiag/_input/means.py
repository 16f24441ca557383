"""Time means and eddy covariances. `invert`, `tune` and `average` all take theirs from here.

A mean is a Dataset like the one that `open_ocean` gives, but in memory, and in one form whatever the model:

    q, psi                  NaN on land
    u, v, flux_x, flux_y    the mean flow and the eddy flux: on a C-grid, transports through the faces
    eddy_energy, stress_x   the other covariances, on the nodes
    wet, cell_thickness, face_thickness_x, open_edge    the shape of the water over the whole record

It may keep its time blocks along ``time``. The mean of some of those is again `time_mean`.
"""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.types import Array
from . import files
from .ocean import FIELD, for_each_tracer
from .sums import Sum, groups, is_layered
from .vocabulary import EDDY_FLUX, FLOW, OF_FORCINGS, SQUARES, STRESS, TRANSPORT

MOST_BLOCKS = 10


def time_mean(ocean: xr.Dataset, blocks: int | None = None, *, snapshots: bool = False) -> xr.Dataset:
    """Average all the levels of ``ocean`` over all its records, or over each of so many runs of them.

    Each record is read once, and checked. With ``snapshots``, the records themselves resolve the eddies.
    """
    return time_means([ocean], blocks, snapshots=snapshots)[0]


def time_means(
    oceans: Sequence[xr.Dataset],
    blocks: int | None = None,
    *,
    snapshots: bool = False,
    tick: Callable[[], None] = lambda: None,
) -> list[xr.Dataset]:
    """Do the same for several tracers of one input, in one pass through its files."""
    sums = [Sum(as_blocks(each) if blocks else _without_blocks(each), blocks, snapshots) for each in oceans]
    with files.few_open(sum(each.nbytes * each.vertical.count / each.sizes["z"] for each in oceans)):
        for record in range(max(len(each.durations) for each in sums)):
            shared: dict[object, Array] = {}
            for each in sums:
                if record < len(each.durations) and each.durations[record]:
                    each.add(record, shared)
            tick()
        return [each.result() for each in sums]


def mean_of_each_tracer(ocean: xr.Dataset, blocks: int | None = None) -> xr.Dataset:
    """Return the `time_mean` of an input, with those of its other tracers."""
    mean, *others = time_means([ocean, *ocean.others.values()], blocks)
    return mean.assign_attrs(others=dict(zip(ocean.others, others, strict=True)))


def block_durations(ocean: xr.Dataset) -> Array:
    """Return the seconds in each of the time blocks that resampling uses. There may be none."""
    if "duration" not in ocean.coords or not (has_stored_blocks(ocean) or ocean.times.are_means):
        return np.zeros(0)
    durations = ocean.variables["duration"].values
    return np.array([durations[group].sum() for group in groups(ocean, MOST_BLOCKS)])


def in_blocks(ocean: xr.Dataset, chosen: Sequence[int]) -> xr.Dataset:
    """Select the records of some time blocks, for every tracer."""

    def select(each: xr.Dataset) -> xr.Dataset:
        if each.sizes.get("time") != ocean.sizes["time"]:
            raise InputError(f"{each.tracer} lacks the other tracers' time blocks. Average them together.")
        records = np.concatenate([groups(each, MOST_BLOCKS)[k] for k in chosen])
        if not each.is_averaged:
            return as_blocks(each).isel(time=records)
        durations = each.variables["duration"]  # the rest get none, which spares a copy of the arrays
        return each.assign_coords(duration=durations * np.isin(np.arange(durations.size), records))

    return for_each_tracer(select, ocean)


def during(ocean: xr.Dataset, records: range) -> xr.Dataset:
    """Select consecutive records, or stored time blocks."""
    if len(records) == ocean.sizes.get("time", 1):
        return ocean
    return as_blocks(ocean).isel(time=slice(records.start, records.stop))


def slab(ocean: xr.Dataset, levels: Sequence[int]) -> xr.Dataset:
    """Select some levels. Layers whose potential energy is to be averaged bring their neighbours."""
    if is_layered(ocean) and not ocean.is_averaged and "time" in ocean.dims:
        levels = [level + step for level in levels for step in (-1, 0, 1)]
    chosen = np.flatnonzero(np.isin(ocean.variables["level"].values, levels))
    is_consecutive = chosen[-1] - chosen[0] < len(chosen)
    return ocean.isel(z=slice(chosen[0], chosen[-1] + 1) if is_consecutive else chosen)


def has_stored_blocks(ocean: xr.Dataset) -> bool:
    return any(str(name).startswith("block_") for name in ocean.variables)


def as_blocks(ocean: xr.Dataset) -> xr.Dataset:
    """Put the time blocks that a file stores in the place of its means over the whole record."""
    if not has_stored_blocks(ocean):
        return ocean
    stored = {
        own.removeprefix("block_"): own for own in map(str, ocean.variables) if own.startswith("block_")
    }
    needed = ["q", *EDDY_FLUX] * ("q" in ocean)
    needed += FLOW if ocean.on_c_grid or "u" in stored or "psi" not in stored else ()
    if missing := [f"block_{role}" for role in needed if role not in stored]:
        raise next((ocean.faults[role] for role in missing if role in ocean.faults), None) or InputError(
            f"the time blocks of {ocean.name} lack {', '.join(missing)}. Make them again with adjointdiag "
            "average --blocks N."
        )
    if len({ocean.origins[stored[role]].on_faces for role in ("u", "flux_x") if role in stored}) > 1:
        raise InputError("block_u and block_flux_x must lie on the same points.")
    outdated = {*stored, *FLOW, *SQUARES, *STRESS, *TRANSPORT, "buoyancy_force_function", *OF_FORCINGS}
    fields = {FIELD + role: ocean.variables[name] for role, name in stored.items() if FIELD + role in ocean}
    blocks = ocean.drop_vars(outdated | {f"{role}_rim" for role in outdated}, errors="ignore").assign(fields)
    origins = ocean.origins | {
        role: ocean.origins[own] for role, own in stored.items() if own in ocean.origins
    }
    blocks = blocks.rename_vars({name: role for role, name in stored.items()})
    return blocks.assign_attrs(origins=origins, forcing=EDDY_FLUX if "flux_x" in stored else ())


def _without_blocks(ocean: xr.Dataset) -> xr.Dataset:
    return ocean.drop_dims("time") if has_stored_blocks(ocean) else ocean

"""A run folder of MITgcm's MDS files, as one Dataset for the grid and one for each set of files.

xmitgcm knows each variable's position and units. Its own `open_mdsdataset` cannot join sets that have
different times, and pays Dask's overhead on every read.
"""

from __future__ import annotations

import glob
import io
import re
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.files import read_text
from ..._support.lazy import formula
from ..._support.notes import Notes, listing
from ..._support.types import Array
from .grid import DIMS, in_words, members, points, read_grid
from .settings import RunSettings, is_weighted
from .tiles import Records, Tile, file_name

_Records = dict[tuple[int, tuple[float, ...]], list[Tile]]
"""The tiles of each record, by its time step and the interval that it covers."""
_NAME = re.compile(r"(?P<set>.+?)(?:\.(?P<step>\d{10}))?(?:\.\d{3}\.\d{3})?\.meta")
LOG = "available_diagnostics.log"


def open_runs(paths: list[Path], notes: Notes, longest: float) -> list[xr.Dataset]:
    """Open folders, or files of them, on the grid of the first folder that has one."""
    folders = list(dict.fromkeys(path if path.is_dir() else path.parent for path in paths))
    home = next((folder for folder in folders if any(folder.glob("XC.*meta"))), None)
    if home is None:
        raise InputError(
            f"{folders[0].name} holds MITgcm's MDS files, but not those of its grid (XC, YC, hFacC and so "
            "on). Name the folder that holds them as well, or build a Dataset with xmitgcm and pass that."
        )
    settings = RunSettings(folders)
    settings.check()
    grid = read_grid(home, folders)
    found = (
        sorted(path.glob("[!.]*.meta")) if path.is_dir() else [path.with_suffix(".meta")] for path in paths
    )
    metas = [meta for each in found for meta in each]
    for folder, place in product(filter(Path.is_dir, paths), settings.places_of_sets()):
        if not any(meta.name.startswith(f"{place.name}.") for meta in metas):
            metas += sorted((folder / place).parent.glob(f"{glob.escape(place.name)}.*.meta"))
    sets, table = _sets(metas, settings, notes, longest), _table(folders)
    _check_sets(sets, grid)
    known, held, opened = _descriptions(table), set[str](), [grid]
    for name, records in sets.items():
        every = next(iter(records.values()))[0].fields
        fields = [field for field in every if field not in held]
        if repeated := sorted(held & {*every}):
            notes.assume(f"{listing(repeated)} in {name}.* is passed over, as a fuller set has it too.")
        held.update(fields)
        data = _dataset(name, records, fields, known, grid, settings)
        if settings.flags(name)[2] == "h":
            data = _unweighted(name, data, [own for own in fields if is_weighted(table, own)], grid, settings)
            notes.assume(f"The fields in {name}.* are divided by hFac, since its fileFlags has an h.")
        opened.append(data)
        if unplaced := [field for field in fields if field not in data]:
            notes.assume(f"{listing(unplaced)} in {name}.* is on unknown levels, and is passed over.")
    for folder in filter(Path.is_dir, paths):
        output = (data for data in folder.glob("[!.]*.data") if not data.name.startswith("pickup"))
        if lost := [data.name for data in output if not data.with_suffix(".meta").exists()]:
            notes.warn(f"{listing(sorted(lost), 4)} in {folder.name} has no .meta, and is passed over.")
    return opened


def _sets(metas: list[Path], settings: RunSettings, notes: Notes, longest: float) -> dict[str, _Records]:
    """Return the time means or else the snapshots: the fullest set first, and then the longest means."""
    found: dict[str, list[tuple[int, Path]]] = {}
    for meta in dict.fromkeys(metas):
        parts = _NAME.fullmatch(meta.name)
        if parts and parts["step"] and not meta.name.startswith(("pickup", "._")):
            found.setdefault(parts["set"], []).append((int(parts["step"]), meta))
    for name in [*filter(settings.reduction, found)]:
        notes.assume(f"{name}.* is passed over, since by its fileFlags it is {settings.reduction(name)}.")
        del found[name]
    samples = {name: Tile.read(max(files)[1], name) for name, files in found.items()}
    means = [name for name, tile in samples.items() if _is_mean(name, tile)]
    if means and (snapshots := found.keys() - means):
        notes.assume(f"The snapshots {listing(f'{name}.*' for name in sorted(snapshots))} are passed over.")

    def fullness(name: str) -> tuple[float, ...]:
        tile = samples[name]
        length = float(np.ptp(settings.interval(name, tile.interval) or 0))
        return -tile.shape[0], tile.phases, length > longest, -len(tile.fields), -length

    sets: dict[str, _Records] = {}
    for name in sorted(means or found, key=fullness):
        for step, meta in sorted(found[name]):
            tile = Tile.read(meta, name)
            sets.setdefault(name, {}).setdefault((step, tile.interval), []).append(tile)
    return sets


def _check_sets(sets: dict[str, _Records], grid: xr.Dataset) -> None:
    """Refuse output that all lies off the grid. Some packages do write on points of their own."""
    tiles = [next(iter(records.values()))[0] for records in sets.values()]
    if tiles and not any(tile.shape[1:] == grid.hFacC.shape[1:] for tile in tiles):
        raise InputError(
            f"{tiles[0].path.name} has {in_words(tiles[0].shape[1:])} points, and the grid beside it has "
            f"{in_words(grid.hFacC.shape[1:])}. Copy the grid's files from the same run."
        )


def _unweighted(
    name: str, data: xr.Dataset, fields: list[str], grid: xr.Dataset, settings: RunSettings
) -> xr.Dataset:
    if settings.number("data", "nonlinFreeSurf").value:
        raise InputError(
            f"by its fileFlags, {name}.* is multiplied by hFac, which changes with time under "
            "nonlinFreeSurf. Save it without the h, or name only the other files."
        )
    for field in filter(data.__contains__, fields):
        own = data[field].variable
        fraction = grid["hFacW" if "XG" in own.dims else "hFacS" if "YG" in own.dims else "hFacC"]
        plain = formula(_per_fraction, own, fraction.sel(Z=data["Z"]).variable)
        plain.attrs, plain.encoding = own.attrs, own.encoding
        data[field] = plain
    return data


def _per_fraction(values: Array, fraction: Array) -> Array:
    return np.where(fraction > 0, values / fraction, 0.0)


def _is_mean(name: str, tile: Tile) -> bool:
    return len(set(tile.interval)) == 2 or "tave" in name or name.endswith("-T")


def _table(folders: list[Path]) -> str:
    """Return the run's own list of diagnostics, followed by xmitgcm's."""
    from xmitgcm import default_diagnostics

    logs = [log for folder in folders if (log := folder / LOG).is_file()]
    return "".join(read_text(log) + "\n" for log in logs[:1]) + default_diagnostics.diagnostics


def _descriptions(table: str) -> dict[str, dict[str, Any]]:
    """Return the dimensions and attributes of every variable that the run could have written."""
    from xmitgcm import utils, variables

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:  # of two lines for one name, the later counts
            listed = utils.parse_available_diagnostics(io.StringIO("\n".join(reversed(table.splitlines()))))
        except (KeyError, ValueError, IndexError, TypeError) as error:
            raise InputError(f"cannot read {LOG}. Copy it again, or remove it.") from error
    return {**variables.state_variables, **variables.package_state_variables, **listed}


def _levels(chosen: list[int], count: int, grid: xr.Dataset) -> Array | None:
    """Find the model's levels that a set holds: all, or those that data.diagnostics has ``chosen``."""
    if len(chosen) == count and max(chosen) < grid.sizes["Z"]:
        return np.array(chosen)
    return np.arange(count) if count == grid.sizes["Z"] else None


def _dataset(
    name: str, records: _Records, fields: list[str], known: dict, grid: xr.Dataset, settings: RunSettings
) -> xr.Dataset:
    tiles = list(records.values())
    first, mean = tiles[0][0], _is_mean(name, tiles[-1][0])
    for tile in (tile for each in tiles for tile in each):
        if (tile.shape, tile.fields) != (first.shape, first.fields):
            raise InputError(
                f"{tile.path.name} holds other fields or levels than {first.path.name}. Name only the files "
                f"that belong together, as in {first.path.parent.name}/{file_name(tiles[0])}."
            )
    on_the_grid = first.shape[1:] == grid.hFacC.shape[1:]
    for each in tiles:
        places = [(tile.rows.start, tile.columns.start) for tile in each]
        if twins := [tile.path for tile, place in zip(each, places, strict=True) if places.count(place) > 1]:
            raise InputError(f"{twins[0]} and {twins[1]} hold the same time. Give one run at a time.")
        if len(each[0].interval) != len(tiles[-1][0].interval):
            raise InputError(
                f"{file_name(each)} and {file_name(tiles[-1])} are not both time means: one of their headers "
                "has no timeInterval. Copy them again."
            )
        if on_the_grid and points(each) < grid.encoding["points"]:
            raise InputError(f"some of the tiles beside {each[0].path.name} are missing. Copy them all.")
    levels = _levels(settings.levels(name), first.shape[0], grid)
    data = xr.Dataset(coords={key: grid[key].variable for key in grid.coords if key != "Z"})
    if levels is not None:
        data.coords["Z"] = grid.Z.variable[levels]
    for field in fields:
        description = known.get(field.removesuffix("-T"), {"dims": ["k", "j", "i"], "attrs": {}})
        dims = [DIMS.get(dim) for dim in description["dims"]]
        if not on_the_grid or None in dims or (levels is None and first.shape[0] > 1):
            continue  # on points that cannot be placed, such as those of the layers package
        attributes = description["attrs"] | {"cell_methods": f"time: {'mean' if mean else 'point'}"}
        kept = dims[-2:] if levels is None or (len(dims) == 2 and first.shape[0] == 1) else ["Z", *dims][-3:]
        data[field] = Records(tiles, field).variable(("time", *map(str, kept)), attributes)
    if all(len(each[0].interval) == 1 + mean for each in tiles):
        intervals = np.array([settings.interval(name, each[0].interval) for each in tiles])
        data.coords["time"] = "time", intervals.mean(axis=1), {"units": "s", "bounds": "time_bounds"}
        if mean:
            data["time_bounds"] = ("time", "ends"), intervals
    else:
        step = settings.number("data", "deltaT", default=1.0).value
        data.coords["time"] = "time", [step * number for number, _ in records], {"units": "s"}
    data.encoding = {
        "file": f"{name}.*",
        "record_files": [file_name(each) for each in tiles],
        "paths": members([tile for each in tiles for tile in each]),
    }
    return data

"""A run folder of MITgcm's MDS files, as one Dataset for the grid and one for each set of files.

xmitgcm knows each variable's position and units. Its own `open_mdsdataset` cannot join sets that have
different times, and pays Dask's overhead on every read.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.notes import Notes, listing
from ..._support.types import Array
from .namelists import read_namelist
from .tiles import Records, Tile

_NAME = re.compile(r"(?P<set>.+?)(?:\.(?P<step>\d{10}))?(?:\.\d{3}\.\d{3})?\.meta")
_DIMS = {"i": "XC", "i_g": "XG", "j": "YC", "j_g": "YG", "k": "Z", "k_l": "Zl", "k_u": "Zu"}
_GRID = {"DXC": "dxC", "DYC": "dyC", "DXG": "dxG", "DYG": "dyG", "RAC": "rA", "DRF": "drF"}
_GRID |= {name: name for name in ("Depth", "hFacC", "hFacW", "hFacS")}
_NAMELISTS = ("data", "data.pkg", "data.diagnostics", "data.gmredi", "data.obcs")


def open_runs(paths: list[Path], notes: Notes) -> list[tuple[str, xr.Dataset]]:
    """A path is a folder, or one file of it. The grid is that of the first folder to have one."""
    folders = list(dict.fromkeys(path if path.is_dir() else path.parent for path in paths))
    home = next((folder for folder in folders if any(folder.glob("XC.*meta"))), None)
    if home is None:
        raise InputError(
            f"{folders[0].name} holds MITgcm's MDS files, but not those of its grid (XC, YC, hFacC and so "
            "on). Name the folder that holds them as well, or build a Dataset with xmitgcm and pass that."
        )
    grid = _grid(home, folders)
    metas = [
        meta for p in paths for meta in (sorted(p.glob("*.meta")) if p.is_dir() else [p.with_suffix(".meta")])
    ]
    sets = _sets(metas, notes)
    known, held, opened = _descriptions(folders), set[str](), [(home.name, grid)]
    for name, records in sets.items():
        every = next(iter(records.values()))[0].fields
        fields = [field for field in every if field not in held]
        if repeated := sorted(held & {*every}):
            notes.assume(f"{listing(repeated)} in {name}.* is passed over, as a fuller set has it too.")
        held.update(fields)
        opened.append((f"{name}.*", data := _dataset(name, records, fields, known, grid)))
        if unplaced := [field for field in fields if field not in data]:
            notes.assume(f"{listing(unplaced)} in {name}.* is on unknown levels, and is passed over.")
    return opened


def _sets(metas: list[Path], notes: Notes) -> dict[str, dict[int, list[Tile]]]:
    """The time means or, failing those, the snapshots: by set, then by time step. The fullest is first."""
    found: dict[str, dict[int, list[Path]]] = {}
    for meta in dict.fromkeys(metas):
        parts = _NAME.fullmatch(meta.name)
        if parts and parts["step"] and not meta.name.startswith("pickup"):
            found.setdefault(parts["set"], {}).setdefault(int(parts["step"]), []).append(meta)
    samples = {name: Tile.read(steps[max(steps)][0], name) for name, steps in found.items()}
    means = [name for name, tile in samples.items() if _is_mean(name, tile)]
    if means and (snapshots := found.keys() - means):
        notes.assume(f"The snapshots {listing(f'{name}.*' for name in sorted(snapshots))} are passed over.")
    order = sorted(means or found, key=lambda name: (-samples[name].shape[0], -len(samples[name].fields)))
    return {
        name: {step: [Tile.read(meta, name) for meta in found[name][step]] for step in sorted(found[name])}
        for name in order
    }


def _is_mean(name: str, tile: Tile) -> bool:
    return len(set(tile.interval)) == 2 or "tave" in name or name.endswith("-T")


def _descriptions(folders: list[Path]) -> dict[str, dict[str, Any]]:
    """The dimensions and attributes of every variable that the run could have written."""
    from xmitgcm import default_diagnostics, utils, variables

    logs = [log for folder in folders if (log := folder / "available_diagnostics.log").is_file()]
    text = logs[0].read_text(errors="replace") if logs else ""
    known = {**variables.state_variables, **variables.package_state_variables}
    for table in (default_diagnostics.diagnostics, text):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                known |= utils.parse_available_diagnostics(io.StringIO(table))
            except (KeyError, ValueError, IndexError) as error:
                raise InputError(f"cannot read {logs[0]}. Copy it again, or remove it.") from error
    return known


def _namelists(folders: list[Path]) -> Iterator[tuple[Path, dict[str, Any]]]:
    for name in _NAMELISTS:
        for path in [folder / name for folder in folders if (folder / name).is_file()][:1]:
            yield path, read_namelist(path)


def _static(folder: Path, name: str) -> list[Tile]:
    metas = [*folder.glob(f"{name}.meta")] or sorted(
        folder.glob(f"{name}.[0-9][0-9][0-9].[0-9][0-9][0-9].meta")
    )
    return [Tile.read(meta, name) for meta in metas]


def _grid(folder: Path, folders: list[Path]) -> xr.Dataset:
    from xmitgcm import variables

    namelists = dict(_namelists(folders))
    tiles = {name: _static(folder, name) for name in ("XC", "YC", "RC", *_GRID)}
    if missing := [name for name in ("YC", "RC", "DRF", "DXC", "hFacC") if not tiles[name]]:
        raise InputError(f"{folder.name} lacks {listing(missing)} of MITgcm's grid. Copy them from the run.")
    for each in filter(None, tiles.values()):
        if math.prod(each[0].shape[1:]) > 1000 * _points(each):  # tiles of land may have been left out
            raise InputError(
                f"{each[0].path.name} and its like hold {_points(each):,} points, but its header gives the "
                f"grid {each[0].shape[2]:,} × {each[0].shape[1]:,}. Copy the files of every tile again."
            )
    known = (
        variables.horizontal_grid_variables
        | variables.vertical_grid_variables
        | variables.volume_grid_variables
    )

    def variable(file: str, dims: tuple[str, ...], **attributes: str) -> xr.Variable:
        return Records([tiles[file]], file).variable(dims, attributes)

    grid = xr.Dataset(
        {
            name: variable(file, tuple(_DIMS[dim] for dim in known[name]["dims"]), **known[name]["attrs"])
            for file, name in _GRID.items()
            if tiles[file]
        },
        {"Z": variable("RC", ("Z",), units="m", positive="up", long_name="height of the cell's centre")},
        {"source": "MITgcm"},
    )
    x, y = (variable(name, ("YC", "XC")) for name in ("XC", "YC"))
    grid = grid.assign_coords(_coordinates(x, y, grid.dxC.variable))
    grid.encoding = {
        "files": [*namelists, *_members([tile for each in tiles.values() for tile in each])],
        "points": _points(tiles["XC"]),
        "namelists": {path.name: values for path, values in namelists.items()},
    }
    return grid


def _coordinates(x: xr.Variable, y: xr.Variable, spacing: xr.Variable) -> dict[str, xr.Variable]:
    """The files do not say whether XC is in metres or degrees, but the model's own distances do."""
    ny, nx = x.shape
    distances, steps = (
        spacing[ny // 2].to_numpy()[1:],
        np.hypot(*(np.diff(each[ny // 2].to_numpy()) for each in (x, y))),
    )
    known = (distances > 0) & (steps > 0)  # a tile that is all land may have been left out
    angular = known.any() and np.median(distances[known] / steps[known]) > 100
    rows, columns = np.s_[:: max(1, ny // 8)], np.s_[:: max(1, nx // 8)]
    straight = not (
        np.ptp(x[rows].to_numpy(), axis=0).any() or np.ptp(y[:, columns].to_numpy(), axis=1).any()
    )
    if not straight and (nx == 6 * ny or ny in (6 * nx, 13 * nx)):
        raise InputError(
            "the grid is a cubed sphere or an LLC grid, and only one face can be read. Open it with "
            "xmitgcm.open_mdsdataset, choose a face with isel, and pass that Dataset."
        )
    found = {}
    for letter, values, line, degrees in (("X", x, x[0], "degrees_east"), ("Y", y, y[:, 0], "degrees_north")):
        attributes = {"units": degrees if angular else "m", "axis": letter}
        name, points = (f"{letter}C", line) if straight else (letter.lower(), values)
        found[name] = xr.Variable(points.dims, points.to_numpy(), attributes)
        found[f"{letter}G"] = xr.Variable(
            f"{letter}G", np.arange(line.size), {"axis": letter, "c_grid_axis_shift": -0.5}
        )
    return found


def _points(tiles: list[Tile]) -> int:
    return sum(len(tile.rows) * len(tile.columns) for tile in tiles)


def _members(tiles: list[Tile]) -> list[Path]:
    return [tile.path.with_suffix(suffix) for tile in tiles for suffix in (".data", ".meta")]


def _levels(name: str, count: int, grid: xr.Dataset) -> Array | None:
    """Which of the model's levels a set holds: all, or those that data.diagnostics chooses for it."""
    diagnostics = grid.encoding["namelists"].get("data.diagnostics", {})
    names = [str(each).strip().rpartition("/")[2] for each in np.atleast_1d(diagnostics.get("filename", []))]
    lists = diagnostics.get("levels", [])
    lists = lists if isinstance(lists, list) and lists and isinstance(lists[0], list) else [lists]
    for own, levels in zip(names, lists, strict=False):
        chosen = [int(level) - 1 for level in np.atleast_1d(levels) if level is not None]
        if own == name and len(chosen) == count and max(chosen) < grid.sizes["Z"]:
            return np.array(chosen)
    return np.arange(count) if count == grid.sizes["Z"] else None


def _dataset(
    name: str, records: dict[int, list[Tile]], fields: list[str], known: dict[str, Any], grid: xr.Dataset
) -> xr.Dataset:
    tiles = list(records.values())
    first, mean = tiles[0][0], _is_mean(name, tiles[-1][0])
    for tile in (tile for each in tiles for tile in each):
        if (tile.shape, tile.fields) != (first.shape, first.fields):
            raise InputError(
                f"{tile.path.name} holds other fields or levels than {first.path.name}. Name only the files "
                f"that belong together, as in {first.path.parent.name}/{name}.{min(records):010d}.data."
            )
    for each in tiles:
        places = [(tile.rows.start, tile.columns.start) for tile in each]
        if twins := [tile.path for tile, place in zip(each, places, strict=True) if places.count(place) > 1]:
            raise InputError(f"{twins[0]} and {twins[1]} hold the same time. Give one run at a time.")
    on_the_grid = first.shape[1:] == grid.hFacC.shape[1:]
    for each in tiles:
        if on_the_grid and _points(each) < grid.encoding["points"]:
            raise InputError(f"some of the tiles beside {each[0].path.name} are missing. Copy them all.")
    levels = _levels(name, first.shape[0], grid)
    data = xr.Dataset(coords={key: grid[key].variable for key in grid.coords if key != "Z"})
    if levels is not None:
        data.coords["Z"] = grid.Z.variable[levels]
    for field in fields:
        description = known.get(field.removesuffix("-T"), {"dims": ["k", "j", "i"], "attrs": {}})
        dims = [_DIMS.get(dim) for dim in description["dims"]]
        if not on_the_grid or None in dims or (levels is None and first.shape[0] > 1):
            continue  # on points that cannot be placed, such as those of the layers package
        attributes = description["attrs"] | {"cell_methods": f"time: {'mean' if mean else 'point'}"}
        kept = dims[-2:] if levels is None or (len(dims) == 2 and first.shape[0] == 1) else ["Z", *dims][-3:]
        data[field] = Records(tiles, field).variable(("time", *map(str, kept)), attributes)
    if all(len(each[0].interval) == 1 + mean for each in tiles):
        intervals = np.array([each[0].interval for each in tiles])
        data.coords["time"] = "time", intervals.mean(axis=1), {"units": "s", "bounds": "time_bounds"}
        if mean:
            data["time_bounds"] = ("time", "ends"), intervals
    else:
        step = grid.encoding["namelists"].get("data", {}).get("deltat", 1.0)
        data.coords["time"] = "time", step * np.array([*records], dtype=float), {"units": "s"}
    data.encoding = {"files": _members([tile for each in tiles for tile in each])}
    return data

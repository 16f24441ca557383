"""The grid's files in a run folder of MITgcm."""

import math
from pathlib import Path
from statistics import mode

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.notes import listing
from .tiles import Records, Tile, file_name

DIMS = {"i": "XC", "i_g": "XG", "j": "YC", "j_g": "YG", "k": "Z", "k_l": "Zl", "k_u": "Zu"}
_GRID = {"DXC": "dxC", "DYC": "dyC", "DXG": "dxG", "DYG": "dyG", "RAC": "rA", "DRF": "drF"}
_GRID |= {name: name for name in ("Depth", "hFacC", "hFacW", "hFacS")}
_SAMPLED = 300  # rows and columns, whose values are checked on opening


def static_tiles(folder: Path, name: str) -> list[Tile]:
    metas = [*folder.glob(f"{name}.meta")] or sorted(folder.glob(f"{name}{'.[0-9][0-9][0-9]' * 2}.meta"))
    if not metas and (folder / f"{name}.data").exists():
        raise InputError(f"{name}.data in {folder.name} has lost its header. Copy {name}.meta from the run.")
    return [Tile.read(meta, name) for meta in metas]


def read_grid(folder: Path, folders: list[Path]) -> xr.Dataset:
    from xmitgcm import variables

    tiles = {name: static_tiles(folder, name) for name in ("XC", "YC", "RC", *_GRID)}
    if missing := [name for name in ("YC", "RC", "DRF", "DXC", "hFacC") if not tiles[name]]:
        raise InputError(f"{folder.name} lacks {listing(missing)} of MITgcm's grid. Copy them from the run.")
    for each in filter(None, tiles.values()):
        if math.prod(each[0].shape[1:]) > 1000 * points(each):  # tiles of land may have been left out
            raise InputError(
                f"{each[0].path.name} and its like hold {points(each):,} points, but its header gives the "
                f"grid {each[0].shape[2]:,} × {each[0].shape[1]:,}. Copy the files of every tile again."
            )
    _check_one_grid({name: each for name, each in tiles.items() if each})
    known = variables.horizontal_grid_variables | variables.vertical_grid_variables
    known |= variables.volume_grid_variables

    def variable(file: str, dims: tuple[str, ...], **attributes: str) -> xr.Variable:
        variable = Records([tiles[file]], file).variable(dims, attributes)
        variable.encoding["file"] = file_name(tiles[file])
        return variable

    grid = xr.Dataset(
        {
            name: variable(file, tuple(DIMS[dim] for dim in known[name]["dims"]), **known[name]["attrs"])
            for file, name in _GRID.items()
            if tiles[file]
        },
        {"Z": variable("RC", ("Z",), units="m", positive="up", long_name="height of the cell's centre")},
        {"source": "MITgcm"},
    )
    x, y = (variable(name, ("YC", "XC")) for name in ("XC", "YC"))
    grid = grid.assign_coords(_coordinates(x, y, grid.dxC.variable))
    grid.encoding = {
        "file": folder.name,
        "paths": members([tile for each in tiles.values() for tile in each]),
        "points": points(tiles["XC"]),
        "folders": folders,
    }
    return grid


def _check_one_grid(tiles: dict[str, list[Tile]]) -> None:
    """Check that each file has the usual size and all its tiles, and that the levels go down."""
    maps = {name: each for name, each in tiles.items() if name not in ("RC", "DRF")}
    plane = mode(each[0].shape[1:] for each in maps.values())
    levels = mode(each[0].shape[0] for name, each in tiles.items() if name.startswith(("RC", "DRF", "hFac")))
    for name, each in tiles.items():
        shape = (levels if name.startswith("hFac") else 1, *plane) if name in maps else (levels, 1, 1)
        for tile in each:
            if tile.shape != shape or tile.fields != (name,):
                raise InputError(
                    f"{tile.path.name} has {in_words(tile.shape)} points, where the rest of the grid calls "
                    f"for one field of {in_words(shape)}. Copy all the grid's files from one run."
                )
            sample = tile.values(name, slice(1), *(slice(None, None, size // _SAMPLED + 1) for size in plane))
            if not (abs(sample) < 1e15).all():
                raise InputError(f"{tile.path.name} holds values that no grid has. Copy it again.")
        if name in maps and points(each) < max(map(points, maps.values())):
            raise InputError(f"some of the tiles beside {each[0].path.name} are missing. Copy them all.")
    heights, thickness = (tiles[name][0].values(name).ravel() for name in ("RC", "DRF"))
    descend = (np.diff(heights) < 0).all() & (abs(heights) < 1e6).all()
    for name, sound in (("RC", descend), ("DRF", (thickness > 0) & (thickness < 1e6))):
        if not sound.all():
            raise InputError(f"{tiles[name][0].path.name} does not hold levels that go down. Copy it again.")


def _coordinates(x: xr.Variable, y: xr.Variable, spacing: xr.Variable) -> dict[str, xr.Variable]:
    """Label XC and YC as metres or degrees. Only the model's own distances show which they are."""
    ny, nx = x.shape
    distances = spacing[ny // 2].to_numpy()[1:]
    steps = np.hypot(*(np.diff(each[ny // 2].to_numpy()) for each in (x, y)))
    known = (distances > 0) & (steps > 0)  # a tile that is all land may have been left out
    angular = known.any() and np.median(distances[known] / steps[known]) > 100
    rows, columns = np.s_[:: max(1, ny // 8)], np.s_[:: max(1, nx // 8)]
    straight = not (np.ptp(x[rows].values, axis=0).any() or np.ptp(y[:, columns].values, axis=1).any())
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
        shifted = {"axis": letter, "c_grid_axis_shift": -0.5}
        found[f"{letter}G"] = xr.Variable(f"{letter}G", np.arange(line.size), shifted)
    return found


def points(tiles: list[Tile]) -> int:
    return sum(len(tile.rows) * len(tile.columns) for tile in tiles)


def members(tiles: list[Tile]) -> list[Path]:
    return [tile.path.with_suffix(suffix) for tile in tiles for suffix in (".data", ".meta")]


def in_words(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{size:,}" for size in shape[::-1])

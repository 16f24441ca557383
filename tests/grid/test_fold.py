"""A tripolar grid, in each of the ways that models cut it, is the closed surface that it stands for."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._input.level import cells_of, field_of
from adjointdiag._input.ocean import open_ocean, strip

NX, ROWS = 24, 9
CUTS = {  # the fold's place above the last distinct row, the rows kept beyond that row, and the halo in x
    "T pivot": (0.0, 0, 0),
    "T pivot with halos": (0.0, 1, 1),
    "F pivot": (0.5, 0, 0),
    "F pivot with halos": (0.5, 1, 1),
    "F pivot with wide halos": (0.5, 2, 2),
}


def place(j, i, line):
    """Elliptic coordinates on a polar cap. Beyond the line between the foci, they come back mirrored."""
    z = 8 * np.cosh(0.17 * (line - j) + 2j * np.pi * (i + line % 1) / NX)
    return np.degrees(np.angle(z)), 90 - abs(z), z


def tracer(z):
    return 10 + 0.3 * z.real + 0.2 * z.imag + 0.01 * z.real * z.imag


def tripolar(cut, shift=0):
    """Through each face goes the tracer before it less the tracer after it."""
    above, beyond, halo = CUTS[cut]
    line = ROWS - 1 + above
    j, i = np.meshgrid(np.arange(ROWS + beyond), np.arange(-halo, NX + halo) + shift, indexing="ij")
    lon, lat, z = place(j, i, line)
    wet = (j > 0) & (abs(abs(z.real) - 8) + abs(z.imag) > 1.5)  # land in the south, and on the grid's poles
    flux = {"units": "K m3 s-1", "staggering": "east-north"}
    data = {
        "q": (np.where(wet, tracer(z), np.nan), {"units": "K"}),
        "flux_x": (tracer(z) - tracer(place(j, i + 1, line)[2]), flux),
        "flux_y": (tracer(z) - tracer(place(j + 1, i, line)[2]), flux),
        "face_width_x": (1e5 + 0 * lon, {"units": "m", "staggering": "east-north"}),
        "face_width_y": (1e5 + 0 * lon, {"units": "m", "staggering": "east-north"}),
        "cell_thickness": (10 + 0 * lon, {"units": "m"}),
        "lon": (lon, {"units": "degrees_east"}),
        "lat": (lat, {"units": "degrees_north"}),
    }
    return xr.Dataset({name: (("y", "x"), *each) for name, each in data.items()}), z, wet


@pytest.mark.filterwarnings("error::adjointdiag.InputWarning")
@pytest.mark.parametrize("shift", [0, 5])
@pytest.mark.parametrize("cut", CUTS)
def test_every_place_is_one_cell_and_every_face_joins_its_true_neighbours(cut, shift):
    data, z, wet = tripolar(cut, shift)
    source = open_ocean(data)
    level, grid = cells_of(source, 0), source.plane.cell_grid
    assert level.wet.sum() == np.unique(np.round(z[wet], 6) + 0j).size
    assert not level.open_boundary.any()

    beyond, is_open = grid.beyond(), np.isfinite(level.eddy)
    np.testing.assert_allclose(
        level.eddy[is_open], (level.mean - level.mean.ravel()[beyond])[is_open], atol=1e-12
    )
    assert is_open[1].flat[grid.fold[0]].sum() >= NX // 4
    assert (grid.distance[is_open] < 6e5).all()
    faces = np.bincount(beyond[is_open], minlength=level.wet.size).reshape(grid.shape) + is_open.sum(axis=0)
    middle = level.wet & (abs(field_of(source, "y", 0) - 90) < 4)  # round the North Pole, far from any coast
    assert middle.sum() > 4
    assert (faces[middle] == 4).all()


@pytest.mark.parametrize("cut", ["T pivot", "F pivot"])
def test_the_fold_survives_a_strip_and_averaging(cut):
    data, *_ = tripolar(cut)
    whole = cells_of(open_ocean(data), 0)
    np.testing.assert_array_equal(
        cells_of(strip(open_ocean(data), slice(4, ROWS)), 0).eddy, whole.eddy[:, 4:]
    )

    moving = data[["q", "flux_x", "flux_y"]].assign(u=0 * data.flux_x, v=0 * data.flux_y)
    for name in "uv":
        moving[name].attrs = {"units": "m3 s-1", "staggering": "east-north"}
    averaged = cells_of(open_ocean(ad.average(data.assign(moving.expand_dims(time=[0, 1])))), 0)
    np.testing.assert_allclose(averaged.eddy, whole.eddy, rtol=1e-12, equal_nan=True)
    assert not averaged.open_boundary.any()


def test_a_grid_that_merely_ends_near_the_pole_has_no_fold():
    data, *_ = tripolar("F pivot")
    source = open_ocean(data.isel(y=slice(-2)))
    assert source.plane.cell_grid.fold is None
    level = cells_of(source, 0)
    assert level.wet[-1].any()
    np.testing.assert_array_equal(level.open_boundary[-1], level.wet[-1])

"""Which faces are open, which are walls and which lead out; and a level read in strips."""

import pickle
import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputWarning, ReadOptions
from adjointdiag._input.level import cells_of, field_of
from adjointdiag._input.ocean import open_ocean
from adjointdiag._input.ocean import strip as strip_of
from tests.input.samples import Ocean, on_sphere, plain, saved

OCEAN = Ocean()
FIELDS = ("wet", "open_boundary", "mean", "cell_thickness", "face_thickness", "eddy", "flow")


def mom6(symmetric=True):
    return xr.merge(OCEAN.mom6(symmetric))


def open_boundary(data, **options):
    return cells_of(open_ocean(data, ReadOptions(**options)), 0).open_boundary


def only(*places):
    chosen = np.zeros(OCEAN.shape[1:], dtype=bool)
    for place in places:
        chosen[place] = True
    return chosen & OCEAN.wet[0]


@pytest.mark.parametrize("flux", ["UVELTH", "UTHMASS", "ADVx_TH"])
def test_every_form_of_a_flux_gives_one_transport(flux):
    level = cells_of(open_ocean(OCEAN.mitgcm(flux)), 1)
    for component, (name, ahead) in enumerate((("x", np.s_[1, :, 1:]), ("y", np.s_[1, 1:]))):
        area = np.where(OCEAN.open[name] > 0, OCEAN.area(name), np.nan)[ahead]
        np.testing.assert_allclose(level.eddy[component], OCEAN.eddy[name][ahead] * area, rtol=1e-9)
        np.testing.assert_allclose(level.flow[component], OCEAN.flow[name][ahead] * area, rtol=1e-9)


def test_a_rim_is_a_wall_only_if_the_file_or_its_model_shows_it_closed():
    assert not open_boundary(mom6()).any()
    assert not open_boundary(mom6(symmetric=False)).any()
    np.testing.assert_array_equal(open_boundary(OCEAN.mitgcm()), only(np.s_[-1], np.s_[:, -1]))
    cut = mom6(symmetric=False).isel(xh=slice(1, -1), xq=slice(1, -1))
    np.testing.assert_array_equal(open_boundary(cut), only(np.s_[:, 1], np.s_[:, -2])[:, 1:-1])
    leaking = mom6()
    leaking.umo[0, 0, 2, 0] = 1e6
    np.testing.assert_array_equal(open_boundary(leaking), only((2, 0)))


def test_a_missing_flux_exposes_its_two_cells_and_a_closed_face_does_not():
    data = mom6()
    data.T_adx[0, 0, 5, 3] = np.nan
    level = cells_of(open_ocean(data), 0)
    np.testing.assert_array_equal(level.open_boundary, only((5, 2), (5, 3)))
    data["dyCu"] = data.dyCu.copy()
    data.dyCu[5, 3] = 0
    level = cells_of(open_ocean(data), 0)
    assert level.wet[5, 2:4].all() and np.isnan(level.eddy[0, 5, 2]) and not level.open_boundary.any()


def test_the_edge_of_a_region_is_open_on_any_grid(tmp_path):
    expected = only(np.s_[:, 2], np.s_[:, 6], np.s_[5])[:6, 2:7]  # the south is the model's own wall
    np.testing.assert_array_equal(open_boundary(mom6(), region=(12, 17, 0, 36)), expected)

    source = open_ocean(saved(tmp_path, *OCEAN.nemo()), ReadOptions(region=(19, 25, 28.5, 33)))
    level = cells_of(source, 0)
    outside = np.pad(~source.plane.usable, 1, constant_values=True)
    beside = outside[:-2, 1:-1] | outside[2:, 1:-1] | outside[1:-1, :-2] | outside[1:-1, 2:]
    assert 0 < level.open_boundary.sum() < level.wet.sum()
    np.testing.assert_array_equal(level.open_boundary, level.wet & beside)


def test_averaging_keeps_which_edges_are_walls_and_a_first_version_file_has_none():
    data = mom6()[["thetao", "h", "umo", "vmo", "Rho_0"]]
    data.umo[0, 0, 2, 0] = data.umo[0, 0, 4, -1] = 1e6
    means = ad.average(data.isel(time=[0, 0]).assign_coords(time=[0, 1]))
    np.testing.assert_array_equal(open_boundary(means), only((2, 0), (4, -1)))
    old = means.drop_vars("open_edge").assign_attrs(format_version=1)
    np.testing.assert_array_equal(open_boundary(old), only(0, -1, np.s_[:, 0], np.s_[:, -1]))


@pytest.mark.parametrize(("units", "rule"), [("m", np.minimum), ("kg m-3", lambda a, b: (a + b) / 2)])
def test_a_face_is_as_thick_as_the_lesser_cell_on_levels_and_the_mean_in_layers(units, rule):
    data = mom6().assign_coords(zl=("zl", [1025.0, 1027.0], {"units": units}))
    thickness = data.h.values[0, 1]
    faces = cells_of(open_ocean(data), 1, flux=False).face_thickness
    np.testing.assert_allclose(faces[0, :, :-1], rule(thickness[:, :-1], thickness[:, 1:]), equal_nan=True)


def test_a_flux_that_is_placed_on_the_wrong_faces_is_betrayed_by_the_coasts():
    data = OCEAN.mitgcm()[["THETA", "UVELTH", "VVELTH"]].drop_vars(["XG", "YG"])
    land = np.zeros(OCEAN.shape, dtype=bool)
    land[:, 1:7, 4:6] = True
    data["THETA"] = data.THETA.where(~land & OCEAN.wet)
    data["UVELTH"] = data.UVELTH.where(xr.Variable(data.UVELTH.dims, ~(land | np.roll(land, 1, -1))), 0)
    options = {"variables": {"flux_x": "UVELTH", "flux_y": "VVELTH"}}
    open_boundary(data, staggering="west-south", **options)
    with pytest.warns(InputWarning, match="crosses the coasts"):
        open_boundary(data, staggering="east-north", **options)


@pytest.mark.parametrize("metrics", [True, False])
@pytest.mark.parametrize(("start", "stop"), [(0, 3), (2, 6), (5, 8), (7, 8)])
def test_a_strip_is_those_rows_of_the_whole(start, stop, metrics):
    data = mom6() if metrics else mom6().drop_vars(["dxCu", "dyCu", "dxCv", "dyCv"])
    data = data.assign_coords({name: data[name].copy(data=data[name] ** 2 / 30) for name in ("yh", "yq")})
    source = open_ocean(data, ReadOptions(variables={"spacing_x": "none"}))
    strip = pickle.loads(pickle.dumps(strip_of(source, slice(start, stop))))
    for name in FIELDS:
        ours = getattr(cells_of(strip, 1), name)
        theirs = getattr(cells_of(source, 1), name)[..., start:stop, :]
        if ours.ndim == 3:  # the faces on the cut lead nowhere
            theirs[1, -1] = np.nan
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_allclose(
        strip.plane.cell_grid.width[0, :, :-1], source.plane.cell_grid.width[0, start:stop, :-1]
    )
    np.testing.assert_allclose(
        strip.plane.cell_grid.area,
        source.plane.cell_grid.area[start:stop],
        rtol=0 if metrics else 1e-12,
        atol=0.4e10 * metrics,
    )
    np.testing.assert_array_equal(field_of(strip, "y", 0), field_of(source, "y", 0)[start:stop])


def test_the_memory_of_a_strip_does_not_follow_the_grid(tmp_path):
    ny, nx = 2000, 1000
    with netCDF4.Dataset(tmp_path / "large.nc", "w") as file:
        for name, size in (("y", ny), ("x", nx)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name).units = "m"
            file[name][:] = 1e3 * np.arange(size)
        for name in ("q", "flux_x", "flux_y"):
            variable = file.createVariable(name, "f4", ("y", "x"), chunksizes=(20, nx))
            variable[100:120] = np.random.default_rng(0).random((20, nx))
    tracemalloc.start()
    with open_ocean(tmp_path / "large.nc", ReadOptions(staggering="east-north"), coarsen=10) as source:
        assert (source.plane.shape, source.plane.periodic, source.plane.frame.dims) == (
            (ny, nx),
            (False, False),
            ("y", "x"),
        )
        assert cells_of(strip_of(source, slice(100, 120)), 0).wet.all()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * ny * nx  # one array of the grid's size


@pytest.mark.parametrize("step", [1, -1])
def test_blocks_of_nodes_keep_the_users_direction_and_cross_the_date_line(step):
    data = on_sphere([170, 174, 178, -178, -174, -170], [0, 10, 20, 30]).isel(y=slice(None, None, step))
    blocks = open_ocean(data).plane.frame.blocks([0, 3], [0, 2, 4]).wrap(np.arange(6).reshape(2, 3))
    np.testing.assert_allclose(blocks.x % 360, [172, 180, 188])
    np.testing.assert_array_equal(blocks.y, [10, 30][::step])
    np.testing.assert_array_equal(blocks.sel(y=30), [3, 4, 5])


def test_nodal_data_are_not_on_a_c_grid():
    assert not open_ocean(plain()).on_c_grid
    with pytest.raises(ad.InputError, match="--staggering"):
        cells_of(open_ocean(plain()), 0)

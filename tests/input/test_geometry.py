import numpy as np
import pytest
import xarray as xr

from adjointdiag import InputError, InputWarning, ReadOptions
from adjointdiag._input.level import field_of
from adjointdiag._input.ocean import open_ocean
from tests.input.samples import nodes, on_sphere, plain, read

DEGREE = 111194.93
LATITUDES = np.arange(-60, 61, 15)


def opened(data, **options):
    return open_ocean(data, ReadOptions(**options))


def curvilinear(x, y, units=("m", "m")):
    data = plain(*x.shape).drop_vars(["x", "y"]).rename(x="i", y="j")
    return data.assign_coords(x=(("j", "i"), x, {"units": units[0]}), y=(("j", "i"), y, {"units": units[1]}))


def turned(angle=0.5, shape=(9, 12), shear=0.0):
    j, i = 1e4 * np.indices(shape)
    points = (i + shear * j + 1j * j) * np.exp(1j * angle)
    return curvilinear(points.real, points.imag)


def test_distances_on_the_sphere_shrink_with_latitude_and_the_poles_are_land():
    source = opened(on_sphere([350, 355, 0, 10], [0, 30, 60, 90]))
    np.testing.assert_allclose(source.plane.grid.dx[2], 0.5 * DEGREE * np.array([5, 5, 10]), rtol=1e-6)
    np.testing.assert_allclose(source.plane.grid.dy, 30 * DEGREE, rtol=1e-6)
    assert nodes(source, 0).wet.all(axis=1).tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("longitudes", "periodic", "count"),
    [
        (np.arange(0, 360, 30), True, 12),
        (np.arange(0, 361, 30), True, 12),
        (np.arange(-30, 361, 30), True, 12),
        (np.arange(180, 540, 30) % 360, True, 12),
        (np.arange(0, 330, 30), False, 11),
    ],
)
@pytest.mark.parametrize("flat", [True, False])
def test_only_a_full_circle_of_longitude_wraps(longitudes, periodic, count, flat):
    data = on_sphere(longitudes, LATITUDES)
    if not flat:
        lon, lat = np.meshgrid(longitudes, LATITUDES)
        data = curvilinear(lon + 0.1 * lat, lat + np.sin(np.radians(lon)), ("degrees_east", "degrees_north"))
    grid = opened(data).plane.grid
    assert (grid.periodic, grid.shape[1]) == ((False, periodic), count)
    np.testing.assert_allclose(grid.dx[4], 30 * DEGREE, rtol=0.02)
    assert opened(data, periodic="none").plane.grid.periodic == (False, False)


@pytest.mark.parametrize("repeats", [0, 1, 2])
@pytest.mark.parametrize("step", [1, -1])
def test_a_channel_wraps_only_when_told_and_its_repeated_columns_come_back(repeats, step):
    data = plain().isel(x=np.arange(12 + repeats) % 12)
    data = data.assign_coords(x=("x", 2e4 * np.arange(12 + repeats), {"units": "m"})).isel(
        x=slice(None, None, step)
    )
    assert opened(data).plane.grid.periodic == (False, False)

    source = opened(data, periodic="x")
    assert (source.plane.grid.shape, source.plane.grid.periodic) == ((9, 12), (False, True))
    np.testing.assert_allclose(source.plane.grid.dx, 2e4)
    mean = nodes(source, 0).mean
    xr.testing.assert_equal(source.plane.frame.wrap(mean), data.q[0].drop_vars("layer"))
    np.testing.assert_array_equal(source.plane.frame.unwrap(data.q[0]), mean)


def test_symmetry_about_the_seam_is_not_taken_for_a_repeated_column():
    data = plain()[["q", "flux_x"]].rename(flux_x="flux_divergence")
    data = (data + data.isel(x=slice(None, None, -1)).assign_coords(x=data.x)).drop_attrs()
    assert opened(data.assign_coords(x=data.x + 1e4), periodic="x").plane.grid.shape == (9, 12)


def test_a_background_gradient_across_the_seam_draws_a_warning():
    data = plain()
    assert opened(data, periodic="xy").plane.grid.cell_shape == (9, 12)
    data.q.values += 1e-9 * data.y.values[:, None]
    with pytest.warns(InputWarning, match="jumps across the periodic seam in y"):
        read(data, periodic="xy")


@pytest.mark.parametrize("edges", [(300, 60), (-60, 60), (300, 420)])
@pytest.mark.parametrize("step", [1, -1])
def test_a_region_may_cross_the_seam(edges, step):
    data = on_sphere(np.arange(0, 360, 30), LATITUDES).isel(x=slice(None, None, step))
    source = opened(data, region=(*edges, -20, 35))
    expected = data.q[0].sel(x=[300, 330, 0, 30, 60], y=[-15, 0, 15, 30])
    assert source.plane.grid.periodic == (False, False)
    np.testing.assert_array_equal(nodes(source, 0).mean, expected)
    np.testing.assert_allclose(source.plane.grid.dx[1], 30 * DEGREE, rtol=1e-6)
    np.testing.assert_array_equal(source.plane.frame.wrap(expected.values).x, [-60, -30, 0, 30, 60][::step])


def test_a_band_of_latitude_stays_periodic_and_an_empty_region_says_where_the_data_are():
    data = on_sphere(np.arange(0, 360, 30), LATITUDES)
    assert opened(data, region=(-180, 180, -20, 35)).plane.grid.cell_shape == (3, 12)
    with pytest.raises(InputError, match="y runs from -60 to 60"):
        opened(data, region=(0, 90, 70, 80))


def test_a_region_of_a_curvilinear_grid_keeps_just_the_nodes_inside():
    data = turned()
    source = opened(data, region=(0, 6e4, 3e4, 8e4), components="grid")
    inside = (data.x >= 0) & (data.x <= 6e4) & (data.y >= 3e4) & (data.y <= 8e4)
    mean = nodes(source, 0).mean
    np.testing.assert_array_equal(mean[np.isfinite(mean)], data.q.values[0][inside])


def test_a_sheared_grid_gives_its_distances_and_angles():
    grid = opened(turned(shear=0.75)).plane.grid
    np.testing.assert_allclose([grid.dx.mean(), grid.dy.mean(), grid.shear.mean()], [1e4, 1.25e4, 0.6])
    assert opened(turned()).plane.grid.shear is None


def test_vectors_on_a_turned_grid_need_their_directions_and_are_then_turned():
    data = turned()
    with pytest.raises(InputError, match="--components"):
        read(data)
    np.testing.assert_array_equal(read(data, components="grid").forcing.x, data.flux_x[0])
    data.flux_x.attrs["long_name"] = "eastward flux"
    flux = read(data).forcing
    np.testing.assert_allclose(flux.x + 1j * flux.y, (data.flux_x + 1j * data.flux_y)[0] * np.exp(-0.5j))
    mirrored = read(data.isel(j=slice(None, None, -1))).forcing
    np.testing.assert_allclose(mirrored.y, flux.y)


def test_an_eastward_flux_near_the_pole_of_a_stereographic_grid_goes_round_it():
    j, i = np.indices((9, 12)) * 0.1 + np.array([2, 1])[:, None, None]
    data = curvilinear(np.degrees(np.arctan2(j, i)), 90 - np.hypot(i, j), ("degrees_east", "degrees_north"))
    data.flux_x[:], data.flux_y[:] = 1, 0
    flux = read(data, components="east-north").forcing
    np.testing.assert_allclose([flux.x, flux.y], np.array([-j, i]) / np.hypot(i, j), atol=2e-3)


def test_coordinates_may_be_missing_over_land_but_not_repeated_over_water():
    data = turned()
    data.x.values[:2, :3] = data.y.values[:2, :3] = np.nan
    with pytest.warns(InputWarning, match="6 nodes have a tracer but no position"):
        assert read(data, components="grid").wet.sum() == 9 * 12 - 6
    assert read(data.assign(q=data.q.where(data.x.notnull())), components="grid").wet.sum() == 9 * 12 - 6
    data.x.values[:2, :3], data.y.values[:2, :3] = -1, -2
    with pytest.raises(InputError, match="same coordinates"):
        read(data, components="grid")


@pytest.mark.parametrize(
    ("values", "units", "cause"),
    [
        ([0, 1, 1, 2], "km", "repeats the value 1"),
        ([0, 2, 1, 3], "km", "neither ascends nor descends"),
        ([0, 1, np.nan, 3], "km", "missing values"),
        ([0, 1, 2, 3], "", "only counts the nodes.*--units 'x=10 km'"),
        ([0, 1, 2, 3], "s", "neither a length nor an angle"),
        ([0, 1, 2, 3], "degrees_east", "Both must be lengths"),
    ],
)
def test_a_coordinate_that_cannot_be_right_is_refused(values, units, cause):
    with pytest.raises(InputError, match=cause):
        opened(plain(nx=4).assign_coords(x=("x", values, {"units": units})))


def test_mislabelled_coordinates_are_questioned():
    with pytest.raises(InputError, match="not a latitude"):
        opened(on_sphere([0, 100, 200], [0, 100, 200]))
    with pytest.warns(InputWarning, match="--units x=km"):
        opened(plain(nx=3).assign_coords(x=[0.0, 20.0, 40.0]))
    labelled = plain(nx=3).assign_coords(x=("x", [0, 5e3, 1e4], {"units": "grid point"}))
    np.testing.assert_allclose(opened(labelled).plane.grid.dx, 5e3)


def test_the_kilometres_of_a_cartesian_mom6_run_beat_their_copy_labelled_as_degrees():
    data = plain().rename(x="xh", y="yh")
    data["geolon"] = (data.xh + 0 * data.yh).assign_attrs(units="degrees_east")
    data["geolat"] = (data.yh + 0 * data.xh).assign_attrs(units="degrees_north")
    np.testing.assert_allclose(opened(data).plane.grid.dx, 2e4)


@pytest.mark.parametrize("data", [plain().isel(y=slice(None, None, -1)), turned()], ids=["flat", "turned"])
def test_a_coarsened_result_is_found_again_after_a_trip_through_a_file(tmp_path, data):
    source, rows, columns = opened(data), np.array([0, 3, 6, 8]), np.array([0, 3, 6, 9, 11])
    values = np.stack([field_of(source, "q", k)[np.ix_(rows, columns)] for k in range(3)])
    source.plane.frame.sample(rows, columns).wrap(values, ["layer"]).to_dataset(name="kappa").to_netcdf(
        tmp_path / "r.nc"
    )
    kappa = xr.load_dataset(tmp_path / "r.nc").kappa.T

    assert (kappa.x.axis, kappa.y.axis) == ("X", "Y")
    np.testing.assert_array_equal(np.concatenate(source.plane.frame.locate(kappa)), [*rows, *columns])
    np.testing.assert_array_equal(source.plane.frame.sample(rows, columns).unwrap(kappa), values)
    with pytest.raises(InputError, match="only some of the nodes"):
        source.plane.frame.unwrap(kappa)
    with pytest.raises(InputError, match="other values"):
        source.plane.frame.locate(kappa.assign_coords(x=kappa.x + 5e3))


def test_one_grid_is_recognised_in_other_units_and_order():
    data = plain()
    other = data.assign_coords(x=(data.x / 1e3).assign_attrs(units="km")).isel(y=slice(None, None, -1))
    assert opened(data).plane.is_same(opened(other).plane)
    assert not opened(data).plane.is_same(opened(data.assign_coords(x=data.x + 1e4)).plane)
    assert not opened(data).plane.is_same(opened(data, periodic="x").plane)


def test_a_region_of_a_curvilinear_globe_may_cross_the_seam():
    lon, lat = np.meshgrid(np.arange(0, 360, 30), LATITUDES)
    data = curvilinear(lon + 0.0, lat + np.sin(np.radians(lon)), ("degrees_east", "degrees_north"))
    source = opened(data, region=(290, 70, -20, 35), components="grid")
    np.testing.assert_array_equal(nodes(source, 0).mean, data.q[0, 3:7, [10, 11, 0, 1, 2]])
    np.testing.assert_allclose(source.plane.grid.dx[1], 30 * DEGREE, rtol=0.02)

"""The bias is that of the run's mean, against a target on any grid."""

import shutil

import gsw
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL, COARSE_CHANNEL
from tests.tune import ocean
from tests.tune.ocean import DEPTH, LAT, LON

pytestmark = pytest.mark.filterwarnings("ignore:.*theta reaches 150")


def temperature(result, name="bias_rms"):
    return result[name].sel(tracer="temperature")


def test_an_eddying_run_is_averaged_by_volume_into_the_coarse_cells():
    fine = xr.load_dataset(CHANNEL, decode_times=False)

    def summed(values):
        return np.pad(values, [(0, 0), (2, 2), (0, 0)]).reshape(8, 20, 3, 32, 3).sum(axis=(2, 4))

    with np.errstate(invalid="ignore"):
        wanted = summed((fine.THETA.fillna(0).astype(float).mean("time") * fine.hFacC).values) / summed(
            fine.hFacC.values
        )
    result = ad.bias(COARSE_CHANNEL, CHANNEL)
    wet = result.volume.notnull().values
    np.testing.assert_allclose(result.temperature_target.values[wet], wanted[wet], rtol=1e-6, equal_nan=False)
    assert temperature(result) == pytest.approx(0.1021, abs=5e-5)
    assert temperature(result, "noise_rms") == pytest.approx(0.024, abs=1e-3)
    by_level, volume = temperature(result, "bias_rms_by_level"), result.volume.sum(("XC", "YC"))
    assert np.average(by_level**2, weights=volume) == pytest.approx(temperature(result) ** 2)


def test_the_globe_against_levitus(globe):
    result = ad.bias(globe / "run_1000", globe / "levitus.nc")
    assert result.bias_rms.values == pytest.approx([0.642, 0.0849], rel=6e-4)
    assert result.noise_rms.isnull().all()


def test_only_the_last_of_many_means_counts(run):
    warm, salt = ocean.state()
    ocean.write_means(run, warm + 0.25, salt, count=23)
    ocean.write_means(run, warm + 1, salt, count=22)
    result = ad.bias(run, ocean.climatology(warm, salt))
    assert result.bias_mean.values == pytest.approx([0.25, 0], abs=1e-5)


@pytest.mark.parametrize("step", [0.5, 0.8, 2.0, 3.0, 5.0])
def test_a_linear_field_on_any_grid_and_depths_has_no_bias(run, step):
    def plane(lon, lat, depth):
        z, y, x = np.meshgrid(depth, lat, lon, indexing="ij")
        return 20 + 0.2 * y + 0.1 * x - z / 500, 35 + 0.01 * y + z / 5000

    ocean.write_means(run, *plane(LON, LAT, DEPTH))
    points = (
        np.arange(-20.3, 40, step),
        np.arange(-20.4, -80, -step),
        np.append(np.arange(0, 100, 10.0), np.arange(100, 2000, 50)),
    )
    result = ad.bias(run, ocean.climatology(*plane(*points), *points))
    assert (result.coverage == 1).all()
    assert abs(result.temperature_bias).max() < 0.02  # of 0.4 K from one row to the next
    assert abs(result.salinity_bias).max() < 1e-3


def test_an_atlas_has_its_in_situ_temperature_converted_and_its_gaps_left_out(run, tmp_path):
    """The layout is the World Ocean Atlas's: a file for each tracer, with fields of one standard name."""
    lon, lat = np.arange(-179.5, 180), np.arange(-89.5, 90)
    z = np.broadcast_to(DEPTH[:, None, None], (len(DEPTH), len(lat), len(lon)))
    potential, salt = 12 - z / 200, 35 + 0 * z
    in_situ = gsw.t_from_CT(gsw.SR_from_SP(salt), gsw.CT_from_pt(gsw.SR_from_SP(salt), potential), 1.015 * z)
    assert (in_situ - potential).max() > 0.1
    atlas = ocean.climatology(in_situ, salt, lon, lat).where(lambda data: (data.lon < 4) | (data.lon > 8))
    atlas = atlas.expand_dims(time=[4326.0])
    atlas.time.attrs["units"] = "months since 1955-01-01 00:00:00"
    for letter, name, standard, units in (
        ("t", "theta", "sea_water_temperature", "degrees_celsius"),
        ("s", "salt", "sea_water_salinity", "1e-3"),
    ):
        field = atlas[name].assign_attrs(standard_name=standard, units=units)
        fields = {f"{letter}_mn": (field + 1).assign_attrs(field.attrs), f"{letter}_an": field}
        xr.Dataset(fields).to_netcdf(tmp_path / f"{letter}00.nc")
    ocean.write_means(run, potential[:, :10, :8], salt[:, :10, :8])

    result = ad.bias(run, [tmp_path / "t00.nc", tmp_path / "s00.nc"])
    assert (result.bias_rms < 1e-3).all()
    assert result.temperature_bias[:, :, 2:4].isnull().all() and 0.7 < result.coverage.min() < 0.9
    assert "in-situ temperature is converted" in result.attrs["assumptions"]


def test_veros_averages_are_read_as_they_come_with_the_top_level_first():
    path = ocean.DATA / "basin.averages.nc"
    means = xr.load_dataset(path, decode_times=False)
    result = ad.bias(path, means.isel(Time=[0]))
    np.testing.assert_allclose(result.temperature_bias, (means.temp[1] - means.temp[0])[::-1], atol=1e-9)
    np.testing.assert_allclose(result.level_thickness, [80, 120, 160, 220, 300, 380, 460, 540])
    assert result.attrs["periodic"] == "x" and "Veros" in ad.inspect(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign_coords(lat=data.lat.copy(data=LAT + 100)), "does not overlap"),
        (lambda data: data.assign_coords(depth=data.depth.copy(data=DEPTH + 9000)), "does not overlap"),
        (lambda data: data.where(data.lat > 0), "does not overlap"),
        (lambda data: data.assign_coords(depth=np.arange(4)), "fixed depths"),
        (lambda data: data.assign(theta=data.theta.copy(data=data.theta * 10)), "no sea water has"),
        (lambda data: data.assign(theta=data.theta.assign_attrs(units="degF")), "°C or in kelvin"),
        (lambda data: data.rename(theta="tracer").drop_vars("salt"), "no temperature and no salinity"),
    ],
)
def test_a_target_that_cannot_serve_is_refused(first, change, message):
    with pytest.raises(ad.InputError, match=message):
        ad.bias(first, change(ocean.climatology(*ocean.state())))


def test_two_runs_are_not_merged_into_one(first, run, tmp_path):
    with pytest.raises(ad.InputError, match="the same time"):
        ad.bias([first, run], ocean.climatology(*ocean.state()))
    copies = [shutil.copy(ocean.DATA / "basin.averages.nc", tmp_path / name) for name in ("a.nc", "b.nc")]
    with pytest.raises(ad.InputError, match="the same time"):
        ad.bias(copies, copies[0])


def test_zeros_over_a_targets_land_are_gaps(first):
    lon = LON + 1
    wet = np.ones(ocean.SHAPE, bool)
    wet[:, 4:6, 2:4] = False
    marked, zeroed = (
        ocean.climatology(*(np.where(wet, f, land) for f in ocean.state(lon)), lon) for land in (np.nan, 0)
    )
    xr.testing.assert_equal(ad.bias(first, zeroed).salinity_bias, ad.bias(first, marked).salinity_bias)


def test_on_a_stretched_grid_a_run_has_no_bias_against_itself():
    lat = -59 + 0.2 * np.arange(10) ** 2
    data = ocean.climatology(*ocean.state(lat=lat), lat=lat)
    assert (ad.bias(data, data).bias_rms < 1e-12).all()


def test_a_monthly_climatology_is_averaged_whatever_its_labels(first):
    months = [
        ocean.climatology(ocean.state()[0] + np.sin(np.pi * k / 6), ocean.state()[1]) for k in range(12)
    ]
    assert (ad.bias(first, xr.concat(months, xr.DataArray(np.arange(12), dims="time"))).bias_rms < 1e-5).all()

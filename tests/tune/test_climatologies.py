"""One ocean, as each climatology publishes it and as users reshape it, has no bias from itself."""

import gsw
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from tests.tune import ocean
from tests.tune.ocean import DEPTH, LAT, LON

THETA, SALT = ocean.state()
PRESSURE = gsw.p_from_z(-DEPTH[:, None, None], LAT[:, None])
ABSOLUTE = gsw.SA_from_SP(SALT, PRESSURE, LON, LAT[:, None])
CONSERVATIVE = gsw.CT_from_pt(ABSOLUTE, THETA)
IN_SITU = gsw.t_from_CT(ABSOLUTE, CONSERVATIVE, PRESSURE)


@pytest.fixture
def run(run):
    ocean.edit(run / "data", "'LINEAR'", "'JMD95Z'")
    return run


def atlas(**variables):
    return xr.Dataset(
        {name: (("depth", "lat", "lon"), *own) for name, own in variables.items()},
        ocean.climatology(THETA, SALT).coords,
    )


def argo():
    data = atlas(
        ARGO_TEMPERATURE_MEAN=(IN_SITU, {"units": "degree celcius (ITS-90)"}),
        ARGO_SALINITY_MEAN=(SALT, {"units": "Practical Salinity Scale 78"}),
    )
    return data.rename(depth="PRESSURE").assign_coords(
        PRESSURE=("PRESSURE", gsw.p_from_z(-DEPTH, 35), {"units": "dbar"})
    )


WOA = atlas(
    t_mn=(IN_SITU + 1, {"standard_name": "sea_water_temperature"}),
    t_an=(IN_SITU, {"standard_name": "sea_water_temperature"}),
    s_an=(SALT, {"units": "1e-3"}),
)
PLAIN = atlas(temp=(IN_SITU, {"units": "deg. C"}), salt=(SALT, {"units": "p.s.u."}))
PUBLISHED = {
    "woa.nc": WOA,
    "on_mom6s_axes.nc": WOA.rename(lon="xh", lat="yh", depth="z_l"),
    "renamed_on_mom6s_axes.nc": WOA.drop_vars("t_mn").rename(lon="xh", lat="yh", depth="z_l", t_an="temp"),
    "woa05.nc": atlas(t00an1=(IN_SITU, {"units": "degrees_celsius"}), s00an1=(SALT, {"units": "pss"})),
    "argo.nc": argo(),
    "EN.4.2.2.f.analysis.nc": atlas(
        temperature=(THETA + 273.15, {"units": "kelvin", "valid_min": -5.0, "valid_max": 45.0}),
        salinity=(SALT, {"units": "psu"}),
    ),
    "phc3.0_annual.nc": PLAIN,
    "ferret.nc": PLAIN.rename(lon="XAXLEVITR", lat="YAXLEVITR", depth="ZAXLEVITR"),
    "long_names.nc": atlas(
        temp=(IN_SITU, {"long_name": "In situ temperature"}),
        salt=(ABSOLUTE, {"long_name": "Absolute Salinity", "units": "g/kg"}),
    ),
    "teos.nc": atlas(CT=(CONSERVATIVE, {"units": "degC"}), SA=(ABSOLUTE, {"units": "g/kg"})),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_each_is_read_as_it_is_published(name, run, tmp_path):
    PUBLISHED[name].to_netcdf(tmp_path / name)
    assert abs(IN_SITU - THETA).max() > 0.05 and abs(ABSOLUTE - gsw.SR_from_SP(SALT)).max() > 2e-3
    np.testing.assert_allclose(ad.bias(run, tmp_path / name)["bias_rms"], [0, 0], atol=1e-4)


def test_a_temperature_of_no_stated_kind_is_asked_about(run, tmp_path, capsys):
    PLAIN.to_netcdf(path := tmp_path / "atlas.nc")
    with pytest.raises(ad.InputError, match="--target-kind temperature=in-situ"):
        ad.bias(run, path)
    assert ad.bias(run, path, target_kind={"temperature": "In situ"})["bias_rms"].max() < 1e-4
    assert main(["bias", str(run), "--target", str(path), "--target-kind", "temperature=warm"]) == 2
    assert "in-situ|potential" in capsys.readouterr().err


def test_the_advice_on_a_target_names_its_own_flags_and_they_work(run):
    odd = atlas(heat=(THETA, {"units": "oC?"}))
    with pytest.raises(ad.InputError, match="--target-var temperature=NAME"):
        ad.bias(run, odd)
    told = {"target_var": {"temperature": "heat"}, "target_kind": {"temperature": "potential"}}
    with pytest.raises(ad.InputError, match="--target-units"):
        ad.bias(run, odd, **told)
    assert ad.bias(run, odd, target_units={"heat": "degC"}, **told)["bias_rms"].item() < 1e-4


@pytest.fixture
def monthly():
    time = xr.date_range("2001", periods=24, freq="MS", calendar="noleap", use_cftime=True)
    days = xr.DataArray(time.days_in_month, {"time": time})
    wave = np.cos(2 * np.pi * days.time.dt.month / 12)
    data = ocean.climatology(THETA, SALT)
    return data.assign(theta=(data.theta + wave - wave.weighted(days).mean()).assign_attrs(units="degC"))[
        ["theta"]
    ]


@pytest.mark.parametrize(("group", "tolerance"), [("month", 1e-4), ("season", 0.01), ("year", 0.01)])
def test_what_xarray_groups_is_averaged_over_the_year(group, tolerance, run, monthly):
    assert ad.bias(run, monthly.groupby(f"time.{group}").mean(keep_attrs=True))["bias_rms"].item() < tolerance


@pytest.mark.parametrize("months", [1, [1], [6, 7, 8]])
def test_some_months_do_not_pass_for_the_year(months, run, monthly):
    some = monthly.groupby("time.month").mean(keep_attrs=True).sel(month=months)
    with pytest.warns(ad.InputWarning), pytest.warns(ad.ConvergenceWarning, match="no whole year"):
        ad.bias(run, some)
    with pytest.raises(ad.InputError, match="no whole year"):
        ad.tune(run, some)


def test_januaries_without_bounds_are_flagged(run):
    days = "time", [15.5, 380.5, 745.5], {"units": "days since 2001-01-01"}
    with pytest.warns(ad.ConvergenceWarning, match="single months"), pytest.warns(ad.InputWarning):
        ad.bias(run, ocean.climatology(THETA, SALT).expand_dims(time=3).assign_coords(time=days))


def test_water_that_lacks_some_months_does_not_count(run, monthly):
    months = monthly.groupby("time.month").mean(keep_attrs=True)
    with pytest.warns(ad.InputWarning, match="is missing"):
        result = ad.bias(run, months.where((months.lat > -52) | (months.month < 6)))
    assert result["bias_rms"].item() < 1e-4 and 0.5 < result["coverage"].item() < 0.7


@pytest.mark.parametrize("levels", [[2, 3], [0, 3], [2], 2])
def test_a_target_counts_only_at_the_depths_that_it_has(levels, run):
    by_level = ad.bias(run, ocean.climatology(THETA, SALT).isel(depth=levels))["bias_rms_by_level"][0]
    assert np.flatnonzero(by_level.notnull()).tolist() == np.ravel(levels).tolist()
    assert by_level.max() < 1e-4

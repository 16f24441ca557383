"""A run and its target are averaged over times that can be compared."""

import os
import shutil
import time

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag.data import CHANNEL, COARSE_CHANNEL
from tests.tune import ocean
from tests.tune.ocean import YEAR, edit
from tests.tune.test_step import rerun

DAY = 86400.0
MONTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
WARM, SALT = ocean.state()
ANNUAL = ocean.climatology(WARM, SALT)


def means(days, warming=0.0, season=2.0, calendar="noleap", noise=0.0):
    """Exact means of a state with a seasonal cycle, which warms by ``warming`` kelvin a year."""
    edges, year = np.cumsum([0.0, *days]), {"noleap": 365, "360_day": 360}[calendar]
    cycle = season * np.diff(np.sin(2 * np.pi * edges / year)) / np.diff(2 * np.pi * edges / year)
    middles, random = (edges[1:] + edges[:-1]) / 2, np.random.default_rng(0)
    fields = [
        WARM + each + noise * random.standard_normal(WARM.shape) for each in cycle + warming * middles / year
    ]
    clock = {"units": "days since 0001-01-01", "calendar": calendar, "bounds": "bounds"}
    data = xr.concat(
        [ocean.climatology(each, SALT) for each in fields], xr.DataArray(middles, dims="time", attrs=clock)
    )
    for variable in data.values():
        variable.attrs["cell_methods"] = "time: mean"
    return data.assign(bounds=(("time", "two"), np.c_[edges[:-1], edges[1:]]))


def offset(run, target, **options):
    return ad.bias(run, target, **options).bias_mean[0].item()


def seasonal(run):
    edit(run / "data", "nIter0=0,", "nIter0=0, periodicExternalForcing=.TRUE., externForcingCycle=31104000.,")
    for path in run.glob("state.*"):
        path.unlink()
    return run


@pytest.mark.parametrize(
    ("days", "calendar"),
    [
        (MONTHS, "noleap"),
        (MONTHS + MONTHS[:7], "noleap"),
        ([5] * 80, "noleap"),
        ([5] * 80, "360_day"),
        ([90] * 6, "360_day"),
    ],
)
def test_no_season_is_left_in_a_run_or_in_a_target(days, calendar):
    data = means(days, calendar=calendar)
    assert abs(offset(data, ANNUAL)) < 1e-9 and abs(offset(ANNUAL, data)) < 1e-9


@pytest.mark.parametrize("chosen", [[0], [0, 1, 2], [0, 12], [0, 6], range(11)])
def test_part_of_a_year_is_refused_in_a_run_and_flagged_in_a_target(chosen):
    data = means(2 * MONTHS).isel(time=list(chosen))
    with pytest.raises(ad.InputError, match=r"no whole year.*--last"):
        ad.bias(data, ANNUAL)
    with (
        pytest.warns(ad.InputWarning),
        pytest.warns(ad.ConvergenceWarning, match=r"no whole year.*--target-last"),
    ):
        ad.bias(ANNUAL, data)


@pytest.mark.parametrize(("end", "whole"), [(29 * 12 + 1, False), (29 * 12 + 3, False), (30 * 12, True)])
def test_a_climatology_covers_what_its_bounds_leave_within_a_year(end, whole):
    clock = {"units": "months since 1991-01-01", "climatology": "bounds"}
    atlas = ANNUAL.expand_dims("time").assign(
        time=("time", [end / 2], clock), bounds=(("time", "two"), [[0, end]])
    )
    if whole:
        assert abs(offset(ANNUAL, atlas)) < 1e-12
    else:
        with pytest.warns(ad.InputWarning), pytest.warns(ad.ConvergenceWarning, match="no whole year"):
            ad.bias(ANNUAL, atlas)


def test_last_chooses_the_time_and_the_result_says_which(tmp_path):
    data = means(4 * MONTHS, warming=1.0)
    assert offset(data, ANNUAL) == pytest.approx(3.5)
    assert offset(data, ANNUAL, last="3years") == pytest.approx(2.5)
    assert offset(ANNUAL, data, target_last="48 months") == pytest.approx(-2.0)
    assert abs(offset(data, data, last="1month", target_last="31days")) < 1e-12
    result = ad.bias(data, data, last="2years")
    assert result.bias_rms[0] < 1e-12 and result.attrs["averaged"].count("from day 730 to day 1460") == 2
    ad.report(result, tmp_path / "report.html")
    assert "means 25 to 48 of its 48" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ("5years", "do not make up"),
        ("45days", "do not make up"),
        ("10", "with its unit"),
        (3, "with its unit"),
        ("2 km", "must be in s"),
        ("-1year", "length of time"),
        ("1 2years", "more than one number"),
    ],
)
def test_a_time_that_the_means_cannot_give_is_refused(last, cause):
    with pytest.raises(ad.InputError, match=cause):
        ad.bias(means(4 * MONTHS), ANNUAL, last=last)


@pytest.mark.parametrize("days", [[365] * 2, [365] * 3, [365] * 25, 2 * MONTHS, 5 * MONTHS])
def test_a_run_that_drifts_is_nowhere_from_itself_and_has_no_noise(days):
    data = means(days, warming=0.05, noise=0.005)
    result = ad.bias(data, data)
    assert (result.bias_rms < 1e-12).all() and result.noise_rms.isnull().all()
    assert "drift" in result.attrs["averaged"]


def test_the_years_of_a_steady_target_are_merged_and_measure_its_noise():
    result = ad.bias(ANNUAL, means(8 * MONTHS, noise=0.1))
    expected = 0.1 / np.sqrt(96)
    assert result.noise_rms[0] == pytest.approx(expected, rel=0.1) and result.bias_rms[0] == pytest.approx(
        expected, rel=0.15
    )


@pytest.mark.parametrize("count", [2, 3, 5])
def test_the_eddying_channels_means_are_merged(count):
    fine = xr.load_dataset(CHANNEL, decode_times=False).isel(time=slice(-count, None))
    result = ad.bias(COARSE_CHANNEL, fine)
    assert f"all its {count} means" in result.attrs["averaged"] and result.noise_rms > 0


def test_temperature_and_salinity_may_have_their_own_times(tmp_path):
    means(MONTHS).drop_vars("salt").to_netcdf(tmp_path / "t.nc")
    means([365]).drop_vars("theta").to_netcdf(tmp_path / "s.nc")
    assert (ad.bias(ANNUAL, [tmp_path / "t.nc", tmp_path / "s.nc"]).bias_rms < 1e-9).all()


def test_of_monthly_and_annual_means_one_set_is_taken(run, tmp_path):
    files = [tmp_path / "a_monthly.nc", tmp_path / "b_annual.nc"]
    for path, days in zip(files, (2 * MONTHS, [365] * 2), strict=True):
        means(days, warming=1.0).to_netcdf(path)
    assert offset(files, ANNUAL) == pytest.approx(1.5)
    assert offset(files, ANNUAL, last="1month") == pytest.approx(offset(files[0], ANNUAL, last="1month"))

    ocean.write_means(run, WARM + 1, SALT, 1, name="monthly", length=YEAR / 12, first=119)
    assert abs(offset(run, ANNUAL)) < 1e-5 and offset(run, ANNUAL, last="1month") == pytest.approx(1)


def test_a_missing_month_is_refused(run):
    ocean.write_means(seasonal(run), WARM, SALT, 72, length=YEAR / 12)
    for path in run.glob(f"state.{120 * 70:010d}.*"):
        path.unlink()
    with pytest.raises(ad.InputError, match="a mean is missing"):
        ad.bias(run, ANNUAL)


def test_the_settings_say_whether_a_short_run_has_seasons(run):
    ocean.write_means(seasonal(run), WARM, SALT, 3, length=YEAR / 12)
    with pytest.raises(ad.InputError, match="no whole year"):
        ad.bias(run, ANNUAL)
    edit(run / "data", "Forcing=.TRUE.", "Forcing=.FALSE.")
    assert abs(offset(run, ANNUAL)) < 1e-5


def test_a_stopped_run_does_not_win_and_a_longer_one_is_taken_at_the_same_years(run, target, tmp_path):
    edit(run / "data", "nIter0=0,", "nIter0=0, nTimeSteps=14400,")
    stopped, longer = (rerun(run, tmp_path / name, ocean.planted_kappa()) for name in ("stopped", "longer"))
    for path in stopped.glob("state.0000014400.*"):
        path.unlink()
    with pytest.warns(ad.InputWarning, match="stopped at day 1800"):
        result = ad.tune([stopped, run], target)
    assert result.attrs["input"] == "run" and "stopped at day 1800" in result.attrs["assumptions"]

    edit(longer / "data", "14400", "21600")
    ocean.write_means(longer, WARM + 1, SALT, 1, first=2)
    with pytest.warns(ad.InputWarning, match="more than the noise"):
        result = ad.tune([run, longer], target)
    assert result.attrs["input"] == "longer" and result.bias_rms[0] < 1e-5

    edit(stopped / "data", "nTimeSteps=14400,", "")
    with pytest.raises(ad.InputError, match="cover different times"):
        ad.tune([stopped, run], target)


def test_a_mean_that_is_left_from_another_run_is_refused(run, target, tmp_path):
    copy = rerun(run, tmp_path / "copy", ocean.planted_kappa())
    for path in run.glob("state.0000014400.*"):
        shutil.copyfile(path, copy / path.name)
    with pytest.raises(ad.InputError, match="the very same mean"):
        ad.tune([run, copy], target)
    os.utime(copy / "state.0000014400.data", (time.time() - 600,) * 2)
    with pytest.raises(ad.InputError, match=r"state.0000014400.data in copy .* left from another run"):
        ad.bias(copy, target)


def test_a_calendars_months_are_read_from_the_settings_and_not_the_headers(globe):
    result = ad.bias(globe / "run_kpp", globe / "levitus.nc")
    assert result.bias_rms[0] == pytest.approx(0.920, abs=5e-4)
    assert "means 2 to 13 of its 13, over 365 days" in result.attrs["averaged"]


@pytest.mark.parametrize("name", ["mom6/twin/truth", "channel49/truth", "globe/run_1000", "globe/run_kpp"])
def test_real_runs_that_drift_are_nowhere_from_themselves(globe, name):
    assert (ad.bias(globe.parent / name, globe.parent / name).bias_rms < 1e-9).all()

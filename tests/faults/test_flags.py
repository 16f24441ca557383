"""A result that may be wrong has exit status 3, keeps the reason, shows it, and is not exported."""

import html
import shutil

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._support.units import quantity
from adjointdiag.data import CHANNEL
from tests.tune import ocean
from tests.tune.ocean import edit


def assert_flagged(path, reason, capsys):
    assert reason in xr.load_dataset(path).attrs["doubts"]
    assert main(["report", str(path), "-o", str(page := path.with_suffix(".html"))]) == 0
    assert reason in html.unescape(page.read_text()) and "notice bad" in page.read_text()
    capsys.readouterr()
    assert main(["export", str(path), "--to", "mitgcm", "-o", str(path.parent / "input")]) == 2
    assert reason in capsys.readouterr().err and not (path.parent / "input").exists()


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_water_that_counts_as_land_flags_a_fit(jobs, tmp_path, capsys):
    data = xr.load_dataset(CHANNEL, decode_times=False).isel(Z=slice(4))
    data["THETA"][..., 10:20, :30] = np.nan
    data.to_netcdf(tmp_path / "in.nc")
    line = f"invert {tmp_path}/in.nc --closure gm-constant --layer 2 --no-uncertainty --jobs {jobs}"
    assert main([*line.split(), "-o", str(tmp_path / "k.nc")]) == 3
    result = ad.open_result(tmp_path / "k.nc")
    assert result.status == "doubtful" and not result.converged
    assert_flagged(tmp_path / "k.nc", "says are water", capsys)


def test_a_doubt_about_snapshots_reaches_the_fit_of_their_means(gyre, tmp_path):
    moments = [gyre[["q", "psi"]].shift(x=k, fill_value=1e-5) * (1 + 0.1 * k) for k in range(3)]
    months = xr.concat(moments, xr.DataArray([15.0, 45, 75], dims="time", attrs={"units": "days"}))
    for name in ("q", "psi"):
        months[name].attrs = gyre[name].attrs | {"cell_methods": "time: mean"}
    months.to_netcdf(tmp_path / "in.nc")
    assert main(["average", str(tmp_path / "in.nc"), "-o", str(tmp_path / "means.nc")]) == 3
    with pytest.warns(ad.InputWarning), pytest.warns(ad.ConvergenceWarning, match="faster than one record"):
        ad.score(tmp_path / "means.nc", 100.0, layers=1)


def test_an_unknown_sponge_flags_a_step_until_it_is_given(tmp_path, capsys):
    run = ocean.write_run(tmp_path / "run")
    ad.predict(run, 1500.0, output=tmp_path / "target.nc")
    edit(run / "data.pkg", "useGM", "useRBCS=.TRUE., useGM")
    line = f"tune {run} --target {tmp_path}/target.nc --closure constant -o {tmp_path}/step.nc".split()
    assert main(line) == 3
    assert_flagged(tmp_path / "step.nc", "temperature_sponge is unknown", capsys)
    assert main([*line, "--physics", "temperature_sponge=0", "--physics", "salinity_sponge=0"]) == 0


def test_mom6s_sponge_and_an_unknown_models_restoring_are_not_taken_as_none(tmp_path):
    for run in (ocean.DATA / "mom6", shutil.copy(ocean.DATA / "basin.averages.nc", tmp_path)):
        assert main(["predict", str(run), "--kappa", "900"]) == 3


def test_a_tuning_that_found_nothing_better_is_not_exported(tmp_path):
    tuned = ad.open_result(ocean.DATA.parents[1] / "samples" / "tuning_v1.nc").assign(status="not improved")
    with pytest.raises(ad.InputError, match="No run did better"):
        ad.export(tuned, "mitgcm", tmp_path)


def test_salinity_is_needed_unless_the_settings_hold_it_uniform(tmp_path):
    run = ocean.write_run(tmp_path / "run", fields=("THETA", "UVELMASS", "VVELMASS"))
    with pytest.raises(ad.InputError, match="no salinity, which sets its density"):
        ad.predict(run, 900)
    told = ad.predict(run, 900, reading=ad.ReadOptions(variables={"haline_contraction": 0}))
    edit(run / "data", "viscAh", "saltStepping=.FALSE., viscAh")
    xr.testing.assert_equal(ad.predict(run, 900).temperature, told.temperature)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("1500 m2/s", "m2 s-1", 1500),
        ("1.5e3 m² s⁻¹", "m2 s-1", 1500),
        ("2 m^2 s^(-1)", "m2 s-1", 2),
        ("1e7 cm**2/s", "m2 s-1", 1000),
        ("1e-6 1/s", "s-1", 1e-6),
        ("1.D3", "m2 s-1", 1000),
    ],
)
def test_a_typed_quantity_has_its_value(text, unit, value):
    assert quantity(text, unit, "it") == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["1 500", "1\u202f500 m2/s", "10³ m²/s", "5 10^2", "2*500", "1/2 m2/s", "3 m2/s 4", "1 500 250"]
)
def test_digits_after_a_typed_number_are_never_a_factor(text):
    with pytest.raises(ad.InputError, match="more than one number"):
        quantity(text, "m2 s-1", "κ")

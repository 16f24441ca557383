"""A setting that changes what the output means is honoured, or refused by name. A default is stated."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from tests.faults.folder import (
    CELLS,
    KAPPA,
    LINEAR,
    SHAPE,
    SOUTH,
    STEMS,
    WEST,
    diagnostics,
    fit,
    is_true,
    state,
    streamfunction,
    write_run,
)
from tests.tune.ocean import edit, write_mds


def without(*names):
    return lambda record: {name: values for name, values in streamfunction().items() if name not in names}


def test_fields_weighted_by_hfac_are_divided_by_it(tmp_path):
    def weighted(record):
        return {
            name: {"U": WEST, "V": SOUTH}.get(name[0], CELLS) * values
            for name, values in state(record).items()
        }

    folder = write_run(tmp_path / "run", weighted)
    assert not is_true(fit(folder)[0])
    diagnostics(folder, " fileFlags(1)='  h',")
    result, said = fit(folder)
    assert is_true(result) and not said and "divided by hFac" in result.attrs["assumptions"]
    edit(folder / "data", "eosType", "nonlinFreeSurf=4, eosType")
    assert "nonlinFreeSurf" in fit(folder)[1]


def test_the_phases_of_a_repeat_cycle_make_one_mean(tmp_path):
    folder = write_run(tmp_path / "run")
    for record, stem in enumerate(STEMS):
        values = np.array(list(state(record).values()))
        np.array([0.5 * values, 1.5 * values], ">f4").tofile(folder / f"{stem}.data")
        edit(folder / f"{stem}.meta", f"nrecords = [ {len(values)} ]", f"nrecords = [ {2 * len(values)} ]")
    assert is_true(fit(folder)[0])


@pytest.mark.parametrize("levels", ["levels(1:2,1)=2.,3.,", "levels(1,1)=2.,3.,"])
def test_a_set_of_some_levels_is_placed_on_them(levels, tmp_path):
    folder = write_run(tmp_path / "run", lambda record: {name: u[1:] for name, u in state(record).items()})
    diagnostics(folder, levels)
    result, _ = fit(folder, layers=1)
    assert is_true(result) and abs(result["Z"].item()) == 300


@pytest.mark.parametrize("setting", ["buoyancyRelation='OCEANICP'", "deepAtmosphere=.TRUE.", "tAlpha=2,0E-4"])
def test_a_setting_that_cannot_be_honoured_is_refused_by_name(setting, tmp_path):
    folder = write_run(tmp_path / "run")
    edit(folder / "data", "tAlpha=2.E-4", setting)
    result, said = fit(folder)
    assert result is None and setting.partition("=")[0] in said


def test_empty_values_in_a_namelist_set_nothing(tmp_path):
    folder = write_run(tmp_path / "run", without())
    (folder / "data").write_text(LINEAR.replace("2.E-4,", "2.E-4,,").replace("7.4E-4", ""))
    assert is_true(fit(folder, "gm-constant")[0])


def test_salinity_that_is_left_out_under_a_beta_is_refused(tmp_path):
    result, said = fit(write_run(tmp_path / "run", without("SALT")), "gm-constant")
    assert result is None and "has no salinity" in said


def test_teos_10_is_printed_and_stored(tmp_path, capsys):
    (folder := write_run(tmp_path / "run", without())).joinpath("data").unlink()
    assert main(["invert", str(folder), "--closure", "gm-constant", "-o", str(tmp_path / "k.nc")]) == 0
    assert (
        "TEOS-10" in capsys.readouterr().out
        and "TEOS-10" in ad.open_result(tmp_path / "k.nc").attrs["assumptions"]
    )


def test_gm_uses_the_flux_that_the_user_names(tmp_path):
    def with_another(record):
        fields = state(record)
        for name, axis, opening in (("U", 2, WEST), ("V", 1, SOUTH)):
            theta = fields["THETA"]
            eddy = fields[f"{name}VELTH"] - fields[f"{name}VEL"] * (theta + np.roll(theta, 1, axis)) / 2
            fields[f"{name}THMASS"] = opening * (fields[f"{name}VELTH"] + eddy)
        return fields

    folder = write_run(tmp_path / "run", with_another)
    edit(folder / "data", "7.4E-4", "0.")
    named = ad.ReadOptions(variables={"uq": "UTHMASS", "vq": "VTHMASS"})
    assert is_true(fit(folder, "gm-constant")[0])
    assert fit(folder, "gm-constant", reading=named)[0]["kappa_mean"].item() == pytest.approx(
        2 * KAPPA, rel=0.01
    )


def test_resume_notices_a_changed_namelist(tmp_path, monkeypatch):
    folder, output = write_run(tmp_path / "run"), tmp_path / "k.nc"
    with monkeypatch.context() as patched:
        patched.setattr("adjointdiag._measure.jobs.checkpoint.Checkpoint.discard", lambda self: None)
        assert is_true(fit(folder, output=output)[0])
    diagnostics(folder, " fileFlags(1)='  h',")
    assert "the input has changed" in fit(folder, output=output, resume=True)[1]


def test_periodic_across_a_wall_is_refused(tmp_path):
    assert (
        "has a wall at the ends of y"
        in fit(write_run(tmp_path / "run"), reading=ad.ReadOptions(periodic="y"))[1]
    )


def test_an_unknown_variable_suggests_the_nearest(tmp_path):
    said = fit(write_run(tmp_path / "run"), tracer="THETE")[1]
    assert "THETA" in said and "hFacW" not in said


def test_a_region_across_the_seam_is_one_region():
    lon, lat = np.arange(-60.0, 21, 4), np.arange(-20.0, 21, 4)
    x, y = np.radians(np.meshgrid(lon, lat))
    q, step, dims = np.sin(2 * x) + np.cos(x + 3 * y), np.radians(4) * 6371e3, ("lat", "lon")
    east, north = (np.diff(q, axis=axis, append=np.nan) * -KAPPA / step for axis in (1, 0))
    on_faces = {"units": "K m s-1", "staggering": "east-north"}
    data = xr.Dataset(
        {
            "q": (dims, q, {"units": "K"}),
            "flux_x": (dims, east / np.cos(y), on_faces),
            "flux_y": (dims, north, on_faces),
        },
        {
            "lon": ("lon", lon % 360, {"units": "degrees_east"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
        },
    )
    assert is_true(ad.invert(data.sortby("lon"), closure="constant"))


@pytest.mark.parametrize(("model", "bits"), [("mitgcm", 32), ("mitgcm", 64), ("nemo", 32), ("mom6", 32)])
def test_an_export_has_the_runs_precision_and_scores_as_its_result(model, bits, tmp_path):
    folder = write_run(tmp_path / "run", without())
    edit(folder / "data", "eosType", f"readBinaryPrec={bits}, eosType")
    path = ad.export(ad.invert(folder, closure="gm-constant"), model, tmp_path / "out", grid=folder)
    if model == "mitgcm":
        np.testing.assert_allclose(np.fromfile(path, f">f{bits // 8}").reshape(SHAPE), KAPPA, rtol=0.01)
    assert ad.score(folder, path, gm=True)["relative_error"].max() < 0.01


def test_a_full_disk_at_a_checkpoint_loses_no_work(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    folder = write_run(tmp_path / "run")
    monkeypatch.setattr(np, "savez", full)
    result, said = fit(folder, output=tmp_path / "k.nc")
    assert is_true(result) and "No space left" in said


def test_a_set_that_is_integrated_over_depth_is_passed_over(tmp_path):
    folder = write_run(tmp_path / "run")
    write_mds(folder, "sums.0000000100", [state(0)["THETA"].sum(axis=0)], ["THETA"], (0.0, 100.0))
    diagnostics(folder, " fileName(2)='sums',", " fileFlags(2)=' I',")
    result, _ = fit(folder)
    assert is_true(result) and "integrated over depth" in result.attrs["assumptions"]

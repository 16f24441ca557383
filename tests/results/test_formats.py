"""Files that a release has written open in every later one. The samples are never edited."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._results.opening import load
from tests.synthetic import distance
from tests.tune import ocean
from tests.volumes import channel, part

pytestmark = pytest.mark.filterwarnings("ignore:.*the force function of all the time blocks")

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def sample_input():
    """From which the other samples were made."""
    return SAMPLES / "means_v1.nc"


def test_a_version_1_result_opens_whole_scores_and_draws(sample_input, tmp_path):
    path = SAMPLES / "result_v1.nc"
    result = ad.open_result(path)
    xr.testing.assert_identical(result, xr.load_dataset(path))
    assert result["converged"].dtype == bool and result["status"].item() == "converged"
    assert ad.score(sample_input, path)["relative_error"].item() == pytest.approx(
        result["relative_error"].item()
    )
    assert main(["report", str(path), "-o", str(tmp_path / "report.html")]) == 0


def test_version_1_force_functions_and_scores_open_and_agree(sample_input):
    expected = ad.force_function(sample_input, layers=2)["force_function"]
    for name in ("force_function_v1.nc", "score_v1.nc"):
        xr.testing.assert_allclose(load(SAMPLES / name)["force_function"], expected)


@pytest.mark.parametrize("name", ["c_grid_result_v1", "result_v2", "tensor_result_v2"])
def test_a_result_from_a_c_grid_opens_whole_draws_and_exports(name, tmp_path):
    path = SAMPLES / f"{name}.nc"
    xr.testing.assert_identical(ad.open_result(path), xr.load_dataset(path))
    assert main(["report", str(path), "-o", str(tmp_path / "report.html")]) == 0
    assert main(["export", str(path), "--to", "mitgcm", "-o", str(tmp_path), "--force"]) == 0


def test_version_2_files_agree_with_their_input():
    data = part(channel(), slice(0, 9), slice(0, 9), Z=[1, 2, 3])
    scored = ad.score(data, SAMPLES / "result_v2.nc")
    # The stored score is GM's, and still holds the little that it saw of the rotational flux.
    assert distance(load(SAMPLES / "score_v2.nc")["relative_error"], scored["relative_error"]) < 0.025
    expected = ad.force_function(data, layers=1, boundary="no-flux")["force_function"]
    assert distance(load(SAMPLES / "force_function_v2.nc")["force_function"], expected) < 1e-4


def test_a_file_from_a_later_release_is_refused(tmp_path):
    ad.open_result(SAMPLES / "result_v1.nc").assign_attrs(format_version=3).to_netcdf(tmp_path / "later.nc")
    with pytest.raises(ad.InputError, match="Upgrade"):
        ad.open_result(tmp_path / "later.nc")


def test_a_result_comes_back_from_its_file_unchanged(gyre_with_blocks, tmp_path):
    path = tmp_path / "result.nc"
    data = gyre_with_blocks.thin(x=4, y=4).isel(block=[0, 1, 2])
    result = ad.invert(data, closure=ad.GM(ad.Anisotropic()), roughness="auto", output=path)
    xr.testing.assert_identical(ad.open_result(path), result)
    if shutil.which("ncdump"):
        assert "kappa(interface, y, x)" in subprocess.check_output(["ncdump", "-h", path], text=True)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["bias", "prediction", "tuning"])
def test_a_file_of_tuning_opens_whole_and_draws(kind, version, tmp_path):
    path = SAMPLES / f"{kind}_v{version}.nc"
    xr.testing.assert_identical(ad.open_result(path), xr.load_dataset(path))
    assert main(["report", str(path), "-o", str(tmp_path / "report.html")]) == 0
    assert main(["export", str(path), "--to", "nemo", "-o", str(tmp_path)]) == (0 if kind == "tuning" else 2)
    ad.open_result(path).assign_attrs(format_version=3).to_netcdf(tmp_path / "later.nc")
    with pytest.raises(ad.InputError, match="Upgrade"):
        ad.open_result(tmp_path / "later.nc")


@pytest.mark.parametrize("version", [1, 2])
def test_a_journal_of_each_version_resumes(version, tmp_path):
    """Its one round failed, so there is no run to keep with it."""
    first = ocean.write_run(tmp_path / "first")
    work = shutil.copytree(SAMPLES / f"work_v{version}", tmp_path / "work")
    wanted = ocean.climatology(*ocean.state(lat=ocean.LAT + 1))
    with pytest.warns(ad.ConvergenceWarning):
        result = ad.tune(first, wanted, run="exit 1", rounds=2, work=work)
    assert result.round_outcome.values.tolist() == ["failed", "failed"]
    assert (work / "round_2").exists() and not (work / "round_1").exists()


def test_a_version_1_work_folder_keeps_its_runs_although_the_target_is_now_averaged_otherwise(tmp_path):
    first, work = ocean.write_run(tmp_path / "first"), tmp_path / "work"
    wanted = ad.predict(first, 1500.0)[["temperature", "salinity"]]
    options = {"closure": "constant", "rounds": 1, "work": work}
    made = ad.tune(first, wanted, run=lambda folder: ocean.simulate(first, folder), **options)
    rounds = json.loads((work / "journal.json").read_text())["rounds"]
    old = json.dumps({"format_version": 1, "identity": "of other averages", "rounds": rounds})

    (work / "journal.json").write_text(old)
    with pytest.raises(ad.InputError, match="another run, target or options"):
        ad.tune(first, wanted, run="exit 1", upper_bound=1100, **options)
    xr.testing.assert_allclose(ad.tune(first, wanted, run="exit 1", **options), made)
    (work / "journal.json").write_text(old)
    ocean.edit(first / "data", "viscAh", "cg2dMaxIters=3, viscAh")
    with pytest.raises(ad.InputError, match="cg2dmaxiters in data"):
        ad.tune(first, wanted, run="exit 1", **options)


def test_a_result_with_a_shared_constant_opens_whole_and_draws(tmp_path):
    result = ad.open_result(path := SAMPLES / "shared_result_v2.nc")
    xr.testing.assert_identical(result, xr.load_dataset(path))
    assert result.attrs["varies"] == "none" and result["parameter_alpha"] > 0
    assert main(["report", str(path), "-o", str(tmp_path / "report.html")]) == 0


@pytest.mark.parametrize(
    ("name", "shown"), [("sensitivity_v2", "raised by 25%"), ("tuning_v2_constants", "standard error")]
)
def test_the_stored_constants_open_and_are_reported(name, shown, tmp_path):
    stored = ad.open_result(path := SAMPLES / f"{name}.nc")
    assert stored["constant_before"].sel(setting="GM_background_K") == 1000
    ad.report(path, tmp_path / "report.html")
    assert shown in (tmp_path / "report.html").read_text()

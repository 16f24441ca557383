"""Files that a release has written open in every later one. The samples are never edited."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._fitting import checkpoint
from adjointdiag._results.dataset import load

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


def test_a_version_1_job_checkpoint_opens_whole():
    piece = checkpoint.read(SAMPLES / "job_v1.npz")
    np.testing.assert_array_equal(piece["kappa"], ad.open_result(SAMPLES / "result_v1.nc")["kappa"])
    assert piece["status"].item() == "converged"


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

"""The cases that go beyond the paper, on a coarse mesh."""

import numpy as np
import pytest

import adjointdiag as ad
from cases import _common, bounded_gm, plugins, rank_closures, sampling_noise, twin_experiment
from tests.synthetic import distance


@pytest.fixture(autouse=True)
def _no_reports(monkeypatch):
    """They take longer than the inversions, and have tests of their own."""
    monkeypatch.setattr(_common, "write_report", lambda *_, **__: None)
    monkeypatch.setattr("adjointdiag._results.drawing.report.write_report", lambda *_, **__: None)


def test_the_twin_is_recovered_where_the_local_ratio_fails(tmp_path):
    twin = twin_experiment.run(tmp_path, coarsen=2)["twin"]
    assert distance(twin["kappa"], twin["planted"]) < 0.01
    assert distance(twin["local"], twin["planted"]) > 5
    assert (tmp_path / "twin.png").exists()


def test_the_plugin_norm_moves_the_mismatch_out_of_quiet_water(tmp_path):
    results = plugins.run(tmp_path, coarsen=8, roughness=300)
    assert all(result["converged"].all() for result in results.values())

    def share_in_quiet_water(result):
        squares = result["cell_area"] * (result["force_function_fit"] - result["force_function"]) ** 2
        return (squares / (1 + result["eddy_energy"] / 0.01)).sum(["x", "y"]) / squares.sum(["x", "y"])

    assert (share_in_quiet_water(results["QuietWater"]) < share_in_quiet_water(results["L2"])).all()


def test_the_bound_and_the_square_agree_that_the_lower_interface_is_not_zero(tmp_path):
    bounded, pos = bounded_gm.run(tmp_path, coarsen=8, roughness=300).values()
    assert bounded["converged"].all() and pos["converged"].all()
    assert bounded["kappa"].min() == 0 and (bounded["kappa_mean"] > 350).all()
    np.testing.assert_allclose(pos["kappa_mean"], bounded["kappa_mean"], rtol=0.15, equal_nan=False)
    assert np.corrcoef(bounded["kappa"].values.ravel(), pos["kappa"].values.ravel())[0, 1] > 0.95


def test_fits_flatter_themselves_and_auto_does_better_out_of_sample(tmp_path):
    results = sampling_noise.run(tmp_path, coarsen=8, roughness=1000)
    assert all((result["test_error"] > result["relative_error"]).all() for result in results.values())
    assert (gains := results["auto"]["test_error"] / results["gen"]["test_error"]).max(skipna=False) < 1
    assert gains[0] < 0.75
    assert "| The mean PV diffusivity is positive | " in (tmp_path / "significance.md").read_text()


def test_a_field_outranks_a_constant_in_both_families(tmp_path):
    ranking = rank_closures.run(tmp_path, coarsen=16)
    assert ranking["converged"].all() and ranking.attrs["ranked_by"] == "test_error"
    for field, constant in (
        ("GEN", "Constant"),
        ("GM(GEN)", "GM(Constant)"),
        ("GM(GEOMETRIC field)", "GM(GEOMETRIC)"),
    ):
        assert ranking["rank"].sel(closure=field) < ranking["rank"].sel(closure=constant)
    assert ad.open_result(tmp_path / "gm-geometric.nc")["xi"].std(["x", "y"]).max() < 1e-12

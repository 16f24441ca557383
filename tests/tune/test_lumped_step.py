"""`tune` and `predict` on lumps."""

import pytest

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag.data import CHANNEL, COARSE_CHANNEL
from tests.tune import ocean


def test_a_step_on_lumps_gains_on_the_runs_own_cells_too(tmp_path):
    output = tmp_path / "tuned.nc"
    assert (
        main(["tune", str(COARSE_CHANNEL), "--target", str(CHANNEL), "--lump", "2", "-o", str(output)]) == 0
    )
    tuned = ad.open_result(output)
    assert "lumps of 2 × 2 × 1" in tuned.attrs["assumptions"]
    judged = ad.predict(COARSE_CHANNEL, tuned, CHANNEL)
    assert judged["bias_rms_after"].item() < 0.85 * judged["bias_rms"].item()


def test_kappa_may_vary_on_lumps_of_levels(tmp_path, monkeypatch):
    monkeypatch.setattr("adjointdiag._tune.dynamics.lumped._MOST_LEVELS", 4)
    tuned = ad.tune(COARSE_CHANNEL, CHANNEL, lump=2, progress=False)
    assert "2 × 2 × 2" in tuned.attrs["assumptions"] and tuned["converged"]
    judged = ad.predict(COARSE_CHANNEL, tuned, CHANNEL)
    assert judged["bias_rms_after"].item() < judged["bias_rms"].item()


@pytest.mark.parametrize("lump", [0, -1, 2.5, 99, True, "2"])
def test_a_lump_that_the_grid_cannot_have_is_refused(lump, tmp_path):
    with pytest.raises(ad.InputError, match="--lump must be a whole number from 1 to 2"):
        ad.predict(ocean.write_run(tmp_path / "run"), 900, lump=lump)


@pytest.mark.parametrize(("available", "remedy"), [(5e7, "larger --lump"), (5e6, "Use a larger machine")])
def test_a_problem_that_will_not_fit_is_refused_with_what_to_do(available, remedy, monkeypatch):
    monkeypatch.setattr("adjointdiag._input.limits.available_memory", lambda: available)
    with pytest.raises(ad.InputError, match=remedy):
        ad.predict(COARSE_CHANNEL, 600)

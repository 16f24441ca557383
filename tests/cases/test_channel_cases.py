"""The cases that start from the eddying channel."""

from functools import partial

import numpy as np
import pytest

from cases import _common, channel, coarse_model, schemes, tracers

pytestmark = pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    """They have tests of their own."""
    monkeypatch.setattr(_common, "write_report", lambda *_, **__: None)
    for name in ("save_kappa", "save_mismatch", "save_statistics"):
        monkeypatch.setattr(_common.figures, name, lambda *_: None)


def test_kappa_beats_the_best_constant_on_unseen_years(tmp_path):
    result = channel.run(tmp_path, layers=[2, 6])["channel"]
    assert (result["unseen_years"] < 0.8 * result["best_constant"]).all()
    assert (tmp_path / "ratio.png").stat().st_size > 10_000


def test_the_coarse_model_gets_a_positive_kappa_on_its_own_grid(tmp_path):
    result = coarse_model.run(tmp_path)["gm"]
    written = np.fromfile(tmp_path / "kappa.bin", ">f4").reshape(8, 19, 32)
    assert result["converged"].all() and written.min() >= 0 and 300 < np.median(written) < 1000


def test_the_tensor_predicts_an_unseen_tracers_flux_better_than_the_pseudo_inverse(tmp_path):
    result = tracers.run(tmp_path, layers=[4])["tensor"]
    assert np.log(
        result["left_out_flux_error"] / result["plain_pointwise_flux_error"]
    ).values.mean() < np.log(0.85)


def test_a_constant_for_each_depth_beats_every_scheme_and_a_decay_ranks_below_one_constant(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(schemes.ad, "compare", partial(_without_files, schemes.ad.compare))
    ranking = schemes.run(tmp_path)
    assert ranking["converged"].all() and ranking["free_parameters"].round(6).values.tolist() == [7] + [1] * 6
    assert ranking["rank_worst"][0] == 1
    assert ranking["rank_best"].sel(closure="GM(Decay)") > ranking["rank_worst"].sel(
        closure="GM(one constant)"
    )


def _without_files(compare, *given, output, **options):
    return compare(*given, **options)

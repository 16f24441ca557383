"""Error bars from the fit's own factor, against those of refits."""

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._measure.fitting import fit, resampling
from adjointdiag.data import CHANNEL, THREE_LAYER

pytestmark = pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")


@pytest.fixture
def refits(monkeypatch):
    names, refit = [], resampling.refit
    monkeypatch.setattr(resampling, "refit", lambda *given: names.append(given[2].name) or refit(*given))
    return names


@pytest.mark.parametrize(
    "options", [{}, {"closure": "gm"}, {"closure": "mixing-length"}, {"closure": "constant"}], ids=str
)
def test_they_agree_with_refits_and_need_none(options, refits, monkeypatch):
    quick = ad.invert(CHANNEL, layers=3, **options)
    assert not any("less block" in name for name in refits)
    monkeypatch.setattr(fit, "with_the_factor", lambda *_: {})
    slow = ad.invert(CHANNEL, layers=3, **options)
    assert sum("less block" in name for name in refits) == 5
    ours, theirs = (each["kappa_standard_error"].fillna(0) for each in (quick, slow))
    assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs)
    for name, tolerance in {
        "kappa_mean_standard_error": 0.1,
        "test_error": 0.02,
        "sampling_noise": 1e-6,
    }.items():
        np.testing.assert_allclose(quick[name], slow[name], rtol=tolerance)


def test_a_bound_or_a_kappa_that_fits_the_noise_is_fitted_again(refits):
    ad.invert(CHANNEL, layers=3, lower_bound=0, resolution="6cells")
    assert len(refits) == 7
    ad.invert(THREE_LAYER, layers=2, resolution="3cells", boundary="no-flux")
    assert len(refits) == 17

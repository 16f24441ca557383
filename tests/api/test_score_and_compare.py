import csv

import numpy as np
import pytest

import adjointdiag as ad
from tests.synthetic import planted, square, twin

pytestmark = pytest.mark.filterwarnings("ignore:.*roughness 40 cannot be reached")


@pytest.mark.parametrize("coarsen", [1, 3])
@pytest.mark.parametrize(
    "closure",
    [ad.GEN(), ad.POS(), ad.MixingLength(), ad.Skew(), ad.Anisotropic(), ad.GM(ad.GEOMETRIC()), ad.GM()],
    ids=lambda closure: closure.name,
)
def test_a_result_scores_its_own_error_on_its_own_data(gyre, tmp_path, closure, coarsen):
    gyre["mask"] = np.hypot(gyre["x"] - 2e6, gyre["y"] - 1e6) > 4e5
    gyre = gyre.isel(y=slice(None, None, -1))
    layers = None if isinstance(closure, ad.GM) else [1, 3]
    result = ad.invert(
        gyre, closure=closure, roughness=40, layers=layers, coarsen=coarsen, output=tmp_path / "r.nc"
    )
    scored = ad.score(gyre, tmp_path / "r.nc")
    np.testing.assert_array_equal(scored["layer"], result["layer"])
    np.testing.assert_allclose(scored["relative_error"], result["relative_error"], rtol=1e-9)


def test_an_edited_result_is_scored_as_edited(gyre):
    result = ad.invert(gyre, closure=ad.POS(), roughness=100, layers=2)
    result["kappa"] *= 0
    assert ad.score(gyre, result)["relative_error"].item() == pytest.approx(1)


def test_a_users_own_field_is_scored_in_its_own_units_and_order():
    data = twin(32)
    truth = data["q"].copy(data=1e4 * planted(*square(32)[1:])).assign_attrs(units="cm2/s").transpose()
    assert ad.score(data, truth)["relative_error"].item() < 2e-3
    assert ad.score(data, 0)["relative_error"].item() == 1


def test_a_region_cuts_the_users_field_too():
    data = twin(32)
    truth = data["q"].copy(data=planted(*square(32)[1:])).assign_attrs(units="m2/s")
    box = {"x": slice(2e5, 8e5), "y": slice(1e5, 9e5)}
    scored = ad.score(data, truth, reading=ad.ReadOptions(region=(2e5, 8e5, 1e5, 9e5)))
    assert scored["relative_error"].item() == ad.score(data.sel(box), truth.sel(box))["relative_error"].item()


def test_what_cannot_be_scored_is_refused(gyre):
    result = ad.invert(gyre, roughness=100, layers=2)
    holed = result["kappa"].where(result["x"] > 0)
    for kappa, options, complaint in [
        (result, {"layers": 1}, "no layer 1"),
        (holed, {}, "missing at 33 wet nodes"),
        (holed.fillna(-999), {}, "missing at 33 wet nodes"),
        (result.isel(x=slice(5, None)), {}, "does not cover"),
        (result.drop_vars("kappa"), {}, "no variable called kappa"),
        (result["kappa"].assign_attrs(units="m"), {}, "m2"),
        (np.nan, {}, "finite"),
    ]:
        with pytest.raises(ad.InputError, match=complaint):
            ad.score(gyre, kappa, **options)


def test_compare_puts_the_true_closure_first_and_writes_it_all(tmp_path):
    class Formula(ad.Closure):
        name = "=1+1"
        controls = (ad.Control(scalar=True),)

        def diffusivity(self, xi, fields):
            return xi * fields["eddy_energy"]

    energy = twin(24)["eddy_energy"].values
    first, second = twin(24, lambda s, t: 1e5 * energy), twin(24, lambda s, t: 1.01e5 * energy)
    ranking = ad.compare(first, [ad.Constant(), Formula(), ad.Constant()], test=second, output=tmp_path)
    assert ranking["closure"].values.tolist() == ["=1+1", "Constant", "Constant #2", "one constant"]
    assert ranking.attrs["ranked_by"] == "test_error"
    assert ranking["score"][0] == pytest.approx(0.01, rel=0.2)
    with (tmp_path / "ranking.csv").open() as file:
        assert [row["closure"] for row in csv.DictReader(file)][:3] == ["'=1+1", "Constant", "Constant #2"]
    assert len(list(tmp_path.glob("*.nc"))) == 4 and (tmp_path / "report.html").exists()


def test_gm_closures_rank_among_themselves_and_a_flagged_one_comes_last(gyre):
    with pytest.warns(ad.ConvergenceWarning):
        ranking = ad.compare(gyre, [ad.GM(ad.Constant()), ad.GEN(), ad.Constant()], coarsen=4)
    assert ranking["closure"].values.tolist() == [
        "Constant",
        "one constant",
        "GEN",
        "GM(Constant)",
        "GM(one constant)",
    ]
    assert ranking["rank"].values.tolist() == [1, 2, 3, 1, 2]
    assert ranking.attrs["ranked_by"] == "relative_error"


def test_levels_are_matched_by_depth_and_never_silently_by_position(gyre):
    gyre = gyre.assign_coords(layer=("layer", [10.0, 100.0, 1000.0], {"units": "m"}))
    result = ad.invert(gyre, roughness=100)
    errors, upside_down = result["relative_error"].values, gyre.isel(layer=slice(None, None, -1))
    own = (
        upside_down["q"]
        .copy(data=result["kappa"].values[::-1])
        .assign_attrs(units="m2/s")
        .expand_dims("time")
    )
    np.testing.assert_allclose(ad.score(gyre, own)["relative_error"], errors)
    np.testing.assert_allclose(ad.score(upside_down, result)["relative_error"], errors[::-1])
    np.testing.assert_allclose(ad.score(upside_down, result.sel(layer=1))["relative_error"], errors[0])
    with pytest.raises(ad.InputError, match="no level of κ"):
        ad.score(gyre, own.assign_coords(layer=[5.0, 6.0, 7.0]))
    tested = ad.invert(gyre, test=upside_down, roughness=100)
    np.testing.assert_allclose(tested["test_error"], errors)


def test_a_closure_that_cannot_be_fitted_comes_last_and_loses_no_other(gyre, tmp_path):
    gyre["eddy_energy"][:, 5, 5] = np.nan
    with pytest.warns(ad.InputWarning, match="TimeScale could not be fitted: eddy_energy is missing"):
        ranking = ad.compare(gyre, [ad.TimeScale(), ad.Constant()], layers=2, output=tmp_path)
    assert ranking["closure"].values.tolist() == ["Constant", "one constant", "TimeScale"]
    assert ranking["converged"].values.tolist() == [True, True, False]
    assert "TimeScale" in (tmp_path / "report.html").read_text()

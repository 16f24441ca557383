"""Twin experiments with known noise."""

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from scipy.ndimage import gaussian_filter

import adjointdiag as ad
from adjointdiag._input.means import in_blocks, time_mean
from adjointdiag._input.ocean import open_ocean
from tests.synthetic import SIDE, dataset, distance, planted, square, twin

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*the force function of all the time blocks", "ignore:.*look like land"
)

CELLS, BLOCKS = 24, 6
CLEAN = twin(CELLS)


def noisy(seed, noise=2e-4, durations=(1.0,) * BLOCKS):
    """Independent blocks of flux about the planted one; a longer block is quieter."""
    random, data = np.random.default_rng(seed), CLEAN.drop_vars("eddy_energy")
    duration = xr.DataArray(list(durations), dims="block", attrs={"units": "s"})
    data = data.assign(block_duration=duration, block_q=data["q"].expand_dims(block=len(durations)))
    for axis, velocity in ("xu", "yv"):
        clean = data[f"flux_{axis}"]
        errors = gaussian_filter(random.standard_normal(data["block_q"].shape), (0, 1, 1))
        blocks = clean + noise * data["block_q"].copy(data=errors) / duration**0.5
        data[f"block_flux_{axis}"] = blocks.transpose("block", ...).assign_attrs(clean.attrs)
        data[f"flux_{axis}"] = blocks.weighted(duration).mean("block").assign_attrs(clean.attrs)
        data[f"block_{velocity}"] = xr.zeros_like(data["block_q"]).assign_attrs(units="m s-1")
    return data


@pytest.mark.parametrize(
    "durations", [(1.0,) * BLOCKS, (1.0, 2.0, 1.0, 3.0, 1.0, 2.0)], ids=["equal", "unequal"]
)
def test_the_error_bars_cover_the_truth_at_their_stated_rate(durations):
    truth, covered, means, noises = planted(*square(CELLS)[1:]), [], [], []
    exact = ad.force_function(CLEAN)["force_function"]
    for seed in range(20):
        result = ad.invert(noisy(seed, 3e-3, durations), epsilon=1e6)
        error = result["kappa_standard_error"]
        width = scipy.stats.t.ppf(0.95, error.attrs["degrees_of_freedom"])
        covered.append(float((abs(result["kappa"] - truth) < width * error).mean()))
        means.append((result["kappa_mean"].item() - 1000, result["kappa_mean_standard_error"].item()))
        noises.append((distance(result["force_function"], exact), result["sampling_noise"].item()))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.04)
    for actual, stated in (np.sqrt(np.mean(np.square(pairs), axis=0)) for pairs in (means, noises)):
        assert stated == pytest.approx(actual, rel=0.35)


@pytest.mark.parametrize("evidence", ["a second data set", "time blocks"])
def test_auto_is_within_a_tenth_of_the_best_error_that_any_epsilon_gives(evidence):
    data, others = noisy(0, 3e-3), [noisy(seed, 3e-3).drop_dims("block") for seed in (1, 2, 3)]

    def error(result):
        return np.mean([ad.score(other, result)["relative_error"].item() for other in others])

    plain = data.drop_dims("block")
    options = {"data": data} if evidence == "time blocks" else {"data": plain, "test": noisy(4, 3e-3)}
    chosen = ad.invert(**options, roughness="auto")
    errors = [
        error(ad.invert(plain, epsilon=epsilon, uncertainty=False)) for epsilon in np.logspace(3, 12, 19)
    ]
    assert error(chosen) < 1.1 * min(errors) < min(errors[0], errors[-1])
    assert 0 < int(chosen["sweep_test_error"].argmin("trial").item()) < chosen.sizes["trial"] - 1


def test_auto_takes_the_smooth_end_of_a_plateau():
    """A bound that the truth breaks leaves an error that no roughness removes."""
    first, second = (noisy(seed, 1e-4).drop_dims("block") for seed in (0, 1))
    result = ad.invert(first, test=second, roughness="auto", lower_bound=900).squeeze()
    best = result.isel(trial=int(result["sweep_test_error"].argmin("trial")))
    assert "flat over a wide range" in result["message"].item()
    assert result["epsilon"] > 30 * best["sweep_epsilon"]
    assert result["test_error"] < 1.011 * best["sweep_test_error"]


def test_auto_says_what_it_needs(gyre):
    with pytest.raises(ad.InputError, match=r"--test.*time\s+blocks"):
        ad.invert(gyre, roughness="auto")


def test_a_second_data_set_gives_the_error_out_of_sample_and_the_noise():
    first, second = (noisy(seed, 3e-3).drop_dims("block") for seed in (0, 1))
    rough, smooth = (ad.invert(first, test=second, epsilon=epsilon) for epsilon in (1e4, 1e12))
    assert rough["test_error"].item() == pytest.approx(ad.score(second, rough)["relative_error"].item())
    apart = distance(ad.force_function(second)["force_function"], rough["force_function"])
    assert rough["sampling_noise"].item() == pytest.approx(apart / 2**0.5, rel=0.05)
    assert rough["below_noise"].item() and not smooth["below_noise"].item()


@pytest.mark.parametrize("closure", [ad.POS(), ad.GM()], ids=["POS", "GM"])
def test_error_bars_are_those_of_separate_inversions(gyre_with_blocks, closure):

    data = gyre_with_blocks.isel(block=[0, 1, 2], x=slice(None, None, 2), y=slice(None, None, 2))
    layers = None if isinstance(closure, ad.GM) else 2
    result, kappas = ad.invert(data, closure=closure, layers=layers, roughness=60), []
    for pair in ([0, 1], [0, 2], [1, 2]):
        part = time_mean(in_blocks(open_ocean(data), pair))
        means = {name: part[name].values for name in ("q", "psi", "flux_x", "flux_y")}
        means |= {name: part[name].values[:2] for name in ("stress_x", "stress_y")}
        merged = data.drop_dims("block")
        for name, values in means.items():
            merged[name] = merged[name].copy(data=np.array(values))
        kappas.append(
            ad.invert(merged, closure=closure, layers=layers, epsilon=float(result["epsilon"][0]))["kappa"]
        )
    assert distance(result["kappa_standard_error"], 2**0.5 * np.std(kappas, axis=0)) < 0.02


def test_the_resolution_length_counts_the_degrees_of_freedom(gyre):
    epsilon, options = 1e-4, {"layer": 2}
    result = ad.invert(gyre, layers=2, epsilon=epsilon)

    def hessian(epsilon):
        problem = ad.Problem(gyre, epsilon=epsilon, **options)
        problem.reduced_functional.derivative()
        return np.array(
            [problem.reduced_functional.hessian(problem.control(unit)) for unit in np.eye(33 * 33)]
        )

    whole = hessian(epsilon)
    exact = np.trace(np.linalg.solve(whole, 2 * whole - hessian(2 * epsilon)))
    assert float((result["cell_area"] / result["resolution_length"] ** 2).sum()) == pytest.approx(
        exact, rel=0.1
    )


def test_the_resolution_is_poor_where_the_gradient_vanishes():
    axis, s, t = square(48)
    q = np.maximum(np.hypot(s - 0.5, t - 0.5) - 0.25, 0) ** 2
    data = dataset(
        axis, axis, q=q, flux_x=-np.gradient(q, axis, axis=1), flux_y=-np.gradient(q, axis, axis=0)
    )
    smooth, rough = (ad.invert(data, epsilon=e)["resolution_length"][0, 24] / SIDE for e in (1e5, 1e1))
    # The flat disc is half the side across, and no ε resolves anything within it.
    assert [smooth[24], rough[24]] == pytest.approx([0.5, 0.5], rel=0.2)
    assert rough[5] < smooth[5] / 3 and rough[24] > 10 * rough[5]


def test_blocks_that_do_not_add_up_to_the_means_draw_a_warning():
    data = noisy(0, durations=(1.0, 1.0))
    data["flux_x"] *= 2
    with pytest.warns(ad.InputWarning, match="time blocks together differs"):
        ad.invert(data, epsilon=1e6)

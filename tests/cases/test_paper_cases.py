"""Every case of the paper on a coarse mesh, and the shipped data that they read."""

import shlex
import sys

import numpy as np
import pytest
import xarray as xr
from scipy.fft import dstn, idstn

import adjointdiag as ad
from adjointdiag._cli import build_parser, main
from cases import _common, local_diffusivity, norms, paper, resolution
from cases._comparison import claims, compare, measures
from tests.synthetic import distance

COARSEN, ROUGHNESS = 8, 300


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def results(output):
    with pytest.MonkeyPatch.context() as patch:  # these take longer than the inversions: one case draws them
        patch.setattr(_common, "write_report", lambda *_, **__: None)
        patch.setattr(_common.figures, "save_mismatch", lambda *_: None)
        patch.setattr(_common.figures, "save_statistics", lambda *_: None)
        return paper.run(output, COARSEN, ROUGHNESS)


@pytest.fixture(scope="module", params=_common.GYRES)
def gyre(request):
    return request.param


def load(gyre):
    return _common.GYRES[gyre].load()


def test_every_inversion_converges_and_is_written(results, output):
    fits = {name: result for name, result in results.items() if "kappa" in result}
    assert len(fits) == 16
    for name, result in fits.items():
        assert result.converged.all(), name
        target = ROUGHNESS * (1100 / 7500 if name.startswith("smooth") else 1)
        np.testing.assert_allclose(result.roughness, target, rtol=0.005)
        case, key = name.split("/")
        (written,) = (output / case).rglob(f"{key}.nc")
        np.testing.assert_array_equal(ad.open_result(written).kappa, result.kappa)
        assert written.with_name("kappa.png").stat().st_size > 10_000


def test_rotational_flux_moves_the_local_diffusivity_and_not_ours(results):
    before, after = results["local_diffusivity/original"], results["local_diffusivity/shifted"]
    assert measures.relative_change(before.local_kappa, after.local_kappa).min() > 50
    assert abs(after.kappa - before.kappa).max() < 1e-4 * abs(before.kappa).max()


def test_local_diffusivity_is_that_of_a_flux_down_the_gradient():
    x, y = (xr.DataArray(np.linspace(0, 1, 5), dims=name) for name in "xy")
    means = xr.Dataset(
        {"q": 3 * x + 4 * y, "flux_x": -3 * 70 + 4 + 0 * x * y, "flux_y": -4 * 70 - 3 + 0 * x * y}
    )
    np.testing.assert_allclose(local_diffusivity.local_kappa(means.assign_coords(x=x, y=y)), 70)


def test_force_functions_match_a_finite_difference_solve(results, gyre):
    means = load(gyre).astype(float)
    cells, spacing, every = means.sizes["x"] - 1, float(means.x[1]), COARSEN * _common.GYRES[gyre].stride
    symbol = 2 * (1 - np.cos(np.pi * np.arange(1, cells) / cells)) / spacing**2

    def from_stress(stress):
        return -np.diff(stress, axis=0, prepend=0, append=0) / means.thickness.values[:, None, None]

    for name, east, north in (
        ("force_function", means.flux_x.values, means.flux_y.values),
        ("buoyancy_force_function", from_stress(means.stress_x), from_stress(means.stress_y)),
    ):
        divergence = (np.gradient(east, spacing, axis=2) + np.gradient(north, spacing, axis=1))[:, 1:-1, 1:-1]
        solution = idstn(dstn(divergence, 1, axes=(1, 2)) / (symbol + symbol[:, None]), 1, axes=(1, 2))
        expected = solution[:, every - 1 :: every, every - 1 :: every]
        difference = results[f"simulation_fields/{gyre}"][name].values[:, 1:-1, 1:-1] - expected
        assert (np.linalg.norm(difference, axis=(1, 2)) < 0.05 * np.linalg.norm(expected, axis=(1, 2))).all()


@pytest.mark.parametrize("case", ["pv_diffusion", "buoyancy_mixing"])
def test_forbidding_negative_kappa_costs_accuracy(results, case, gyre):
    gen, pos = results[f"{case}/{gyre}_gen"], results[f"{case}/{gyre}_pos"]
    assert gen.kappa.min() < 0 <= pos.kappa.min()
    assert gen.relative_error.mean() < pos.relative_error.mean() < 1
    assert pos.kappa_mean.sum() > gen.kappa_mean.sum()


def test_middle_layer_mixes_pv_down_its_gradient(results):
    middle = results["pv_diffusion/three_layer_gen"].sel(layer=2)
    assert 750 / 2 < middle.kappa_mean < 750 * 2
    assert middle.relative_error < 0.2


def test_energy_closures_have_their_form(results):
    length, time = results["energy_closures/mixing_length"], results["energy_closures/time_scale"]
    assert distance(length.kappa, np.sqrt(length.eddy_energy) * length.xi) < 1e-6
    assert distance(time.kappa, time.eddy_energy * time.xi) < 1e-6


def test_the_mixing_length_is_the_papers_at_its_roughness():
    """It gives 15 to 40 km. A smoother ξ, as in the other tests here, is smaller."""
    result = ad.invert(_common.THREE_LAYER, closure="mixing-length", coarsen=2, uncertainty=False)
    assert ((result.xi_rms > 15e3) & (result.xi_rms < 40e3)).all()


def test_norm_that_stresses_small_scales_has_the_larger_l2_error(results):
    assert (results["norms/h1"].relative_error > results["norms/l2"].relative_error).all()


def test_table_holds_our_numbers_and_follows_them(results, output):
    key, statement = "pv_diffusion/three_layer_gen", "GEN, layer 2: mean about 750"
    (row,) = [line for line in (output / "comparison.md").read_text().splitlines() if statement in line]
    assert f"| {float(results[key].kappa_mean[1]):.0f} |" in row
    for mean, agrees in ((550, False), (750, True), (950, False), (np.nan, False)):
        changed = results | {key: results[key].assign(kappa_mean=("layer", [1, mean, 1]))}
        (claim,) = [c for section in compare(changed).values() for c in section if c.statement == statement]
        assert claim.agrees is agrees
    assert not claims.exceeds("", "", [2, 2], [1, 3]).agrees


def test_case_runs_from_the_command_line_and_its_results_make_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["norms", "-o", str(tmp_path), "--coarsen", "16", "--roughness", "100"])
    _common.main(norms.run)
    assert "Converged: all 3 levels" in (tmp_path / "report.html").read_text()
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == ["kappa", "mismatch", "statistics"]
    result = str(tmp_path / "l2.nc")
    assert main(["report", result, "-o", str(tmp_path / "one.html")]) == 0
    assert "Converged: all 3 levels" in (tmp_path / "one.html").read_text()
    assert main(["report", result, "-o", result]) == 2
    assert "would overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "nodes"),
    [(_common.THREE_LAYER, 257), (_common.THREE_LAYER_FINE, 513), (_common.FIVE_LAYER, 257)],
)
def test_shipped_run_is_long_level_and_records_its_commands(path, nodes):
    means = xr.open_dataset(path, decode_timedelta=False)
    assert means.q.shape[1:] == (nodes, nodes)
    assert means.averaging_days >= 5000
    energy = means.basin_energy.where(means.day > means.day[-1] - means.averaging_days, drop=True).values
    first, second = (half.mean() for half in np.array_split(energy, 2))
    assert second == pytest.approx(first, rel=0.05)
    commands = [build_parser().parse_args(shlex.split(line)[1:]) for line in means.history.splitlines()]
    assert [command.start_from for command in commands] == [
        None,
        *(command.output for command in commands[:-1]),
    ]
    assert (commands[-1].output, commands[-1].days) == (path.name, means.averaging_days)


def test_both_gyres_are_inverted_on_one_mesh_whatever_their_own(results):
    three, five = (results[f"pv_diffusion/{gyre}_gen"] for gyre in _common.GYRES)
    assert three.attrs["input"] == "three_layer_fine.nc"
    np.testing.assert_allclose([np.diff(three.x), np.diff(five.x)], COARSEN * 15e3)


def test_a_record_of_all_the_blocks_is_the_whole_run():
    means = _common.Gyre(_common.THREE_LAYER).load()
    whole, merged = (ad.force_function(data) for data in (means, resolution.record(means, list(range(8)))))
    for name in ("force_function", "buoyancy_force_function"):
        assert distance(merged[name], whole[name]) < 0.01


def test_noise_alone_is_seldom_taken_for_a_change_and_a_change_is_seen():
    value, *samples = np.random.default_rng(0).standard_normal((5, 20_000))
    assert resolution.beyond_noise(value, np.array(samples)).mean() == pytest.approx(0.01, abs=0.003)
    assert resolution.beyond_noise(value + 20, np.array(samples)).all()
    assert resolution.beyond_noise(value * np.nan, np.array(samples)).all()


def test_the_fine_run_is_set_beside_the_noise_of_the_coarse_one(tmp_path):
    resolution.run(tmp_path, coarsen=16, roughness=100)
    rows = [line for line in (tmp_path / "resolution.md").read_text().splitlines() if line.startswith("| ")]
    assert len(rows) == 1 + 44 and not any("nan" in row for row in rows)

"""One step, from runs that exist."""

import inspect
import shutil

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._solve.compat import pyadjoint
from adjointdiag._solve.tape.vector import Vector
from adjointdiag._tune import step
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.constraint import constrained
from adjointdiag._tune.controls import Controls, Exponential
from adjointdiag._tune.cost import Judge
from adjointdiag._tune.options import Options
from adjointdiag._tune.problem import Lengths, PenaltyMetric, TuningProblem
from adjointdiag._tune.response import Response
from adjointdiag._tune.run import Run
from adjointdiag._tune.target import Target, TargetOptions
from tests.tune import ocean
from tests.tune.ocean import edit

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*They are points that hFacC says are water", "ignore:No step is predicted"
)

WET = ocean.fractions()[0] > 0


class Poleward(ad.Closure):
    """Two numbers for each level."""

    controls = (
        ad.Control("middle", units="m2 s-1", scalar=True),
        ad.Control("rate", scalar=True, initial=0.0),
    )

    def diffusivity(self, xi, fields):
        return xi[0] * ad.ufl.exp(-xi[1] * (fields["y"] + 50))


@pytest.fixture(scope="module")
def tuned(first, target):
    return ad.tune(first, target)


def rerun(first, folder, kappa):
    shutil.copytree(first, folder)
    edit(folder / "data.gmredi", "&GM_PARM01", "&GM_PARM01\n GM_K3dGMFile='kappa.bin',")
    np.asarray(kappa).astype(">f4").tofile(folder / "kappa.bin")
    ocean.simulate(first, folder)
    return folder


def length(kappa):
    return np.sqrt(np.mean(np.log(np.asarray(kappa)[WET] / 1000) ** 2))


def problem_of(run, target, coefficients, closure=None, upper_bound=None, **goals):
    model = CoarseModel.of(Run.read(run, None), {})
    options = Options(coefficients, closure or Exponential(), None, upper_bound, "newton-cg")
    controls = {
        name: Controls(options.closure_of(name), model.run, options.window(model, name, 1.0, own), False)
        for name, own in options.kappa_of(model).items()
    }
    wanted = TargetOptions.of(
        dict.fromkeys(inspect.signature(ad.bias).parameters) | {"target": target} | goals
    )
    judge = Judge(
        model.run.grid,
        model.mean,
        Target.read(target, model.run, wanted),
        model.run.sections(wanted.sections),
    )
    lengths = Lengths.usual(model.run.grid)
    return model, judge, TuningProblem(Response(model, judge, options.names), controls, judge.cost, lengths)


@pytest.mark.parametrize(
    ("coefficients", "closure", "longest"),
    [
        (("gm",), Exponential(), 2e-3),
        (("redi",), Exponential(), 2e-3),
        (("vertical",), Exponential(), 1e-3),
        (("gm", "redi", "vertical"), Exponential(), 4e-3),
        (("gm", "redi"), Poleward(), 2e-2),
    ],
)
def test_the_tape_passes_taylor_tests(first, target, coefficients, closure, longest):
    bound = 3.3e-5 if coefficients == ("vertical",) else 1100.0  # so that some cells are on a shoulder
    goals = {
        "transport": {"throughflow": (50, 1), "top": (1, 0.1)},
        "section": {"top": (-0.5, -50, 9, -50, 200)},
    }
    model, judge, problem = problem_of(first, target, coefficients, closure, bound, **goals)
    random = np.random.default_rng(0)
    x = problem.start + 0.2 * random.standard_normal(problem.nodes)
    direction = random.standard_normal(problem.nodes)
    problem.record(x)
    problem.set_epsilon(1e-6)
    assert isinstance(problem.functional, pyadjoint.ReducedFunctional)
    value, slope = problem.functional(Vector(x)), problem.functional.derivative().array @ direction
    curvature = problem.functional.hessian(Vector(direction)).array @ direction
    assert value - problem.penalty.value(x) == pytest.approx(judge.of(model.predict(problem.kappa(x))))

    steps = longest / 2.0 ** np.arange(3)
    rests = np.array([problem.functional(Vector(x + h * direction)) - value - h * slope for h in steps])
    for remainder, order in ((rests, 2), (rests - steps**2 / 2 * curvature, 3)):
        assert np.log2(abs(remainder[:-1] / remainder[1:])).min() > order - 0.1


def test_a_step_moves_towards_the_planted_kappa_and_lowers_the_bias(first, target, tuned, tmp_path):
    assert tuned.status == "predicted" and tuned.converged
    assert np.corrcoef(np.log(tuned.kappa.values[WET]), np.log(ocean.planted_kappa()[WET]))[0, 1] > 0.8
    real = ad.bias(rerun(first, tmp_path / "next", tuned.kappa), target).bias_rms
    assert (real < 0.5 * tuned.bias_rms).all()


def test_the_prediction_in_a_step_is_that_of_predict(first, target, tuned):
    np.testing.assert_allclose(
        ad.predict(first, tuned, target).bias_rms_after, tuned.bias_rms_after, rtol=1e-9
    )


def test_both_optimisers_find_one_step(first, target, tuned):
    other = ad.tune(first, target, optimiser="newton-cg")
    assert other.converged and abs(np.log(other.kappa / tuned.kappa)).max() < 0.1


def test_noise_in_the_target_brings_more_smoothing(first, target, tuned):
    clean, random = xr.load_dataset(target), np.random.default_rng(0)
    noisy = clean.assign(theta=clean.theta.copy(data=clean.theta + random.normal(0, 0.2, ocean.SHAPE)))
    assert ad.tune(first, noisy).round_epsilon > 5 * tuned.round_epsilon


def test_a_target_that_differs_by_noise_alone_is_not_chased(first):
    random = np.random.default_rng(1)
    means = [
        ocean.climatology(*(f + random.normal(0, 0.02, ocean.SHAPE) for f in ocean.state())) for _ in range(6)
    ]
    data = xr.concat(means, xr.DataArray(360.0 * np.arange(6), dims="time", attrs={"units": "days"}))
    for variable in data.values():
        variable.attrs["cell_methods"] = "time: mean"
    with pytest.warns(ad.InputWarning, match="more than the noise"):
        assert ad.tune(first, data).status == "within noise"


def test_the_bounds_hold_in_every_cell(first, target):
    result = ad.tune(first, target, lower_bound=900, upper_bound=1200)
    assert 900 <= result.kappa.min() < 920 and 1180 < result.kappa.max() <= 1200


def test_kappa_stays_within_what_the_time_step_can_bear(run, target, tuned):
    edit(run / "data", "deltaT=21600.", "deltaT=2000000.")
    edit(run / "data.gmredi", "&GM_PARM01", "&GM_PARM01 GM_maxSlope=1.E-3,")
    dx, dy = 2 * ocean.DEGREE * np.cos(np.radians(ocean.LAT))[:, None], 2 * ocean.DEGREE
    per_kappa = np.where(WET, 2e6 * (dx**-2 + dy**-2), 0.0)
    assert (ad.tune(run, target).kappa * per_kappa).max() < 0.25 < (tuned.kappa * per_kappa).max()


def test_of_several_runs_the_best_is_the_start(first, target, tuned, tmp_path):
    better = rerun(first, tmp_path / "better", tuned.kappa)
    for runs in ([first, better], [better, first]):
        result = ad.tune(runs, target)
        assert result.attrs["input"] == "better"
        np.testing.assert_allclose(result.kappa_before, tuned.kappa, rtol=1e-6)


def test_a_step_towards_a_worse_run_is_shortened(first, target, tuned, tmp_path):
    worse = rerun(first, tmp_path / "worse", tuned.kappa)
    ocean.write_means(worse, ocean.state()[0] + 1, ocean.state()[1])
    assert length(ad.tune([first, worse], target).kappa) < 0.7 * length(tuned.kappa)


def test_a_plugin_is_tuned_within_its_own_form(first, target):
    result = ad.tune(first, target, closure=Poleward())
    assert result.converged and (result.bias_rms_after < 0.6 * result.bias_rms).all()
    rates = -np.log(result.kappa[:, 1:6]).diff("YC") / 2
    assert (rates.std(("XC", "YC")) < 1e-6).all() and 0.04 < rates[:2].mean() < 0.12  # 0.07 was planted


def test_both_coefficients_are_tuned_and_exported(first, tmp_path):
    wanted = ad.predict(first, 2000.0, coefficient="redi")[["temperature", "salinity"]]
    alone, both = (ad.tune(first, wanted, coefficient=name) for name in ("redi", "both"))
    assert 1500 < alone.kappa[:2].median() < 2500 and alone.kappa_redi.equals(alone.kappa)
    assert ad.export(alone, "mitgcm", tmp_path / "alone").name == "kappa_redi.bin"
    ad.export(both, "mitgcm", tmp_path)
    for name in ("kappa", "kappa_redi"):
        np.testing.assert_array_equal(
            np.fromfile(tmp_path / f"{name}.bin", ">f4"), both[name].astype("f4").values.ravel()
        )
    with pytest.raises(ad.InputError, match="tuned as redi"):
        ad.export(alone, "mitgcm", tmp_path, coefficient="gm")


def test_export_writes_the_precision_that_the_run_reads(run, target, tmp_path):
    edit(run / "data", "viscAh", "readBinaryPrec=64, viscAh")
    result = ad.tune(run, target)
    np.testing.assert_array_equal(
        np.fromfile(ad.export(result, "mitgcm", tmp_path), ">f8"), result.kappa.values.ravel()
    )


def test_a_step_that_did_not_converge_is_flagged_and_not_exported(first, target, tmp_path, monkeypatch):
    monkeypatch.setattr(step, "_TOLERANCE", 1e-30)
    output = str(tmp_path / "tuned.nc")
    assert main(["tune", str(first), "--target", str(target), "-o", output]) == 3
    assert main(["export", output, "--to", "mitgcm", "-o", str(tmp_path)]) == 2
    assert main(["export", output, "--to", "mitgcm", "-o", str(tmp_path), "--force"]) == 0


def test_the_report_says_what_a_tuned_kappa_is_not_and_keeps_text_as_text(tuned, tmp_path):
    ad.report(tuned.assign_attrs(input="<script>x</script>"), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "not a measurement of the eddies" in page and "<script>" not in page
    for part in (
        "Bias in salinity",
        "before, mean along x",
        "predicted, rms over depth",
        "throughflow",
        "GM&#39;s κ",
    ):
        assert part in page


def test_a_step_towards_a_run_that_blew_up_is_shortened(first, target, tuned, tmp_path):
    blown = rerun(first, tmp_path / "blown", tuned.kappa)
    ocean.write_means(blown, np.nan * ocean.state()[0], ocean.state()[1])
    with pytest.warns(ad.InputWarning, match="blown counts as a run that blew up"):
        assert length(ad.tune([first, blown], target).kappa) < 0.7 * length(tuned.kappa)


def test_of_several_runs_each_keeps_its_own_kappa(first, target, tuned, tmp_path):
    better = rerun(first, tmp_path / "better", tuned.kappa)
    result = ad.tune([first, better], target, physics={"kappa_gm": 1000})
    np.testing.assert_allclose(result.kappa_before, tuned.kappa, rtol=1e-6)


@pytest.mark.parametrize(("vary", "same_along"), [("xy", (0,)), ("z", (1, 2)), ("none", (0, 1, 2))])
def test_kappa_varies_only_as_asked_and_lowers_the_predicted_bias(first, target, vary, same_along):
    result = ad.tune(first, target, vary=vary)
    kappa = np.where(WET, result["kappa"], np.nan)
    spread = np.fmax.reduce(kappa, same_along) - np.fmin.reduce(kappa, same_along)
    assert np.nanmax(spread) < 1e-6 * np.nanmax(kappa)
    assert (np.nanstd(kappa) > 1) == (vary != "none")
    assert result["bias_rms_after"][0] < result["bias_rms"][0]


def test_a_schemes_constant_can_be_tuned(first, target):
    kappa = np.where(WET, ad.tune(first, target, closure="ebt")["kappa"], np.nan)
    assert (np.nan_to_num(np.diff(kappa, axis=0)) <= 0).all() and np.nanmean(kappa[0]) > np.nanmean(kappa[-1])


def test_the_map_of_what_is_constrained_agrees_with_a_dense_calculation(first, target):
    _, judge, problem = problem_of(first, target, ("gm", "vertical"))
    problem.set_epsilon(1e-3 * problem.no_fit)
    assert problem.nodes > 2 * 192  # so that the map does not hold every direction
    found = constrained(PenaltyMetric(problem), problem.start)

    kappa = problem.kappa(problem.start)
    response = problem.response.solve(np.diag(np.concatenate(list(kappa.values()))))
    weights = judge.cost.weights * (judge.cost.slack == 0)
    prior = problem.epsilon * problem.penalty.matrix.toarray()
    posterior = prior + response.T @ (weights[:, None] * response)
    exact = 1 - np.diag(np.linalg.inv(posterior)) / np.diag(np.linalg.inv(prior))
    for own, wanted in zip(found.values(), np.split(exact, 2), strict=True):
        assert np.linalg.norm(own - wanted) < 0.1 * np.linalg.norm(wanted)

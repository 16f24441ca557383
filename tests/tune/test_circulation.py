"""Transports, weights and the three coefficients."""

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.cost import Judge
from adjointdiag._tune.plan import Plan
from adjointdiag._tune.response import Response
from adjointdiag._tune.run import Run
from adjointdiag._tune.target import Target, TargetOptions
from tests.tune import ocean
from tests.tune.test_predict import agreement

pytestmark = pytest.mark.filterwarnings("ignore:.*This κ is too far")


def test_a_section_carries_the_flow_that_was_written(first, target):
    sections = {"whole": (2, -61, 2, -39), "top": "2,-61,2,-39,100"}
    found = ad.bias(first, target, section=sections)["transport_before"]
    rows = (ocean.fractions()[1] == 1).all(axis=2).sum(axis=1)
    levels = 0.05 * np.exp(-ocean.DEPTH / 700) * ocean.DZ * rows * 2 * ocean.DEGREE / 1e6
    wanted = [levels.sum(), levels.sum(), levels[0]]
    np.testing.assert_allclose(found.sel(transport=["throughflow", *sections]), wanted, rtol=1e-3)


def test_a_transport_is_held_unless_it_is_given_a_value(first, target):
    def throughflow(result):
        return [result[f"transport_{key}"].sel(transport="throughflow").item() for key in ("before", "after")]

    before, held = throughflow(ad.tune(first, target))
    assert held == pytest.approx(before, rel=0.05)
    after = throughflow(ad.tune(first, target, transport={"throughflow": (1.06 * before, 0.002 * before)}))[1]
    assert 1.03 * before < after < 1.06 * before and held < 1.03 * before


def test_only_the_water_with_weight_counts(first, target):
    whole, south = ad.bias(first, target), np.broadcast_to((ocean.LAT < -50)[:, None], ocean.SHAPE)
    wanted = (whole.temperature_bias**2).weighted((whole.volume * south).fillna(0)).mean() ** 0.5
    for options in ({"weight": 3.0 * south}, {"region": (0, 16, -60, -50)}):
        assert ad.bias(first, target, **options).bias_rms[0] == pytest.approx(wanted.item())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"section": {"dry": (100, 0, 110, 0)}}, "no water"),
        ({"section": {"short": (1, 2, 3)}}, "cannot read the section"),
        ({"transport": {"amoc": "17+-1"}}, "no transport called amoc"),
        ({"transport": {"throughflow": "17+-0"}}, "positive error"),
        ({"weight": np.full(ocean.SHAPE, -1.0)}, "negative"),
        ({"weight": np.zeros(ocean.SHAPE)}, "all zero"),
        ({"region": (100, 110, 0, 10)}, "is dry"),
        ({"lower_bound": 900, "upper_bound": 800}, "must be above"),
        ({"resolution": "fine"}, "auto or a length"),
    ],
)
def test_bad_input_is_refused_before_any_run(first, target, tmp_path, options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.tune(first, target, run=lambda folder: pytest.fail("it ran"), work=tmp_path / "work", **options)


def test_a_program_that_cannot_read_a_coefficient_is_refused_with_its_build_option(first, target, tmp_path):
    program = tmp_path / "mitgcmuv"
    program.write_bytes(b"\x7fELF\0CONFIG_CHECK: diffKrFile is set but never used.\0")
    program.chmod(0o755)
    with pytest.raises(ad.InputError, match="ALLOW_3D_DIFFKR"):
        ad.tune(first, target, coefficient="all", run=str(program), work=tmp_path / "work")


def test_a_planted_vertical_diffusivity_is_found_and_exported(first, tmp_path):
    wanted = ad.predict(first, 6e-5, coefficient="vertical")[["temperature", "salinity"]]
    result = ad.tune(first, wanted, coefficient="vertical")
    assert result.kappa_vertical[1:].median() == pytest.approx(6e-5, rel=0.15)
    written = np.fromfile(ad.export(result, "mitgcm", tmp_path), ">f4")
    np.testing.assert_array_equal(written, result.kappa_vertical.astype("f4").values.ravel())


def test_the_report_shows_the_circulation_and_the_baseline(first, target, tmp_path):
    tuned, page = str(tmp_path / "tuned.nc"), tmp_path / "page.html"
    given = ["--coefficient", "gm", "--coefficient", "vertical", "--resolution", "600km,400m"]
    assert main(["tune", str(first), "--target", str(target), *given, "-o", tuned]) == 0
    assert ad.open_result(tuned).round_length_along == 6e5
    assert main(["report", tuned, "-o", str(page)]) == 0
    for part in ("verturning", "vertical diffusivity", "constants", "left out", "change of forcing"):
        assert part in page.read_text()


@pytest.mark.parametrize("lump", [1, 2])
def test_each_transport_of_the_globe_has_the_slope_that_the_step_uses(globe, lump):
    run = Run.read(globe / "run_1000", None)
    model = CoarseModel.of(run, {}, Plan.of(run, lump))
    target = Target.read(globe / "levitus.nc", run, TargetOptions())
    judge = Judge(run.grid, model.mean, target, run.sections({"equator": (150.0, 1.0, 290.0, 1.0, 300.0)}))
    assert {"amoc", "drake", "atlantic-heat", "equator"} <= judge.sections.keys()
    count, random = len(judge.sections), np.random.default_rng(0)
    for name in ("gm", "redi", "vertical"):
        kappa = model.physics.kappa(name)
        change = 1e-3 * kappa * random.random(run.grid.size)
        observed = Response(model, judge, [name])
        slope = observed.solve(change)
        found = judge.observe(model.predict({name: kappa + change})) - observed.now
        np.testing.assert_allclose(found[-count:], slope[-count:], rtol=0.01)
        rows = np.pad(random.random(count), (len(slope) - count, 0))
        assert observed.solve_adjoint(rows) @ change == pytest.approx(rows @ slope, rel=1e-4)


def test_the_change_under_three_coefficients_is_predicted_in_the_real_globe(globe):
    before, after = (CoarseModel.of(Run.read(globe / name, None), {}) for name in ("run_1000", "run_mixing"))
    predicted = before.predict({name: after.physics.kappa(name) for name in ("gm", "redi", "vertical")})
    changes = (
        each.tracers["temperature"] - before.mean.tracers["temperature"] for each in (predicted, after.mean)
    )
    assert agreement(*changes, before.run.grid.volume)[0] > 0.6


def test_a_run_that_moves_a_held_transport_counts_as_worse(first, target, tmp_path):
    def faster(folder):
        ocean.simulate(first, folder)
        for path in folder.glob("state.*.data"):
            fields = np.fromfile(path, ">f4").reshape(4, -1)
            (fields * np.array([1, 1, 1.055, 1])[:, None]).astype(">f4").tofile(path)

    with pytest.warns(ad.ConvergenceWarning):
        result = ad.tune(first, target, run=faster, rounds=1, work=tmp_path)
    assert (result.round_bias_rms < 0.5 * result.bias_rms).all()
    assert result.status == "not improved" and "moved throughflow" in result.attrs["remarks"]

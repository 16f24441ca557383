"""Runs whose κ depends on the flow, and the models' own constants."""

import shutil

import f90nml
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._models.quoted import with_setting
from adjointdiag._results.export.tuned import coefficients_of
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.run import Run
from tests.tune import ocean
from tests.tune.ocean import edit
from tests.tune.test_settings import SAMPLES, needs_samples, nemo  # noqa: F401

BOTH = ["GM_background_K", "diffKrT"]


def given(folder):
    """The constants, as another reader than ours finds them."""
    found = {}
    for file in ("data", "data.gmredi"):
        text = (folder / file).read_text().replace(" &\n", " /\n").replace("# A", "! A")
        for group in f90nml.reads(text).values():
            found |= group
    return {name: found[name.lower()] for name in BOTH}


def stand_in(first, strength):
    """A model that responds only so strongly as is predicted, and less to a large change."""

    def mean(constants):
        own = given(first)
        felt = {
            name: own[name] * (1 + strength * np.log(value / own[name])) for name, value in constants.items()
        }
        return ad.predict(first, set=felt)[["temperature", "salinity"]]

    def model(folder):
        ocean.write_means(folder, *(np.nan_to_num(each.values) for each in mean(given(folder)).values()))

    return mean, model


@pytest.fixture(scope="module")
def twin(first, tmp_path_factory):
    mean, model = stand_in(first, 0.6)
    target, work = mean({"GM_background_K": 2000, "diffKrT": 1.5e-5}), tmp_path_factory.mktemp("twin")
    free = {"throughflow": (ad.bias(first, target).transport_before.item(), 1e3)}
    options = {"constant": ["gm_background_k", "diffKrT"], "transport": free, "run": model, "work": work}
    return ad.tune(first, target, **options), target, options


def test_a_twin_recovers_its_constants_although_the_linear_model_errs(twin):
    tuned, truth = twin[0], np.array([2000, 1.5e-5])
    assert tuned.status == "improved" and list(tuned.setting) == BOTH and "kappa" not in tuned
    np.testing.assert_allclose(tuned.constant, truth, rtol=0.1)
    np.testing.assert_allclose(tuned.constant_before, [1000, 3e-5])
    assert abs(tuned.round_constant[0] / truth - 1).max() > 0.2
    assert (abs(tuned.constant - truth) < 3 * tuned.constant_standard_error).all()
    assert (tuned.constant_standard_error < 0.3 * truth).all()


def test_the_rounds_resume_without_a_run(first, twin):
    tuned, target, options = twin
    again = ad.tune(first, target, **options | {"run": lambda folder: pytest.fail("it ran again")})
    np.testing.assert_array_equal(again.constant, tuned.constant)


def test_runs_made_by_hand_may_differ_in_the_constants_that_are_tuned(first, twin):
    tuned, target, options = twin
    runs = [first, options["work"] / "round_1"]
    step = ad.tune(runs, target, constant=BOTH, transport=options["transport"])
    np.testing.assert_allclose(step.constant, tuned.round_constant[1], rtol=0.02)
    with pytest.raises(ad.InputError, match="differ in more than κ: in diffkrt"):
        ad.tune(runs, target)


def test_export_prints_the_lines_and_the_report_has_the_table(twin, tmp_path, capsys):
    twin[0].to_netcdf(stored := tmp_path / "tuned.nc")
    assert main(["export", str(stored), "--to", "mitgcm"]) == 0
    said = capsys.readouterr().out
    assert f"under &GM_PARM01:\n GM_background_K={twin[0].constant[0].item():.6E}," in said
    assert main(["export", str(stored), "--to", "mom6"]) == 2
    ad.report(stored, tmp_path / "report.html")
    assert "standard error" in (tmp_path / "report.html").read_text()


def test_setting_a_background_is_predicting_for_that_kappa(run):
    edit(run / "data.gmredi", "GM_taper", "GM_isopycK=500., GM_taper")
    assert main(["predict", str(run), "--set", "gm_background_k = 1.5D3"]) == 0
    by_name, by_value = ad.predict(run, set={"GM_background_K": "1.5D3"}), ad.predict(run, 1500.0)
    np.testing.assert_allclose(by_name.temperature_change, by_value.temperature_change, atol=1e-10)


def test_a_constant_that_does_nothing_to_the_target_is_left_alone(run):
    edit(run / "data.gmredi", "GM_taper", "GM_isopycK=500., GM_taper")
    ocean.write_means(run, ocean.state()[0], np.full(ocean.SHAPE, 35.0))  # so Redi has nothing to mix
    wanted = ad.predict(run, set={"diffKrT": 6e-5})[["temperature"]]
    tuned = ad.tune(run, wanted, constant=["GM_isopycK", "diffKrT"])
    assert tuned.constant[0] == 500 and tuned.constant[1] == pytest.approx(6e-5, rel=0.05)
    assert "does not determine GM_isopycK" in tuned.attrs["remarks"]


def test_the_error_of_an_untried_constant_allows_for_another_pattern_of_response(run):
    predicted = ad.predict(run, set={"diffKrT": 4.5e-5})
    change, volume = predicted.temperature_change, predicted.volume.fillna(0)
    other = change.copy(data=np.random.default_rng(0).standard_normal(change.shape))
    other *= float((change**2).weighted(volume).mean()) ** 0.5
    wanted = predicted[["temperature"]].copy(deep=True)
    wanted["temperature"].values += (0.9 * other - 0.6 * change).values  # as large, and correlated at 0.4
    tuned = ad.tune(run, wanted, constant="diffKrT", transport={"throughflow": (0, 1e6)})
    miss = abs(tuned.constant.item() - 4.5e-5)
    assert miss > 0.5e-5 and 0.3 < miss / tuned.constant_standard_error.item() < 2


def test_a_constant_beside_a_field_takes_up_its_own_part(run):
    wanted = ad.predict(run, ocean.planted_kappa(), set={"diffKrT": 7e-5})[["temperature", "salinity"]]
    tuned = ad.tune(run, wanted, constant="diffKrT", coefficient="gm")
    assert tuned.constant.item() == pytest.approx(7e-5, rel=0.25) and tuned.kappa.std() > 100
    np.testing.assert_allclose(ad.predict(run, tuned, wanted).bias_rms_after, tuned.bias_rms_after, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constant": "GM_Visbeck_alpha"}, "Those that it uses are GM_background_K, diffKrT"),
        ({"constant": "diffKrT", "coefficient": "all"}, "takes the place of diffKrT"),
        ({"constant": "diffKrT", "upper_bound": 1e-4}, "on a field"),
    ],
)
def test_a_constant_that_cannot_be_tuned_is_refused(first, target, options, message):
    with pytest.raises(ad.InputError, match=message):
        ad.tune(first, target, **options)


@pytest.mark.parametrize("value", ["-1", "1,5", "nan", "1 500"])
def test_a_value_that_is_no_number_is_refused(first, value):
    with pytest.raises(ad.InputError, match="a number of 0 or more"):
        ad.predict(first, set={"diffKrT": value})


@pytest.mark.parametrize(
    "text",
    ["&A k = 1.e3, j=2 /", "&A\n! k=7\n K=1 ! k=8\n j=2,\n/", "&B k=5 /\n&A j=2 /", "&A j=2, k=1, k=3 /"],
)
def test_a_setting_is_changed_in_its_own_group_alone(text):
    found = f90nml.reads(with_setting(text, "a", "k", "4.0"))
    assert dict(found["a"]) == {"k": 4.0, "j": 2}
    assert found.get("b", {"k": 5})["k"] == 5


def with_visbeck(run, *kappas):
    edit(run / "data.gmredi", "GM_taper", "GM_Visbeck_alpha=0.01, GM_taper")
    for k, kappa in enumerate(kappas):
        length, step = 10 * ocean.YEAR / len(kappas), (k + 1) * 14400 // len(kappas)
        values = [np.full(ocean.SHAPE[1:], kappa)]
        ocean.write_mds(run, f"visbeck.{step:010d}", values, ["GM_VisbK"], (k * length, (k + 1) * length))
    return run


def test_a_scheme_whose_kappa_was_not_saved_names_the_diagnostic(run):
    with pytest.raises(ad.InputError, match=r"Add GM_VisbK to data\.diagnostics"):
        ad.sensitivity(with_visbeck(run))


def test_a_field_is_a_background_to_the_scheme_and_nothing_counts_twice(run, target, tmp_path):
    with_visbeck(run, 100.0, 300.0)  # of which the second is that of the time that is averaged
    unchanged = ad.predict(run, 1000.0)
    assert unchanged.change_rms == 0 and np.allclose(unchanged.kappa_before, 1300)
    tuned = ad.tune(
        run, ad.predict(run, 1500.0)[["temperature", "salinity"]], closure="constant", vary="none"
    )
    assert tuned.kappa.mean() == pytest.approx(1500, rel=0.1)


@pytest.mark.parametrize(("saved", "gained"), [(1000.0, 1000), (2000.0, 500), (2500.0, 0)])
def test_a_scheme_rises_only_to_its_cap(run, saved, gained):
    options = {"run": with_visbeck(run, saved, saved), "physics": {"gm_feedback": 0}}
    edit(run / "data.gmredi", "GM_taper", "GM_isoFac_calcK=0., GM_taper")
    ours = ad.predict(**options, set={"GM_Visbeck_alpha": 0.02}).change_rms
    assert ours / ad.predict(**options, kappa=2000.0).change_rms == pytest.approx(gained / 1000, abs=0.03)


def test_a_constant_is_fitted_through_its_cap(run):
    with_visbeck(run, *[np.linspace(1000, 2400, ocean.NX)] * 2)
    wanted = ad.predict(run, set={"GM_Visbeck_alpha": 0.018})[["temperature", "salinity"]]
    assert ad.tune(run, wanted, constant="GM_Visbeck_alpha").constant.item() == pytest.approx(0.018, rel=0.05)


def test_under_kpp_the_levels_that_set_its_floor_keep_their_diffusivity(run):
    edit(run / "data.pkg", "useGM", "useKPP=.TRUE., useGM")
    wanted = ad.predict(run, np.array([3e-5, 3e-5, 7e-5, 3e-5]), coefficient="vertical")[
        ["temperature", "salinity"]
    ]
    kappa = ad.tune(run, wanted, coefficient="vertical").kappa_vertical
    assert np.allclose(kappa[[0, 1, -1]], 3e-5, rtol=1e-6, atol=0) and kappa[2].mean() > 4e-5


def test_a_saved_vertical_diffusivity_is_used(run):
    for k in range(2):
        interval = k * 5 * ocean.YEAR, (k + 1) * 5 * ocean.YEAR
        ocean.write_mds(
            run, f"kpp.{7200 * (k + 1):010d}", [np.full(ocean.SHAPE, 1e-3 * k)], ["KPPdiffT"], interval
        )
    assert np.nanmean(ocean.physics(run, "vertical_added")[0]) == pytest.approx(1e-3 - 3e-5)


def test_each_row_of_a_sensitivity_is_a_prediction(first, target, tmp_path, capsys):
    stored = tmp_path / "sensitivity.nc"
    assert main(["sensitivity", str(first), "--target", str(target), "-o", str(stored)]) == 0
    assert "throughflow, Sv" in capsys.readouterr().out
    row = ad.open_result(stored).sel(setting="diffKrT")
    one = ad.predict(first, None, target, set={"diffKrT": 3.75e-5})
    np.testing.assert_allclose(row.bias_rms_after, one.bias_rms_after)
    assert row.transport_after.item() == pytest.approx(
        one.transport_after.sel(transport="throughflow").item()
    )
    ad.report(stored, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 4


def agreement(prediction):
    """The correlation of the predicted change with the real one, and the ratio of their sizes."""
    ours, real = prediction.temperature_change, -prediction.temperature_bias
    own, both, theirs = (
        x.weighted(prediction.volume.fillna(0)).mean() for x in (ours**2, ours * real, real**2)
    )
    return both / (own * theirs) ** 0.5, (own / theirs) ** 0.5


@needs_samples
def test_visbecks_feedback_is_that_of_the_real_model():
    runs = {
        "run": SAMPLES / "channel/visbeck_6",
        "target": SAMPLES / "channel/visbeck_9",
        "target_last": "6years",
    }
    correlation, size = agreement(ad.predict(**runs, set={"GM_Visbeck_alpha": 0.009}))
    assert correlation > 0.95 and 0.8 < size < 1.35
    assert agreement(ad.predict(**runs, set={"GM_Visbeck_alpha": 0.009}, physics={"gm_feedback": 0}))[1] > 1.5


@needs_samples
@pytest.mark.parametrize(
    ("run", "truth"), [("constant", "truth_last_year"), ("hybrid_constant", "hybrid_truth")]
)
def test_the_change_in_the_real_mom6_is_predicted(run, truth):
    twin = SAMPLES / "mom6/twin"
    kappa = xr.load_dataset(twin / "truth/INPUT/khth_true.nc").khth.values
    correlation, size = agreement(ad.predict(twin / run, kappa, twin / truth))
    assert correlation > 0.75 and 0.8 < size < 1.2


@needs_samples
@pytest.mark.parametrize(
    ("run", "name"), [("meke", "MEKE_KHTH_FAC"), ("visbeck", "KHTH_SLOPE_CFF"), ("ebt", "KHTH")]
)
def test_mom6s_constant_accounts_for_the_kappa_that_it_saved(run, name):
    folder = SAMPLES / "mom6/twin/short" / run
    model = CoarseModel.of(Run.read(folder, None), {})
    saved = xr.load_dataset(folder / "ocean_mean.nc", decode_times=False).KHTH_t[-1].values
    ours = model.run.grid.as_field(model.settings.constants[name].parts["gm"])
    assert np.nanmedian(ours[:4] / saved[:4]) == pytest.approx(1, abs=0.1)


@needs_samples
def test_a_round_of_mom6_overrides_the_constant(tmp_path):
    run = shutil.copytree(SAMPLES / "mom6/twin/short/meke", tmp_path / "run", copy_function=shutil.copyfile)
    with pytest.warns(ad.ConvergenceWarning, match="freezes the pattern"):
        wanted = ad.predict(run, set={"MEKE_KHTH_FAC": 1.5})[["temperature", "salinity"]]
    with pytest.warns(ad.ConvergenceWarning):
        ad.tune(run, wanted, constant="MEKE_KHTH_FAC", run="false", rounds=1, work=tmp_path / "work")
    line = (tmp_path / "work/round_1/MOM_override").read_text().splitlines()[-1]
    assert line.startswith("#override MEKE_KHTH_FAC = ") and float(line.split()[-1]) == pytest.approx(
        1.5, rel=0.02
    )


@needs_samples
def test_a_round_of_nemo_has_its_inputs_its_kappa_and_its_constants(nemo, tmp_path):  # noqa: F811
    (nemo / "ocean.output").write_text("of the first run")
    first, folder = Run.read(nemo, None), tmp_path / "next"
    folder.mkdir()
    tuned = ad.predict(nemo, 700.0, set={"rn_avt0": 2e-5}, lump=3)
    first.setup.prepare(folder, coefficients_of(tuned.assign_attrs(bits=32)), {"rn_avt0": 2e-5})
    assert {path.name for path in folder.glob("*grid*")} | {
        path.name for path in folder.glob("ocean*")
    } == set()
    settings = f90nml.read(folder / "namelist_cfg")
    assert settings["namtra_eiv"]["nn_aei_ijk_t"] == -20 and settings["namzdf"]["rn_avt0"] == 2e-5
    assert np.allclose(xr.load_dataset(folder / "eddy_induced_velocity_2D.nc").aeiu, 700)


@needs_samples
@pytest.mark.parametrize(
    ("speed", "expected"), [(0.01, [600, 1000, 1000]), (0.02, [600, 1400, 2000]), (0.03, [600, 1400, 3000])]
)
def test_under_treguiers_scheme_the_velocity_scale_moves_only_the_cap(nemo, speed, expected):  # noqa: F811
    edit(nemo / "namelist_cfg", "nn_aei_ijk_t = 20", "nn_aei_ijk_t = 21")
    with pytest.raises(ad.InputError, match="Add aeiu_2d and aeiv_2d"):
        ad.predict(nemo, set={"rn_Ue": speed})
    for face in "uv":
        means = xr.load_dataset(file := next(nemo.glob(f"*grid_{face.upper()}.nc")), decode_cf=False)
        kappa = np.broadcast_to(np.repeat([600.0, 1400.0, 2000.0], [11, 10, 11]), (1, 22, 32))
        means.assign({f"aei{face}_2d": (("time_counter", "y", "x"), kappa)}).to_netcdf(file)
    model = CoarseModel.of(Run.read(nemo, None), {})
    change = model.acting_changes(model.changes({"rn_Ue": np.full(model.run.grid.size, speed)}))["gm"]
    found = model.run.grid.as_field(model.physics.acting("gm") + change)[0, 10, [5, 16, 27]]
    np.testing.assert_allclose(found, expected, rtol=0.01)

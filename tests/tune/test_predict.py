"""Predictions agree with runs of the real models, and take their settings from those runs."""

import shutil

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.dynamics import transports
from adjointdiag._tune.run import Run
from adjointdiag.data import CHANNEL, COARSE_CHANNEL
from tests.tune import ocean
from tests.tune.ocean import edit

pytestmark = pytest.mark.filterwarnings("ignore:.*This κ is too far", "ignore:Unlimited dimension")


def agreement(predicted, real, weights):
    """The correlation, and the ratio of the sizes."""
    assert np.isfinite(predicted + real).all()
    sizes = np.sqrt([weights @ predicted**2, weights @ real**2])
    return (weights * predicted) @ real / sizes.prod(), sizes[0] / sizes[1]


def model_of(data, **physics):
    return CoarseModel.of(Run.read(data, None), physics)


@pytest.fixture(scope="module")
def channel():
    return model_of(COARSE_CHANNEL)


@pytest.mark.parametrize(("name", "least"), [("coarse_750", 0.95), ("coarse_round1", 0.85)])
def test_the_change_in_mitgcms_channel_is_predicted(channel, name, least):
    real, grid = xr.load_dataset(ocean.DATA / "channel_runs.nc").sel(run=name), channel.run.grid
    predicted = channel.predict({"gm": grid.in_cells(real.kappa.values)})
    before = channel.mean.tracers["temperature"]
    change = predicted.tracers["temperature"] - before, grid.in_cells(real.THETA.values) - before
    correlation, size = agreement(*change, grid.volume)
    assert correlation > least and 0.8 < size < 1.25

    velocity = np.stack([np.roll(real.UVELMASS, -1, 2), np.roll(real.VVELMASS, -1, 1)], axis=1)
    flow = grid.on_faces(velocity * grid.level_thickness[:, None, None, None]) * grid.face_width
    change = (predicted.transport - channel.mean.transport, flow - channel.mean.transport) / grid.face_area
    assert agreement(*change, grid.face_area)[0] > 0.7


def test_the_change_in_the_globe_is_predicted(globe):
    predicted = ad.predict(globe / "run_1000", globe / "run_round1" / "kappa.bin")
    real = ad.bias(globe / "run_round1", predicted[["temperature", "salinity"]])
    wet = predicted.volume.notnull().values
    for name in ("temperature", "salinity"):
        change = predicted[f"{name}_change"].values[wet]
        assert (
            agreement(change, change + real[f"{name}_bias"].values[wet], predicted.volume.values[wet])[0]
            > 0.75
        )


def test_a_result_of_invert_is_judged_as_the_file_that_export_makes_of_it(tmp_path):
    fitted = ad.invert(
        CHANNEL, closure="gm", onto=COARSE_CHANNEL, lower_bound=0, layers=range(2, 7), uncertainty=False
    )
    result = ad.predict(COARSE_CHANNEL, fitted, CHANNEL)
    exported = np.fromfile(ad.export(fitted, "mitgcm", tmp_path), ">f4").reshape(8, 20, 32)
    wet = result.volume.notnull().values
    np.testing.assert_allclose(result.kappa.values[wet], exported[wet], rtol=1e-3, atol=0.5)
    assert result.bias_rms_after > result.bias_rms  # as MITgcm finds


def test_the_runs_own_kappa_changes_nothing(first):
    result = ad.predict(first, "1e3")
    wet = ocean.fractions()[0] > 0
    np.testing.assert_allclose(result.temperature, np.where(wet, ocean.state()[0], np.nan), rtol=1e-6)
    assert result.in_range and result.change_rms == 0


def test_each_form_of_one_kappa_gives_one_prediction(first, tmp_path):
    kappa = ocean.planted_kappa().astype("f4")
    expected = ad.predict(first, kappa)
    for bits in (4, 8):
        kappa.astype(f">f{bits}").tofile(tmp_path / f"{bits}.bin")
    turned = (expected.kappa / 1e-4).assign_attrs(units="cm2 s-1")[::-1, ::-1].transpose("XC", "depth", "YC")
    turned.to_dataset(name="K").to_netcdf(tmp_path / "turned.nc")
    for form in (tmp_path / "4.bin", tmp_path / "8.bin", tmp_path / "turned.nc"):
        xr.testing.assert_allclose(ad.predict(first, form).temperature, expected.temperature, rtol=1e-9)


@pytest.mark.parametrize("kappa", [0, 100, 5000])
def test_a_kappa_far_from_the_runs_is_flagged(first, kappa, tmp_path, capsys):
    assert main(["predict", str(first), "--kappa", str(kappa), "-o", str(tmp_path / "state.nc")]) == 3
    assert "do not use this prediction" in capsys.readouterr().out
    assert not ad.open_result(tmp_path / "state.nc").in_range


@pytest.mark.parametrize(
    ("kappa", "message"),
    [
        (-5, "negative or missing"),
        (np.nan, "negative or missing"),
        (np.ones((3, 3)), "shape"),
        ("no.bin", "nor a file"),
    ],
)
def test_a_kappa_that_is_no_field_of_the_run_is_refused(first, kappa, message):
    with pytest.raises(ad.InputError, match=message):
        ad.predict(first, kappa)


def test_mitgcms_settings_are_its_own(run):
    edit(run / "data", "viscAh=5.E4,", "viscAhGrid=0.01, readBinaryPrec=64, tempAdvScheme=33,")
    edit(run / "data", "no_slip_bottom=.FALSE.,", "")
    edit(run / "data.gmredi", "'gkw91'", "'dm95', GM_bol1dFile='profile.bin', GM_isopycK=300.")
    np.array([1, 0.5, 0.25, 0.125], ">f8").tofile(run / "profile.bin")
    model = model_of(run)
    physics, level = model.physics, model.run.grid.level
    np.testing.assert_array_equal(physics.kappa_gm, 1000 * 0.5**level)
    np.testing.assert_allclose(physics.bottom_drag, 1e-3 + 2e-3 / ocean.DZ[level])
    dx, dy = 2 * ocean.DEGREE * np.cos(np.radians(model.run.field("y"))), 2 * ocean.DEGREE
    np.testing.assert_allclose(physics.viscosity, 0.01 * 2 / (dx**-2 + dy**-2) / (4 * 21600), rtol=1e-5)
    assert (physics.taper, *{*physics.max_slope}, physics.advection) == ("dm95", 0.004, "third-order")
    assert (physics.kappa_redi == 300).all() and physics.adjustment_time == 7.5 * ocean.YEAR


def test_mom6s_own_gm_flow_and_coriolis_parameter_are_reproduced():
    model, folder = model_of(ocean.DATA / "mom6"), ocean.DATA / "mom6"
    grid, mean = model.run.grid, model.mean
    own = xr.load_dataset(folder / "ocean_mean.nc", decode_times=False).isel(time=-1)
    real = grid.on_faces(np.stack([own.uhGM[:, :, 1:], own.vhGM[:, 1:]], axis=1)) / 1035
    ours = transports.eddy_transport(grid, mean, model.physics.kappa_gm, model.physics)
    correlation, size = agreement(ours, real, np.ones(len(real)))
    assert correlation > 0.95 and 0.8 < size < 1.25
    corners = xr.load_dataset(folder / "ocean_static.nc", decode_times=False).Coriolis.values[:, 3]
    np.testing.assert_allclose(
        mean.coriolis, grid.in_cells((corners[1:] + corners[:-1])[:, None] / 2), rtol=1e-6
    )


def test_mom6s_overrides_and_sponge_are_read(tmp_path):
    folder = shutil.copytree(ocean.DATA / "mom6", tmp_path / "run")
    edit(
        folder / "MOM_override",
        "KHTH = 800.0",
        "KHTH = 800.0 ! m2/s\n#override KD = 2.5D-5\n/* KHTH_MAX = 3 */",
    )
    (folder / "INPUT").mkdir()
    rates = np.where(np.arange(10)[:, None] == 9, 1e-6, np.zeros((10, 12)))
    xr.Dataset({"Idamp": (("y", "x"), rates)}).to_netcdf(folder / "INPUT" / "channel.nc")
    model = model_of(folder)
    assert (model.physics.vertical_diffusivity == 2.5e-5).all() and (model.physics.kappa_gm == 800).all()
    np.testing.assert_array_equal(model.physics.salinity_sponge, model.run.grid.in_cells(rates))


def test_any_other_model_takes_options_and_prints_what_it_assumes(tmp_path, capsys):
    means = xr.load_dataset(ocean.DATA / "basin.averages.nc", decode_times=False).isel(Time=-1, drop=True)
    means[["temp", "salt", "u", "v"]].drop_attrs(deep=False).to_netcdf(tmp_path / "means.nc")
    command = ["predict", str(tmp_path / "means.nc"), "--kappa", "1500", "--periodic", "x"]
    assert main(command) == 2
    assert "--physics kappa_gm=" in capsys.readouterr().err
    assert main([*command, "--physics", "kappa_gm=1000", "--physics", "sst_restoring=10 days"]) == 0
    said = capsys.readouterr().out
    assert "sst_restoring = 8.64e+05 s, from --physics" in said
    for name in ("viscosity", "bottom_drag", "vertical_diffusivity", "adjustment_time"):
        assert f"--physics {name}=VALUE" in said
    assert "TEOS-10" in said


@pytest.mark.parametrize(
    ("physics", "message"),
    [
        ({"viscocity": 1}, "Did you mean viscosity"),
        ({"viscosity": -1}, "negative"),
        ({"sst_restoring": "3 km"}, "must be in s"),
        ({"time_step": 0}, "cannot be 0"),
        ({"taper": "steep"}, "one of"),
        ({"no_slip": "perhaps"}, "true or false"),
    ],
)
def test_a_wrong_setting_is_named(first, physics, message):
    with pytest.raises(ad.InputError, match=message):
        ad.predict(first, 900, physics=physics)


def test_a_kappa_is_placed_by_its_coordinates_whatever_their_names(first):
    kappa = ocean.climatology(ocean.planted_kappa(), ocean.planted_kappa()).theta.drop_attrs(deep=False)
    xr.testing.assert_equal(ad.predict(first, kappa[::-1, ::-1]).kappa, ad.predict(first, kappa.values).kappa)
    for moved in (kappa.assign_coords(lat=kappa.lat + 100), kappa.assign_coords(depth=2 * kappa.depth)):
        with pytest.raises(ad.InputError, match=r"not on the grid|not those of"):
            ad.predict(first, moved)


def test_a_kappa_file_that_was_replaced_after_the_run_is_not_taken_for_its_own(run):
    edit(run / "data.gmredi", "&GM_PARM01", "&GM_PARM01\n GM_K3dGMFile='kappa.bin',")
    ocean.write_mds(run, "KapGM", np.full(ocean.SHAPE, 700))
    np.full(ocean.SHAPE, 2000, ">f4").tofile(run / "kappa.bin")
    ocean.write_means(run, *ocean.state())
    assert (model_of(run).physics.kappa_gm == 700).all()


def test_the_warning_of_a_flagged_prediction_points_at_the_caller(run):
    with pytest.warns((ad.ConvergenceWarning, ad.InputWarning)) as heard:
        ad.predict(run, 1e5)
    assert [each.filename for each in heard if each.category is ad.ConvergenceWarning] == [__file__]

"""Each key that a run sets is used as its model uses it, or is named."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._tune.dynamics.physics import TAPERS
from adjointdiag._tune.run import Run
from tests.tune import ocean

SAMPLES = Path(__file__).parents[3] / "shared" / "data"
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples of model output are absent")


@pytest.mark.parametrize(
    ("keys", "name", "expected"),
    [
        ("viscAhZ=2.E4, viscAhD=2.E4,", "viscosity", 2e4),
        ("viscAhMax=3.E4,", "viscosity", 3e4),
        ("diffKrS=7.E-5,", "salinity_vertical_diffusivity", 7e-5),
        ("diffKhT=300.,", "salinity_horizontal_diffusivity", 0.0),
        ("diffKrBL79surf=1.E-5, diffKrBL79deep=1.E-5,", "vertical_diffusivity", 4e-5),
        ("dTtracerLev=2*21600.,2*43200.,", "acceleration", [1, 1, 2, 2]),
    ],
)
def test_mitgcms_keys_are_used(keys, name, expected, run):
    ocean.edit(
        run / "data",
        "nIter0" if "dTtracer" in keys else "viscAr",
        keys + (" nIter0" if "dTtracer" in keys else " viscAr"),
    )
    values, said = ocean.physics(run, name)
    np.testing.assert_allclose(np.nanmean(values, axis=(1, 2)), expected)
    assert "leaves out" not in said


@pytest.mark.parametrize(
    "key", ["viscC2smag=2.2", "viscAhD=1.", "momAdvection=.FALSE.", "saltAdvScheme=33", "aNewKey=3."]
)
def test_any_other_is_named_as_it_is_spelt(key, run):
    ocean.edit(run / "data", "viscAr", f"{key}, useSmag3D=.FALSE., staggerTimeStep=.TRUE., viscAr")
    left_out = ocean.physics(run, "taper")[1].partition("settings of the run: ")[2]
    assert left_out.startswith(key.partition("=")[0]) and "," not in left_out


@pytest.mark.parametrize(("line", "taper"), [("", "none"), ("GM_taper_scheme='ldd97',", "ldd97")])
def test_the_taper_is_mitgcms(line, taper, run):
    ocean.edit(run / "data.gmredi", "GM_taper_scheme='gkw91',", line)
    assert ocean.physics(run, "taper")[0] == taper


def test_ldd97_has_the_sine_of_its_paper():
    slope, reach = np.array([1e-4, 1e-3, 2e-3]), np.full(3, 5e-4)
    ratio = TAPERS["ldd97"](slope, 4e-3, 1e-3, reach) / TAPERS["dm95"](slope, 4e-3, 1e-3, reach)
    np.testing.assert_allclose(ratio, [1, 0.5, (1 + np.sin(np.pi * (0.25 - 0.5))) / 2])


@pytest.fixture
def mom6(tmp_path):
    return shutil.copytree(ocean.DATA / "mom6", tmp_path / "mom6")


def overridden(folder, *lines):
    with (folder / "MOM_override").open("a") as file:
        file.writelines(f"#override {line}\n" for line in lines)
    return folder


@pytest.mark.parametrize(
    ("lines", "name", "expected"),
    [
        (["KHTH_MIN = 900."], "kappa_gm", 900),
        (["KH_ETA_CONST = 50."], "gm_added", 50),
        (["KHTR = 10.", "KHTR_MIN = 70.", "USE_NEUTRAL_DIFFUSION = True"], "kappa_redi", 70),
        (["RESTOREBUOY = False"], "sst_restoring", 0),
        (["KD = 2e-5\nKPP%", "KD = 5.\n%KPP"], "vertical_diffusivity", 2e-5),
    ],
)
def test_mom6s_parameters_are_used(lines, name, expected, mom6):
    assert np.nanmean(ocean.physics(overridden(mom6, *lines), name)[0]) == pytest.approx(expected)


def test_mom6s_others_are_named_and_its_structure_must_be_saved(mom6):
    assert "SMAG_LAP_CONST" in ocean.physics(overridden(mom6, "SMAG_LAP_CONST = 0.15"), "taper")[1]
    with pytest.raises(ad.InputError, match="KHTH_t to diag_table"):
        ocean.physics(overridden(mom6, "KHTH_USE_EBT_STRUCT = True"), "taper")


@needs_samples
@pytest.mark.parametrize("name", ["short/cfl", "short/kheta", "short/ebt", "short/sqg"])
def test_the_kappa_that_is_read_is_the_one_that_mom6_saved(name):
    run = SAMPLES / "mom6/twin" / name
    saved = xr.load_dataset(run / "ocean_mean.nc", decode_times=False)["KHTH_u"][-1].values
    saved = (saved[1:] + saved[:-1]) / 2
    read = (
        ocean.physics(run, "kappa_gm")[0] * ocean.physics(run, "gm_structure")[0]
        + ocean.physics(run, "gm_added")[0]
    )
    on_faces = (read[..., 1:] + read[..., :-1]) / 2
    assert np.nanmean(abs(on_faces / saved[..., 1:-1] - 1)) < 0.02


@pytest.mark.parametrize("file", ["data", "MOM_input"])
@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (lambda text: text.encode("utf-8-sig"), None),
        (lambda text: text.replace("\n", "\r\n").encode(), None),
        (lambda text: text.replace("\n", "\r").encode(), None),
        (lambda text: text.replace("\n", " ! 20 °C\n").encode("latin-1"), None),
        (lambda text: text.replace("\n", "\t\n").rstrip().encode(), None),
        (lambda text: text.encode("utf-16"), "UTF-16"),
        (lambda text: text.replace("=", "=\N{NO-BREAK SPACE}").encode(), "NO-BREAK SPACE"),
        (lambda text: text.replace("E-", "E\N{MINUS SIGN}").encode(), "MINUS SIGN"),
    ],
)
def test_settings_as_editors_save_them_give_the_same_or_name_the_cause(file, saved, cause, run, mom6):
    folder = run if file == "data" else mom6
    clean = ocean.physics(folder, "taper")[1]
    (folder / file).write_bytes(saved((folder / file).read_text()))
    if cause is None:
        assert ocean.physics(folder, "taper")[1] == clean
    else:
        with pytest.raises(ad.InputError, match=cause):
            ocean.physics(folder, "taper")


def log_of(run, ending="PROGRAM MAIN: Execution ended Normally"):
    lines = [
        '// Parameter file "data"',
        "// ====",
        *(f">{line}" for line in (run / "data").read_text().splitlines()),
    ]
    (run / "output.txt").write_text("".join(f"(PID.TID 0000.0001) {line}\n" for line in lines) + ending)


def test_a_setting_that_was_changed_after_the_run_is_found_in_its_log(run, target, tmp_path):
    log_of(run)
    ad.predict(run, 1100)
    ocean.edit(run / "data", "diffKrT=3.E-5", "diffKrT=9.E-5")
    with pytest.raises(ad.InputError, match="diffkrt in data"), pytest.warns(ad.InputWarning):
        ad.tune(run, target, run="exit 1", work=tmp_path / "work")


def test_a_last_mean_that_the_log_never_reached_is_refused(run, target):
    ocean.edit(run / "data", "nIter0=0,", "nIter0=0, nTimeSteps=14400,")
    log_of(run, "")
    with pytest.raises(ad.InputError, match="did not reach its end"):
        ad.bias(run, target)


@pytest.mark.parametrize("line", ['cd "$(dirname "$0")"', "DIR={run}\ncd $DIR", "./model > {run}/output.txt"])
def test_a_job_script_that_would_write_into_the_first_run_is_refused(line, run, target, tmp_path):
    (run / "job.sh").write_text(line.format(run=run))
    with pytest.raises(ad.InputError, match="would overwrite the first run"):
        ad.tune(run, target, run=f"sh {run}/job.sh", work=tmp_path / "work")


CFG = """&namrun cn_exp = "GYRE" /
&namsbc ln_ssr = .true. /
&namsbc_ssr nn_sstr = 1 /
&namdrg_top rn_Cd0 = 9. /
&namtra_ldf ln_traldf_lap = .true., ln_traldf_iso = .true., rn_Ud = 0.03 /
&namtra_eiv ln_ldfeiv = .true., nn_aei_ijk_t = 20 /
&namdyn_ldf ln_dynldf_lap = .true., rn_Uv = 2. /
&namzdf ln_zdftke = .true. /
"""
REF = """&namtra_ldf rn_Ud = 0.01, rn_Ld = 100.e3 /
&namdrg ln_lin = .true. /
&nambbl ln_trabbl = .true. /
&nameos ln_teos10 = .true. /
"""


@pytest.fixture
def nemo(tmp_path):
    folder = shutil.copytree(SAMPLES / "nemo_gyre", tmp_path / "nemo", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    (folder / "namelist_cfg").write_text(CFG)
    (folder / "namelist_ref").write_text(REF)
    return folder


@needs_samples
def test_nemos_configuration_overrules_its_reference_group_by_group(nemo):
    top = xr.load_dataset(nemo / "mesh_mask.nc", decode_times=False)["e3t_1d"][0, 0].item()
    expected = {
        "kappa_redi": 1500,
        "kappa_gm": 0.01 * 106e3,
        "viscosity": 1e4,
        "bottom_drag": 4e-4,
        "sst_restoring": top * 1035 * 3992 / 40,
    }
    run = Run.read(nemo, None)
    found = run.setup.settings(run.geometry)
    assert {name: np.mean(found[name].value) for name in expected} == pytest.approx(expected, rel=0.05)
    assert sorted(run.setup.left_out()) == ["ln_trabbl", "ln_zdftke"]
    assert run.ocean.seawater["temperature"][1] == "conservative"


@needs_samples
def test_nemos_inputs_are_not_its_output_and_its_mesh_may_be_in_pieces(nemo):
    whole, mesh = Run.read(nemo, None), xr.load_dataset(nemo / "mesh_mask.nc", decode_cf=False)
    means = xr.load_dataset(next(nemo.glob("*grid_T.nc")), decode_cf=False)
    means.assign(toce=means["toce"] + 1).to_netcdf(nemo / "initial_state_grid_T.nc")
    (nemo / "mesh_mask.nc").unlink()
    for number, start in enumerate((0, 20)):
        place = {
            "DOMAIN_number_total": 2,
            "DOMAIN_position_first": [start + 1, 1],
            "DOMAIN_size_global": [32, 22],
        }
        mesh.isel(x=slice(start, start + 20)).assign_attrs(place).to_netcdf(
            nemo / f"mesh_mask_{number:04d}.nc"
        )
    run = Run.read(nemo, None)
    np.testing.assert_array_equal(run.grid.volume, whole.grid.volume)
    np.testing.assert_array_equal(run.tracers["temperature"], whole.tracers["temperature"])
    (nemo / "mesh_mask_0001.nc").unlink()
    with pytest.raises(ad.InputError, match="2 pieces"):
        Run.read(nemo, None)


@needs_samples
@pytest.mark.parametrize(
    ("name", "levels"), [("hyb_om4diag", "z_l"), ("hyb_woa", "z_l"), ("zstar_om4diag", "z_l"), ("cfl", "zl")]
)
def test_mom6s_means_on_z_are_taken_where_its_own_layers_will_not_serve(name, levels):
    assert Run.read(SAMPLES / "mom6/twin/short" / name, None, 20 * 86400).ocean.vertical.name == levels

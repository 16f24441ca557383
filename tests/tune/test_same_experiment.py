"""A round is the first run with another κ: it reads what that run read, and writes only in its own folder."""

import os
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import f90nml
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._models import run_folder
from tests.tune import ocean
from tests.tune.ocean import edit
from tests.tune.test_loop import Model, contents, crash
from tests.tune.test_step import rerun

QUICK = {"closure": "constant", "rounds": 1, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::adjointdiag.ConvergenceWarning")


@pytest.fixture(scope="module")
def target(first):
    return ad.predict(first, 1500.0)[["temperature", "salinity"]]


def namelist(path):
    text = re.sub(r"(?m)^#.*", "", path.read_text()).replace(" &\n", " /\n")
    return {key: value for group in f90nml.reads(text).values() for key, value in group.items()}


def spelt(path, run, random):
    """A path as a user may type it into the settings of ``run``."""
    return str(
        random.choice([path, os.path.relpath(path, run), f"../{run.name}/{os.path.relpath(path, run)}"])
    )


def share(path, place, random):
    """Move a file elsewhere, and leave a link of some kind."""
    place.mkdir(exist_ok=True)
    moved = path.rename(place / path.name)
    if (kind := random.integers(3)) == 0:
        os.link(moved, path)
    else:
        path.symlink_to(moved if kind == 1 else os.path.relpath(moved, path.parent.resolve()))


def mitgcm(first, seen):
    """A model that reads and writes where MITgcm would, and opens files in place as Fortran does."""

    def model(folder):
        data, diagnostics = namelist(folder / "data"), namelist(folder / "data.diagnostics")
        seen.append([(folder / data[key]).read_text() for key in ("zonalwindfile", "bathyfile")])
        stem = folder / diagnostics.get("diagmdsdir", "") / diagnostics["filename"][0]
        ocean.write_means(stem.parent, *ocean.mean_for(first, ocean.kappa_in(folder)), name=stem.name)
        for name in (
            "output.txt",
            "pickup.ckptA.data",
            "notes",
            f"{diagnostics['stat_fname'][0]}.0000000000.txt",
        ):
            with (folder / name).open("a") as file:
                file.write("from the round")
        for grid in folder.glob("XC.*"):
            grid.write_bytes(grid.read_bytes())

    return model


@pytest.mark.parametrize("seed", range(16))
def test_whatever_the_links_and_paths_no_file_outside_the_work_folder_changes(
    first, target, seed, tmp_path, monkeypatch
):
    random, seen = np.random.default_rng(seed), []
    monkeypatch.setattr(run_folder, "LARGE", random.choice([0, 2**25]))
    run = shutil.copytree(first, tmp_path / "ocean's" / "runs" / "run", copy_function=shutil.copy)
    inputs, scratch = run.parent / "input", tmp_path / "scratch"
    for folder in (inputs, scratch):
        folder.mkdir()
    (run / "forcing").symlink_to(inputs)
    (run / "diags").symlink_to(scratch)

    def text(path):
        return "'" + spelt(path, run, random).replace("'", "''") + "'"

    files = {name: random.choice([run, inputs, run / "forcing"]) / name for name in ("wind.bin", "bathy.bin")}
    for name, path in files.items():
        path.write_text(name)
    with (run / "data").open("a") as data:
        data.write(
            f" &PARM05\n zonalWindFile={text(files['wind.bin'])},\n bathyFile={text(files['bathy.bin'])},\n "
            "&\n"
        )
    place = random.choice([run, scratch, run / "diags"])
    for path in list(run.glob("state.*")):
        path.rename(place / path.name)
    where = (
        f"diagMdsDir={text(place)},\n fileName(1)='state'"
        if seed % 2
        else f"fileName(1)={text(place / 'state')}"
    )
    statistics = text(random.choice([run, scratch]) / "dynStat")
    (run / "data.diagnostics").write_text(
        f" &DIAGNOSTICS_LIST\n {where},\n &\n &DIAG_STATIS_PARMS\n stat_fName(1)={statistics},\n &\n"
    )
    edit(run / "data.gmredi", "GM_b", "GM_K3dGMFile='kappa.bin', GM_b")
    np.full(ocean.SHAPE, 1000, ">f4").tofile(run / "kappa.bin")
    for name in ("output.txt", "pickup.ckptA.data", "notes"):
        (run / name).write_text("from the first run")
    for path in sorted(run.iterdir()):
        if path.is_file() and not path.name.startswith("state") and random.random() < 0.6:
            share(path, tmp_path / "common", random)

    before, work = contents(tmp_path), random.choice([tmp_path, scratch, run.parent]) / "work"
    result = ad.tune(run, target, run=mitgcm(first, seen), work=work, **QUICK)
    assert {path: own for path, own in contents(tmp_path).items() if work not in path.parents} == before
    assert seen == [["wind.bin", "bathy.bin"]] and result.status == "improved"
    assert (work / "round_1" / "output.txt").read_text() == "from the round"


@pytest.fixture
def mom6(tmp_path):
    run = shutil.copytree(ocean.DATA / "mom6", tmp_path / "runs" / "first", copy_function=shutil.copy)
    with (run / "MOM_override").open("a") as file:
        file.write("#override SPONGE = False\n")
    return run


def mom6_target(run):
    return ad.predict(run, 1200.0)[["temperature", "salinity"]]


def set_in_input_nml(run, **settings):
    given = f90nml.read(run / "input.nml")
    given["mom_input_nml"].update(settings)
    given.write(run / "input.nml", force=True)


@pytest.mark.parametrize("seed", range(6))
def test_mom6_finds_its_restart_and_writes_only_in_the_round(mom6, seed, tmp_path):
    random, seen = np.random.default_rng(seed), []
    start, restarts = (random.choice([mom6, mom6.parent]) / name for name in ("spun_up", "RESTART"))
    for folder in (start, restarts):
        folder.mkdir()
        (folder / "MOM.res.nc").write_text(folder.name)
    paths = {
        "restart_input_dir": start,
        "restart_output_dir": restarts,
        "output_directory": random.choice([mom6, tmp_path]),
    }
    set_in_input_nml(
        mom6, input_filename="r", **{key: f"{spelt(path, mom6, random)}/" for key, path in paths.items()}
    )
    table = (mom6 / "diag_table").read_text()
    (mom6 / "diag_table").write_text(
        table.replace('"ocean_mean"', f'"{spelt(mom6 / "ocean_mean", mom6, random)}"')
    )
    with (mom6 / "MOM_override").open("a") as file:
        file.write(f'ENERGYFILE = "{mom6}/energy"\n')

    def model(folder):
        given = f90nml.read(folder / "input.nml")["mom_input_nml"]
        seen.append((folder / given["restart_input_dir"] / "MOM.res.nc").read_text())
        names = [f"{given['restart_output_dir']}MOM.res.nc", f"{given['output_directory']}ocean.stats"]
        names += re.findall(r'"([^"]*ocean_mean)"', (folder / "diag_table").read_text())
        for name in (*names, re.findall(r'ENERGYFILE = "(.*)"', (folder / "MOM_override").read_text())[-1]):
            (folder / name).write_text("from the round")

    before, work = contents(tmp_path), tmp_path / "work"
    ad.tune(mom6, mom6_target(mom6), run=model, work=work, **QUICK)
    assert {path: own for path, own in contents(tmp_path).items() if work not in path.parents} == before
    assert seen == ["spun_up"]


def overwritten_pickup(run):
    edit(run / "data", "nIter0=0,", "nIter0=7200, pickupSuff='ckptA',")
    (run / "pickup.ckptA.data").write_text("state")
    (run / "pickup.ckptA.meta").write_text(" timeStepNumber = [ 14400 ];\n")


def next_leg(run):
    edit(run / "data", "nIter0=0,", "nIter0=14400,")
    (run / "pickup.0000014400.data").write_text("state")


def changed_redi(run):
    edit(run / "data.gmredi", "GM_b", "GM_K3dRediFile='redi.bin', GM_b")
    np.full(ocean.SHAPE, 300, ">f4").tofile(run / "redi.bin")
    ocean.write_mds(run, "KapRedi", np.full(ocean.SHAPE, 1000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (overwritten_pickup, "has overwritten it with step 14400"),
        (next_leg, "for a run from day 3600"),
        (lambda run: edit(run / "data", "nIter0=0,", "nIter0=0, nTimeSteps=7200,"), "to day 1800"),
        (
            lambda run: edit(run / "data", "nIter0=0,", "nIter0=7200,"),
            "pickup.0000007200, which is not there",
        ),
        (changed_redi, "Restore it from KapRedi"),
        (
            lambda run: (run / "job.sh").write_text(f"touch started; cd {run}; ./mitgcmuv"),
            "would overwrite the first",
        ),
        (
            lambda run: (run / "job.sh").write_text(f"#SBATCH --chdir={run}/\ntouch started"),
            "would overwrite the first",
        ),
    ],
)
def test_a_run_that_cannot_be_repeated_is_refused_before_any_round(run, target, change, message, tmp_path):
    change(run)
    with pytest.raises(ad.InputError, match=message):
        ad.tune(run, target, run="sh job.sh", work=tmp_path / "work", **QUICK)
    assert not (tmp_path / "work").exists()


@pytest.mark.parametrize(
    ("folders", "files", "message"),
    [
        (("RESTART/", "RESTART"), {"RESTART/MOM.res.nc": ""}, "its start is lost"),
        (("INPUT/", "RESTART/"), {}, "no restart files"),
        (
            ("INPUT/", "RESTART/"),
            {"INPUT/MOM.res.nc": "", "INPUT/ocean_solo.res": "4\n1 1 1 0 0 0\n1 3 2 0 0 0\n"},
            "from day 60",
        ),
        (
            ("INPUT/", "RESTART/"),
            {"INPUT/MOM.res.nc": "", "MOM_parameter_doc.all": "DT = 1.0 ! [s]"},
            "the run had 1.0",
        ),
    ],
)
def test_a_run_of_mom6_that_cannot_be_repeated_is_refused(mom6, folders, files, message, tmp_path):
    wanted = mom6_target(mom6)
    set_in_input_nml(mom6, input_filename="r", restart_input_dir=folders[0], restart_output_dir=folders[1])
    for name, text in files.items():
        (mom6 / name).parent.mkdir(exist_ok=True)
        (mom6 / name).write_text(text)
    with pytest.raises(ad.InputError, match=message), pytest.warns() if "had" in message else nullcontext():
        ad.tune(mom6, wanted, run=crash, work=tmp_path / "work", **QUICK)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda run: (run.parent / "wind.bin").write_text("stronger"), "zonalwindfile in data"),
        (lambda run: edit(run / "data", "viscAh", "cg2dMaxIters=3, viscAh"), "cg2dmaxiters in data"),
    ],
)
def test_an_input_that_changes_between_rounds_calls_or_runs_is_named(
    first, run, target, change, name, tmp_path
):
    (tmp_path / "wind.bin").write_text("wind")
    edit(run / "data", "viscAh", "zonalWindFile='../wind.bin',\n viscAh")
    (tmp_path / "other").mkdir()
    shutil.copy(tmp_path / "wind.bin", tmp_path / "other")
    other = rerun(run, tmp_path / "other" / "by_hand", np.full(ocean.SHAPE, 1200))

    def meddle(folder):
        ocean.simulate(first, folder)
        change(run)

    options = QUICK | {"rounds": 2, "work": tmp_path / "work"}
    with pytest.raises(ad.InputError, match=f"would differ from run in more than κ: in {name}"):
        ad.tune(run, target, run=Model(first, {1: meddle}), **options)
    with pytest.raises(ad.InputError, match=f"have changed since the rounds .*: {name}"):
        ad.tune(run, target, run=crash, **options)
    with pytest.raises(ad.InputError, match=f"differ in more than κ: in {name}"):
        ad.tune([run, other], target)


@pytest.mark.parametrize(
    "line",
    [
        "! GM_K3dGMFile='old.bin',",
        "# GM_K3dGMFile='old.bin',",
        "GM_Sd=1.E-3, ! was GM_K3dGMFile='old.bin'",
        "gm_k3dgmfile = ' ',",
        'GM_K3dGMFile=\n"",',
    ],
)
def test_the_new_kappa_is_set_where_the_model_reads_it(run, target, line, tmp_path):
    edit(run / "data.gmredi", " GM_b", f"{line}\n GM_b")
    (run / "data.gmredi").write_text(f"# &GM_PARM01 is below\n{(run / 'data.gmredi').read_text()}")
    ad.tune(run, target, run=crash, work=tmp_path / "work", **QUICK)
    assert namelist(tmp_path / "work/round_1/data.gmredi")["gm_k3dgmfile"] == "kappa.bin"


def test_a_round_keeps_no_log_of_its_parent(run, target, tmp_path):
    logs = "output.txt", "slurm-17.out", "job.o1234", "STDOUT.0000", "model.log", "available_diagnostics.log"
    for name in logs:
        (run / name).write_text("")
    (run / "screen").write_text("(PID.TID 0000.0001) Execution ended Normally")
    (run / "a.out").touch(0o755)
    found = []
    ad.tune(run, target, run=lambda folder: found.extend(folder.iterdir()), work=tmp_path / "work", **QUICK)
    assert {path.name for path in found} & {*logs, "screen", "a.out"} == {"a.out"}


@pytest.mark.parametrize("added", [0, 1000])
def test_the_kappa_that_mitgcm_saves_must_be_ours(first, target, added, tmp_path):
    def model(folder):
        ocean.write_mds(folder, "KapGM", ocean.kappa_in(folder) + added)
        ocean.simulate(first, folder)

    with pytest.raises(ad.InputError, match="did not use the κ") if added else nullcontext():
        assert ad.tune(first, target, run=model, work=tmp_path, **QUICK).status == "improved"


@pytest.mark.parametrize("added", [0, 300])
def test_the_kappa_that_mom6_saves_must_be_ours(mom6, added, tmp_path):
    wanted = ad.predict(mom6, np.linspace(500, 1400, 10)[:, None] * np.ones(12))[["temperature", "salinity"]]

    def model(folder: Path):
        kappa = xr.load_dataset(folder / "INPUT" / "khth.nc").khth.values
        means = xr.load_dataset(mom6 / "ocean_mean.nc", decode_times=False)
        means["thetao"][-1] = ad.predict(mom6, kappa).temperature.values
        on_faces = (np.c_[kappa[:, -1], kappa] + np.c_[kappa, kappa[:, 0]]) / 2 + added
        means.assign(KHTH_u1=(("time", "yh", "xq"), [on_faces] * means.sizes["time"])).to_netcdf(
            folder / "ocean_mean.nc"
        )
        shutil.copy(mom6 / "ocean_static.nc", folder)

    with pytest.raises(ad.InputError, match="did not use the κ") if added else nullcontext():
        assert ad.tune(mom6, wanted, run=model, rounds=1, work=tmp_path / "work").status == "improved"


@pytest.mark.parametrize(
    "setting",
    [
        "MEKE_KHTH_FAC = 1.0\nUSE_MEKE = True",
        "KHTH_SLOPE_CFF = 0.1",
        "KHTR_SLOPE_CFF = 0.1",
        "RESOLN_SCALED_KHTH = True",
    ],
)
def test_a_scheme_whose_kappa_was_not_saved_is_refused_whatever_is_given(mom6, setting):
    wanted = mom6_target(mom6)
    with (mom6 / "MOM_override").open("a") as file:
        file.write(f"{setting}\n")
    for physics in (None, {"kappa_gm": 800}):
        with pytest.raises(ad.InputError, match=setting.split()[0]) as refusal:
            ad.tune(mom6, wanted, physics=physics)
        assert "--physics" not in str(refusal.value)

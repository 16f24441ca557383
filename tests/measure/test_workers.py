"""However the levels are shared out or interrupted, the result is the same."""

import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._measure.jobs.running import width
from tests.volumes import channel, part

pytestmark = pytest.mark.filterwarnings("ignore:.*the force function of all the time blocks")

PLUGIN = """
import os, pathlib, time
import adjointdiag as ad

class Mine(ad.Closure):
    '''Leaves a line for each level that it solves, and can be made to hang or die on the last.'''

    def diffusivity(self, xi, fields):
        level = round(fields["number"].vector().max())
        if level > 1:  # it is 1 while the closure is only being looked over
            with open("solved.txt", "a") as file:
                print(level // 10, file=file)
        while level == 30 and pathlib.Path("hang").exists():
            time.sleep(0.1)
        if level == 30 and pathlib.Path("die").exists():
            while len(list(pathlib.Path().glob("*.partial/*/layer*.npz"))) < 2:
                time.sleep(0.1)
            os._exit(1)
        return xi
"""
INVERT = ["invert", "means.nc", "-o", "out.nc", "--roughness", "100", "--closure", "mine.py:Mine"]
MPIEXEC = ["mpiexec", *["--allow-run-as-root"] * (os.geteuid() == 0), "--oversubscribe"]
MPIEXEC += ["--mca", "btl", "self,vader", "-n", "3"]
SHARED = {"resolution": "3cells", "layers": [3, 4]}
ON_CELLS = {"levels": {}, "onto": {"onto": 2}, "gm": {"closure": "gm"}}


@pytest.fixture
def expected(gyre, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    gyre.assign(number=("layer", [10.0, 20.0, 30.0], {"units": "1"})).to_netcdf(tmp_path / "means.nc")
    return ad.invert(gyre, roughness=100)["kappa"]


def check(path, expected):
    xr.testing.assert_allclose(ad.open_result(path / "out.nc")["kappa"], expected, rtol=1e-12)
    assert not (path / "out.nc.partial").exists()


def test_two_jobs_give_the_result_of_one(command, expected, tmp_path):
    run = command(*INVERT, "--jobs", 2)
    assert (run.returncode, run.stderr) == (0, "")
    check(tmp_path, expected)


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs mpiexec")
def test_mpi_ranks_give_the_result_of_one_process(command, expected, tmp_path):
    run = command(*INVERT, prefix=MPIEXEC)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("Wrote") == 1
    check(tmp_path, expected)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, set_as_default=False
    ) as client:
        yield client


def test_dask_and_threads_give_the_result_of_one_process(gyre_with_blocks, client):
    class Local(ad.Closure):
        def diffusivity(self, xi, fields):
            return 2 * xi

    options = {"closure": Local(), "roughness": 100, "layers": [1, 2]}
    alone = ad.invert(gyre_with_blocks, **options)
    xr.testing.assert_identical(ad.invert(gyre_with_blocks, executor=client.get_executor(), **options), alone)
    with ThreadPoolExecutor(2) as threads:
        xr.testing.assert_identical(ad.invert(gyre_with_blocks, executor=threads, **options), alone)


@pytest.fixture(scope="module")
def on_cells(tmp_path_factory):
    """The input, and what one process makes of it. Two time means give each level several jobs."""
    path = tmp_path_factory.mktemp("cells") / "in.nc"
    part(channel(), slice(0, 18), slice(0, 18), time=[0, 1]).to_netcdf(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.InputWarning)
        return path, {name: ad.invert(path, **SHARED, **own) for name, own in ON_CELLS.items()}


def check_cells(result, alone):
    assert alone["converged"].all() and alone["kappa_standard_error"].notnull().any(["XC", "YC"]).all()
    for name in ("kappa", "kappa_standard_error", "test_error"):
        xr.testing.assert_allclose(result[name], alone[name], rtol=1e-9)


@pytest.mark.skipif(not shutil.which("mpiexec"), reason="needs mpiexec")
def test_mpi_ranks_fit_cells_coarse_grids_and_gm_as_one_process_does(on_cells, tmp_path):
    pytest.importorskip("mpi4py")
    path, alone = on_cells
    common = ["invert", str(path), "--resolution=3cells", "--layer=3", "--layer=4"]
    lines = [
        [*common, f"--output={name}.nc", *(f"--{key}={value}" for key, value in own.items())]
        for name, own in ON_CELLS.items()
    ]
    program = f"from adjointdiag._cli import main; assert not any([main(line) for line in {lines}])"
    subprocess.run([*MPIEXEC, sys.executable, "-c", program], cwd=tmp_path, env=os.environ, check=True)
    for name in ON_CELLS:
        check_cells(ad.open_result(tmp_path / f"{name}.nc"), alone[name])


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
def test_dask_workers_fit_cells_coarse_grids_and_gm_as_one_process_does(on_cells, client):
    path, alone = on_cells
    for name, own in ON_CELLS.items():
        check_cells(ad.invert(path, executor=client, **SHARED, **own), alone[name])
    assert width(client.get_executor()) == 2


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGKILL, 1), (signal.SIGKILL, 2), (signal.SIGINT, 2)])
def test_resume_does_only_the_rest(command, expected, tmp_path, stop, jobs):
    (tmp_path / "hang").touch()
    # If the tests run in the background, they and their children are set to ignore Ctrl-C.
    line = ["env", "--default-signal=INT", sys.executable, "-m", "adjointdiag", *INVERT, "--jobs", str(jobs)]
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen(line, cwd=tmp_path, env=os.environ, stderr=subprocess.PIPE, text=True)
        )
        stack.callback(process.kill)
        while len(list(tmp_path.glob("out.nc.partial/*/layer*.npz"))) < 2:
            assert process.poll() is None
            time.sleep(0.1)
        children = psutil.Process(process.pid).children()
        process.send_signal(stop)
        said = process.communicate(timeout=60)[1]  # which waits for the workers too: they hold the pipe
    assert bool(children) == (jobs > 1)
    assert stop == signal.SIGKILL or (
        process.returncode == 130 and "--resume" in said and "Traceback" not in said
    )
    assert not (tmp_path / "out.nc").exists()

    (tmp_path / "hang").unlink()
    (tmp_path / "solved.txt").unlink()
    assert command(*INVERT, "--resume").returncode == 0
    assert (tmp_path / "solved.txt").read_text().split() == ["3"]
    check(tmp_path, expected)


def test_a_dead_worker_loses_one_level_and_resume_refuses_any_change(command, expected, tmp_path):
    (tmp_path / "die").touch()
    run = command(*INVERT, "--jobs", 2)
    assert run.returncode == 3 and "a worker died" in run.stdout
    assert ad.open_result(tmp_path / "out.nc")["status"].values.tolist() == [
        "converged",
        "converged",
        "failed",
    ]
    (tmp_path / "die").unlink()

    def refusal(*more):
        run = command(*INVERT, "--resume", *more)
        assert run.returncode == 2
        return run.stderr

    assert "settings have changed" in refusal("--norm", "h1")
    (tmp_path / "mine.py").write_text(PLUGIN.replace("return xi", "return 2 * xi"))
    assert "settings have changed" in refusal()
    (tmp_path / "mine.py").write_text(PLUGIN)
    original = (tmp_path / "means.nc").rename(tmp_path / "original.nc")
    xr.load_dataset(original).roll(layer=1).to_netcdf(tmp_path / "means.nc")
    assert "input has changed" in refusal()
    original.replace(tmp_path / "means.nc")
    assert command(*INVERT, "--resume").returncode == 0
    check(tmp_path, expected)


def test_one_bad_level_and_one_dry_level_do_not_lose_the_other(gyre):
    gyre["q"][0], gyre["q"][2] = 1.0, np.nan
    with pytest.warns(ad.ConvergenceWarning, match="constant in level 1"):
        result = ad.invert(gyre, roughness=100)
    assert result["status"].values.tolist() == ["failed", "converged", "dry"]
    assert result["kappa"].notnull().all(["x", "y"]).values.tolist() == [False, True, False]

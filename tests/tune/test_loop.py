"""Rounds of runs, with a stand-in for the model."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from tests.tune import ocean
from tests.tune.ocean import edit

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*restores its temperature is unknown", "ignore:.*has no .meta"
)


class Model:
    """Runs the stand-in, but for the rounds in ``faults``, and remembers each κ."""

    def __init__(self, first, faults=None):
        self.first, self.faults, self.kappas = first, faults or {}, []

    def __call__(self, folder):
        self.kappas.append(ocean.kappa_in(folder))
        self.faults.get(len(self.kappas), lambda folder: ocean.simulate(self.first, folder))(folder)

    @property
    def lengths(self):
        return [np.sqrt(np.mean(np.log(kappa / 1000) ** 2)) for kappa in self.kappas]


def crash(folder):
    raise FloatingPointError("overflow")


def interrupt(folder):
    raise KeyboardInterrupt


FAULTS = {
    "crash": crash,
    "nothing": lambda folder: None,
    "stopped early": lambda folder: ocean.write_means(folder, *(f + 1e-3 for f in ocean.state()), count=1),
    "not finite": lambda folder: ocean.write_means(folder, np.nan * ocean.state()[0], ocean.state()[1]),
    "blown up": lambda folder: ocean.write_means(folder, 1e6 * ocean.state()[0], ocean.state()[1]),
    "worse": lambda folder: ocean.write_means(folder, ocean.state()[0] + 1, ocean.state()[1]),
}


def contents(folder):
    return {
        path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()
    }


def stand_in(first):
    return shlex.join([sys.executable, ocean.__file__, str(first)])


def test_rounds_lower_the_bias_and_leave_the_users_folder_alone(first, run, target, tmp_path):
    (tmp_path / "shared.gmredi").write_text((run / "data.gmredi").read_text())
    (run / "data.gmredi").unlink()
    (run / "data.gmredi").symlink_to(tmp_path / "shared.gmredi")
    before, model = contents(run), Model(first)
    result = ad.tune(run, target, run=model, rounds=2, work=tmp_path / "work")
    assert contents(run) == before
    assert result.status == "improved" and result.round_outcome.values.tolist() == ["better", "better"]
    assert (result.bias_rms_after < 0.2 * result.bias_rms).all()
    np.testing.assert_allclose(result.kappa, model.kappas[-1], rtol=1e-6)
    np.testing.assert_allclose(result.bias_rms_after, ad.bias(tmp_path / "work" / "round_2", target).bias_rms)


@pytest.mark.parametrize("fault", FAULTS)
def test_after_a_bad_run_the_step_is_shorter_and_from_the_same_start(first, target, tmp_path, fault):
    model = Model(first, {1: FAULTS[fault]})
    result = ad.tune(first, target, run=model, rounds=2, work=tmp_path)
    assert result.round_outcome.values.tolist() == ["worse" if fault == "worse" else "failed", "better"]
    assert model.lengths[1] < 0.7 * model.lengths[0]
    np.testing.assert_allclose(result.kappa, model.kappas[1], rtol=1e-6)


def test_kappa_is_that_of_the_best_run_and_not_of_the_last(first, target, tmp_path):
    model = Model(first, {2: FAULTS["worse"]})
    result = ad.tune(first, target, run=model, rounds=2, work=tmp_path / "work")
    np.testing.assert_allclose(result.kappa, model.kappas[0], rtol=1e-6)
    ad.report(result, tmp_path / "report.html")
    assert "temperature bias in each round" in (tmp_path / "report.html").read_text()


def test_with_no_better_run_the_result_is_flagged_and_a_mended_command_starts_afresh(first, target, tmp_path):
    command = ["tune", str(first), "--target", str(target), "--rounds", "1", "--work", str(tmp_path / "work")]
    command += ["-o", str(tmp_path / "tuned.nc"), "--run"]
    assert main([*command, "exit 1"]) == 3
    result = ad.open_result(tmp_path / "tuned.nc")
    assert result.status == "not improved" and (result.kappa == 1000).all()
    assert main([*command, stand_in(first)]) == 0


def test_it_stops_when_the_gain_is_within_the_noise(first, target, tmp_path):
    clean, random = xr.load_dataset(target), np.random.default_rng(0)
    means = [
        clean.assign(theta=clean.theta.copy(data=clean.theta + random.normal(0, 0.05, ocean.SHAPE)))
        for _ in range(5)
    ]
    noisy = xr.concat(means, xr.DataArray(360.0 * np.arange(5), dims="time", attrs={"units": "days"}))
    for variable in noisy.values():
        variable.attrs["cell_methods"] = "time: mean"
    model = Model(first)
    result = ad.tune(first, noisy, run=model, rounds=9, work=tmp_path)
    assert 1 <= len(model.kappas) < 5 and "within the noise" in result.attrs["remarks"]


def test_a_resumed_tuning_repeats_no_finished_run_and_ends_alike(first, target, tmp_path):
    whole = ad.tune(first, target, run=Model(first, {1: crash}), work=tmp_path / "whole")
    with pytest.raises(KeyboardInterrupt):
        ad.tune(first, target, run=Model(first, {1: crash, 3: interrupt}), work=tmp_path / "cut")
    model = Model(first)
    xr.testing.assert_allclose(ad.tune(first, target, run=model, work=tmp_path / "cut"), whole)
    assert len(model.kappas) == 1
    with pytest.raises(ad.InputError, match="another run, target or options"):
        ad.tune(first, target, run=model, work=tmp_path / "cut", upper_bound=2000)


def test_a_kill_loses_only_the_run_under_way(first, target, tmp_path):
    """The command also shows that the shell gets it as it was typed."""
    script = "echo \"${PWD##*/}\" '{kappa} %s' >> ../../calls; "
    script += 'test -e ../../go -o "${PWD##*/}" = round_1 || sleep 100; ' + stand_in(first)
    line = [sys.executable, "-m", "adjointdiag", "tune", first, "--target", target, "--run", script]
    line += ["--rounds", "2", "--work", "work", "-o", "tuned.nc"]
    with subprocess.Popen(line, cwd=tmp_path, env=os.environ, start_new_session=True) as process:
        calls, deadline = tmp_path / "calls", time.monotonic() + 120
        while not (calls.exists() and "round_2" in calls.read_text()):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.05)
        with pytest.raises(ad.InputError, match="another tune is at work"):
            ad.tune(first, target, run="true", work=tmp_path / "work")
        os.killpg(process.pid, signal.SIGKILL)
    (tmp_path / "go").touch()
    resumed = subprocess.run(line, cwd=tmp_path, env=os.environ, capture_output=True, text=True, check=True)
    assert calls.read_text().splitlines() == [f"round_{k} {{kappa}} %s" for k in (1, 2, 2)]
    assert "Round 2 is better" in resumed.stderr


def test_a_run_that_finished_unseen_is_not_repeated(first, target, tmp_path):
    def finish_and_die(folder):
        ocean.simulate(first, folder)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ad.tune(first, target, run=finish_and_die, rounds=1, work=tmp_path)
    assert ad.tune(first, target, run=crash, rounds=1, work=tmp_path).status == "improved"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("./no-such-model", "could not be started"),
        ("kill -TERM $$", "was killed"),
        (lambda folder: ocean.write_means(folder, *ocean.state()), "did not read its new κ"),
    ],
)
def test_a_fault_that_no_shorter_step_would_mend_stops_the_loop(first, target, tmp_path, command, message):
    with pytest.raises(ad.InputError, match=message):
        ad.tune(first, target, run=command, work=tmp_path)
    assert not (tmp_path / "round_2").exists()


def no_velocity(run):
    ocean.write_means(run, *ocean.state(), fields=ocean.FIELDS[:2])


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        (no_velocity, {}, "no mean velocity"),
        (lambda run: (run / "data.gmredi").unlink(), {}, "κ with which run was run is unknown"),
        (
            lambda run: edit(run / "data.gmredi", "GM_b", "GM_Visbeck_alpha=0.01, GM_b"),
            {},
            "GM_Visbeck_alpha",
        ),
        (lambda run: edit(run / "data.gmredi", "GM_b", "GM_K3dGMFile='k.bin', GM_b"), {}, "names k.bin"),
        (lambda run: edit(run / "data.pkg", "useGM", "useOBCS=.TRUE., useGM"), {}, "cannot be linearised"),
        (None, {"reading": ad.ReadOptions(periodic="none")}, "cannot be linearised"),
        (None, {"work": "run/work"}, "never written to"),
        (None, {"output": "run/tuned.nc"}, "never written to"),
        (None, {"output": "work/round_1.nc"}, "a name that tune needs"),
        (None, {"work": None}, "needs --work"),
        (None, {"rounds": 0}, "from 1"),
        (None, {"lower_bound": 900, "upper_bound": 800}, "must be above"),
        (None, {"lower_bound": 1e7}, "over the model's stability limit"),
        (None, {"closure": "tensor"}, "gives a tensor"),
        (None, {"closure": "mixing-length"}, "eddy_energy"),
    ],
)
def test_bad_input_is_refused_before_any_run(run, target, damage, options, message, monkeypatch):
    monkeypatch.chdir(run.parent)
    if damage:
        damage(run)
    started, before = [], contents(run)
    with pytest.raises(ad.InputError, match=message):
        ad.tune(run, target, **{"run": started.append, "work": "work"} | options)
    assert not started and contents(run) == before


def test_a_new_folder_has_the_inputs_and_none_of_the_output(first, run, target, tmp_path):
    edit(run / "data", "nIter0=0", "nIter0=720, diffKrFile='kappa.bin'")
    np.full(ocean.SHAPE, 3e-5, ">f4").tofile(run / "kappa.bin")
    for name in (
        "pickup.0000000720.data",
        "pickup.0000014400.data",
        "STDOUT.0000",
        "T.0000014400.data",
        "go.sh",
    ):
        (run / name).touch(0o555)
    with pytest.warns(ad.ConvergenceWarning):
        ad.tune(run, target, run=crash, rounds=1, work=tmp_path / "work")
    folder = tmp_path / "work" / "round_1"
    assert {path.name for path in folder.glob("[pSTs]*")} == {"pickup.0000000720.data"}
    assert (
        os.access(folder / "go.sh", os.X_OK) and (folder / "data").read_text() == (run / "data").read_text()
    )
    assert (folder / "kappa.bin").read_bytes() == (run / "kappa.bin").read_bytes()
    assert "GM_K3dGMFile='tuned_kappa.bin'" in (folder / "data.gmredi").read_text()


@pytest.mark.filterwarnings("ignore:.*SPONGE is on")
@pytest.mark.parametrize("inputs", ["INPUT", "../inputs"])
def test_mom6_is_given_a_map_that_its_parameters_name(tmp_path, inputs):
    first = shutil.copytree(ocean.DATA / "mom6", tmp_path / "first")
    edit(first / "MOM_input", '"INPUT"', f'"{inputs}"')
    (first / inputs).mkdir()
    wanted = ad.predict(first, np.linspace(500, 1400, 10)[:, None] * np.ones(12))[["temperature", "salinity"]]

    def model(folder):
        assert not (folder / "ocean_mean.nc").exists()
        for name in ("ocean_mean.nc", "ocean_static.nc"):
            shutil.copy(first / name, folder)
        kappa = ad.predict(folder, 800).kappa_before  # as its parameter files now have it
        means = xr.load_dataset(folder / "ocean_mean.nc", decode_times=False)
        means["thetao"][-1] = ad.predict(first, kappa).temperature.values
        means.to_netcdf(folder / "ocean_mean.nc")

    result = ad.tune(first, wanted, run=model, rounds=1, work=tmp_path / "work")
    assert result.status == "improved" and (result.kappa == result.kappa[0]).all()
    assert not any((first / inputs).iterdir())
    exported = xr.load_dataset(ad.export(result, "mom6", tmp_path / "export")).khth
    np.testing.assert_allclose(exported, result.kappa[0], rtol=1e-12)
    with pytest.raises(ad.InputError, match="reads no Redi"):
        ad.tune(first, wanted, coefficient="both")


def test_a_model_in_python_gets_kappa_nc_and_may_return_its_means(tmp_path):
    means = xr.load_dataset(ocean.DATA / "basin.averages.nc", decode_times=False)
    wanted = ad.predict(means, 1400.0)[["temperature", "salinity"]]

    def model(folder: Path):
        new = means.copy(deep=True)
        new["temp"][-1] = ad.predict(means, folder / "kappa.nc").temperature.values[::-1]
        return new.drop_vars(["K_gm", "K_iso"], errors="ignore")

    result = ad.tune(means, wanted, run=model, rounds=1, work=tmp_path)
    assert result.bias_rms_after[0] < 0.5 * result.bias_rms[0]
    again = ad.predict(tmp_path / "round_1" / "returned_mean.nc", 1400.0)
    np.testing.assert_allclose(again.kappa_before, result.kappa)


def test_bounds_that_shut_out_the_runs_kappa_hold_and_their_cost_is_flagged(first, target, tmp_path):
    with pytest.warns(ad.ConvergenceWarning, match="No run did better"):
        result = ad.tune(first, target, run=Model(first), rounds=1, work=tmp_path, upper_bound=500)
    assert result.kappa.max() <= 500 and "outside the bounds" in result.attrs["remarks"]


def test_a_slip_in_the_function_is_raised_and_output_that_has_gone_is_named(first, target, tmp_path):
    with pytest.raises(AttributeError):
        ad.tune(first, target, run=lambda folder: folder.missing, work=tmp_path)
    ad.tune(first, target, run=Model(first), rounds=1, work=tmp_path)
    for path in (tmp_path / "round_1").glob("state.*"):
        path.unlink()
    with pytest.raises(ad.InputError, match="had finished"):
        ad.tune(first, target, run=Model(first), work=tmp_path)

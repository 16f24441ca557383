"""Whole runs: what they write, how they resume, and what they say when they cannot go on."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from adjointdiag import InputError
from adjointdiag._cli import main
from adjointdiag._gyre import Schedule, preset, simulate
from adjointdiag._gyre.model import LayeredModel
from adjointdiag._gyre.output import round_to_bits

SAMPLES = Path(__file__).parents[1] / "samples"
GYRE, SCHEDULE = preset("three-layer", 16), Schedule(spin_up=30, days=31, blocks=3)
SMALL = ["simulate", "three-layer", "--cells", "8", "--spin-up", "4", "--days", "6"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def interrupt_at(monkeypatch, day):
    advance = LayeredModel.advance

    def interrupted(model, steps):
        advance(model, steps)
        if model.steps * model.gyre.time_step > day * 86400:
            raise KeyboardInterrupt

    monkeypatch.setattr(LayeredModel, "advance", interrupted)


@pytest.mark.parametrize("day", [22, 45])
def test_resumed_run_is_the_same_bit_for_bit(day, monkeypatch):
    whole = simulate(GYRE, SCHEDULE, "whole/means.nc", snapshots="whole/snapshots.nc")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as interrupt:
        interrupt_at(patch, day)
        simulate(GYRE, SCHEDULE, "means.nc", snapshots="snapshots.nc", checkpoint_minutes=0)
    assert "--resume" in interrupt.value.__notes__[0]
    simulate(GYRE, SCHEDULE, "means.nc", snapshots="snapshots.nc", resume=True)
    xr.testing.assert_identical(xr.load_dataset("means.nc", decode_timedelta=False), whole)
    xr.testing.assert_identical(xr.load_dataset("snapshots.nc"), xr.load_dataset("whole/snapshots.nc"))
    assert sorted(path.name for path in Path().iterdir()) == ["means.nc", "snapshots.nc", "whole"]


def test_means_and_blocks_are_those_of_the_snapshots():
    means = simulate(GYRE, SCHEDULE, snapshots="snapshots.nc")
    snapshots = xr.load_dataset("snapshots.nc")
    assert snapshots.q.dims == ("time", "layer", "y", "x")
    assert list(means.block_duration / 86400) == [11, 10, 10]
    np.testing.assert_array_equal(means.q_snapshot, snapshots.q[-1])
    for part, q, flux in (
        (snapshots, means.q, means.flux_y),
        (snapshots.isel(time=slice(11, 21)), means.block_q[1], means.block_flux_y[1]),
    ):
        np.testing.assert_allclose(q, part.q.mean("time"), rtol=1e-12)
        expected = xr.cov(part.v, part.q, "time", ddof=0)
        np.testing.assert_allclose(flux, expected, atol=1e-7 * float(abs(expected).max()))


def test_run_starts_from_the_flow_of_a_coarser_one():
    coarse = simulate(preset("three-layer", 24), Schedule(spin_up=300, days=2), "coarse.nc")
    fine = simulate(preset("three-layer", 48), Schedule(spin_up=0, days=2), start_from="coarse.nc")
    assert np.linalg.norm(fine.psi[0, ::2, ::2] - coarse.psi[0]) < 0.1 * np.linalg.norm(coarse.psi[0])
    with pytest.raises(InputError, match="3 layers and five-layer has 5"):
        simulate(preset("five-layer", 8), SCHEDULE, start_from="coarse.nc")


def test_recorded_commands_make_the_file_again(tmp_path):
    first, second = str(tmp_path / "a" / "first run.nc"), str(tmp_path / "a" / "second.nc")
    assert main([*SMALL, "-o", first]) == 0
    assert (
        main([*SMALL, "--cells", "13", "--blocks", "2", "--compact", "--start-from", first, "-o", second])
        == 0
    )
    original = xr.load_dataset(second)
    assert str(tmp_path) not in original.history
    for command in original.history.splitlines():
        assert main(shlex.split(command)[1:]) == 0
    xr.testing.assert_identical(xr.load_dataset("second.nc"), original)


def test_blow_up_gives_advice_and_keeps_a_state_that_can_be_continued():
    with pytest.raises(InputError, match=r"blew up.*--time-step 12000.*--start-from means.nc.checkpoint"):
        simulate(
            preset("three-layer", 32, time_step=24000), Schedule(0, 2000), "means.nc", checkpoint_minutes=0
        )
    assert not Path("means.nc").exists()
    rescued = simulate(
        preset("three-layer", 32, time_step=3000), Schedule(20, 5), start_from="means.nc.checkpoint"
    )
    assert 0 < rescued.basin_energy[-1] < 0.01


def test_checkpoint_is_neither_overwritten_nor_resumed_with_other_settings():
    simulate(GYRE, SCHEDULE, checkpoint="state.nc")
    with pytest.raises(InputError, match="Add --resume"):
        simulate(GYRE, SCHEDULE, checkpoint="state.nc")
    with pytest.raises(InputError, match="cells was 16, not 8"):
        simulate(preset("three-layer", 8), SCHEDULE, checkpoint="state.nc", resume=True)
    with pytest.raises(InputError, match="should hold the 31 snapshots"):
        simulate(GYRE, SCHEDULE, checkpoint="state.nc", resume=True, snapshots="late.nc")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--cells 0", "--cells cannot be 0"),
        ("--viscosity -1", "--viscosity cannot be -1"),
        ("--time-step nan", "--time-step cannot be nan"),
        ("--days inf", "--days cannot be inf"),
        ("--spin-up -3", "--spin-up cannot be -3"),
        ("--sample-days 0", "--sample-days cannot be 0"),
        ("--blocks 1", "--blocks cannot be 1"),
        ("--blocks 4", "6 days hold 6 samples"),
        ("--checkpoint-minutes -1", "--checkpoint-minutes cannot be -1"),
        ("--resume", "no checkpoint"),
        ("--snapshots means.nc", "share a file"),
        ("--start-from missing.nc", "cannot read missing.nc"),
        ("--start-from text.nc", "text.nc is not a NetCDF"),
        ("--start-from other.nc", "another kind of file"),
        ("--start-from later.nc", "later release"),
        ("--start-from other.nc -o other.nc", "would overwrite"),
    ],
)
def test_bad_input_is_named_before_any_work(options, cause, capsys):
    Path("text.nc").write_text("not NetCDF")
    xr.Dataset({"q": ("x", [1.0])}).to_netcdf("other.nc")
    xr.Dataset(attrs={"adjointdiag_file": "means", "format_version": 2}).to_netcdf("later.nc")
    assert main([*SMALL, "-o", "means.nc", *options.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("means.nc").exists()


def test_rounding_keeps_the_bits_asked_for_and_clears_the_rest():
    values = np.random.default_rng(2).normal(size=1000) * np.logspace(-20, 5, 1000)
    rounded = round_to_bits(values, 10)
    assert 2.0**-12 < np.abs(rounded / values - 1).max() <= 2.0**-11
    assert not (rounded.view(np.uint32) % 2**13).any()


def test_files_of_format_1_still_resume_and_start_a_run():
    stored = xr.load_dataset(SAMPLES / "means_v1.nc")
    Path("state.nc").write_bytes((SAMPLES / "checkpoint_v1.nc").read_bytes())  # from part of the way through
    assert main([*shlex.split(stored.history)[1:], "--checkpoint", "state.nc", "--resume"]) == 0
    resumed = xr.load_dataset("means_v1.nc")
    for name in ("q", "psi", "block_flux_x", "stress_y", "eddy_energy"):
        assert abs(resumed[name] - stored[name]).max() < 1e-3 * abs(stored[name]).max()
    assert main([*SMALL, "--start-from", str(SAMPLES / "means_v1.nc"), "-o", "next.nc"]) == 0

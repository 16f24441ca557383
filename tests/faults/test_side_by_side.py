"""Runs at the same time neither block each other nor take each other's work."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._measure.jobs.checkpoint import Checkpoint

MEANS = Path(__file__).parents[1] / "samples" / "means_v1.nc"
PIECE = {"kappa": np.arange(3.0)}
SUSPENDED = """
import os, signal
from adjointdiag._solve.compat.elements import compiling
with compiling():
    os.kill(os.getpid(), signal.SIGSTOP)
"""
COMPILE = """
from adjointdiag._solve.compat import elements, ufl
elements._PATIENCE = 0.5
with elements.compiling():
    import ffc
    ffc.jit(ufl.FiniteElement("P", "triangle", 1))
"""


def started(stack, *arguments, **environment):
    process = stack.enter_context(
        subprocess.Popen([sys.executable, *map(str, arguments)], env=os.environ | environment)
    )
    stack.callback(process.kill)
    return process


@pytest.mark.dolfin
def test_runs_on_an_empty_cache_pass_one_that_is_suspended_at_it_and_make_no_session_folder(tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    folders = {"DIJITSO_CACHE_DIR": str(tmp_path / "forms"), "TMPDIR": str(scratch)}
    with ExitStack() as stack:
        holder = started(stack, "-c", SUSPENDED, **folders)
        assert os.WIFSTOPPED(os.waitpid(holder.pid, os.WUNTRACED)[1])
        assert list(scratch.iterdir()) == []  # Open MPI's, for which they would race
        runs = [started(stack, "-c", COMPILE, **folders) for _ in range(3)]
        assert [run.wait(120) for run in runs] == [0, 0, 0]
        assert len(list(tmp_path.glob("forms/lib/*.so"))) == 1
        holder.send_signal(signal.SIGCONT)
        assert holder.wait(120) == 0


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
def test_twin_runs_with_one_output_both_succeed(tmp_path):
    expected = ad.invert(MEANS, boundary="no-flux", resolution="3cells")["kappa"]
    line = "invert", MEANS, "--boundary=no-flux", "--resolution=3cells", "--resume", "-o", tmp_path / "out.nc"
    with ExitStack() as stack:
        runs = [started(stack, "-m", "adjointdiag", *line) for _ in range(2)]
        assert [run.wait(120) for run in runs] == [0, 0]
    np.testing.assert_allclose(ad.open_result(tmp_path / "out.nc")["kappa"], expected, equal_nan=False)


def test_the_first_to_finish_leaves_the_checkpoints_of_other_settings(tmp_path):
    first, second = (Checkpoint(tmp_path / "out.nc", "a" * 16, own * 16, resume=True) for own in "bc")
    first.save("layer 1", PIECE)
    second.save("layer 1", PIECE)
    first.discard()
    np.testing.assert_array_equal(second.load("layer 1")["kappa"], PIECE["kappa"])
    second.discard()
    assert list(tmp_path.iterdir()) == []


def test_a_stopped_run_can_be_resumed_after_another_has_written_its_output(tmp_path, monkeypatch):
    options = {"boundary": "no-flux", "layers": 2, "uncertainty": False, "output": tmp_path / "out.nc"}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("adjointdiag._measure.jobs.inversion.Inversion.finish", lambda self: 1 / 0)
        ad.invert(MEANS, resolution="3cells", **options)
    ad.invert(MEANS, resolution="4cells", **options)
    monkeypatch.setattr("adjointdiag._measure.jobs.running.perform", None)
    assert ad.invert(MEANS, resolution="3cells", resume=True, **options)["converged"].all()
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]

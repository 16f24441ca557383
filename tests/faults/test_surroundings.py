"""Closed pipes, damaged archives, full disks, strange names and pyadjoint's global tape."""

import errno
import io
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._measure.jobs.checkpoint import Checkpoint
from adjointdiag._solve.compat import pyadjoint
from adjointdiag._support.netcdf import write_netcdf

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry the eddies")

SAMPLES = Path(__file__).parents[1] / "samples"
MEANS = SAMPLES / "means_v1.nc"


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1) as stream:  # noqa: PTH123
        yield stream


@pytest.mark.parametrize("line", [["--help"], ["inspect", MEANS]], ids=["help", "inspect"])
def test_a_closed_pipe_ends_a_command_in_silence(line, closed_pipe):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    line = [sys.executable, "-m", "adjointdiag", *line]
    run = subprocess.run(line, stdout=closed_pipe, stderr=subprocess.PIPE, env=environment, check=False)
    assert (run.returncode, run.stderr) == (141, b"")


def test_a_warning_into_a_closed_pipe_does_not_lose_the_fit(closed_pipe, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", closed_pipe)
    flags = ["--boundary=no-flux", "--resolution=3cells", "--layer=2", "--no-uncertainty"]
    data = xr.load_dataset(MEANS, decode_timedelta=False)
    data["eddy_energy"].attrs["units"] = "kg"
    data.to_netcdf(tmp_path / "in.nc")
    assert main(["invert", str(tmp_path / "in.nc"), *flags, "-o", str(tmp_path / "out.nc")]) == 0
    assert os.path.samestat(os.fstat(closed_pipe.fileno()), Path(os.devnull).stat())  # so it did warn


def test_a_terminal_with_no_greek_still_gets_its_text(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    with pytest.raises(SystemExit):
        main(["invert", "--help"])
    assert rb"\u03ba" in stream.buffer.getvalue()


@pytest.mark.parametrize(
    "line",
    [
        "invert bad.zip -o out",
        "report bad.zip -o out",
        "score {means} --kappa bad.zip",
        "export bad.zip --to mom6 -o out",
        "simulate three-layer --cells 8 --days 2 --start-from bad.zip -o out",
    ],
)
def test_a_damaged_archive_is_named_as_one(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile("bad.zip", "w") as archive:
        archive.write(MEANS, "means.nc")
    os.truncate("bad.zip", 300)
    assert main([word.format(means=MEANS) for word in line.split()]) == 2
    assert "is an archive" in capsys.readouterr().err


def test_a_checkpoint_with_any_byte_damaged_is_done_again_or_read_whole(tmp_path):
    piece = {"kappa": np.arange(3.0), "status": np.array(["converged"])}
    checkpoint = Checkpoint(tmp_path / "out.nc", "a" * 16, "b" * 16, resume=True)
    checkpoint.save("layer 1", piece)
    (path,) = tmp_path.glob("*/*/*.npz")
    sound = path.read_bytes()
    for k, byte in enumerate(sound):
        path.write_bytes(sound[:k] + bytes([byte ^ 0x41]) + sound[k + 1 :])
        if (found := checkpoint.load("layer 1")) is not None:
            np.testing.assert_equal(found, piece)


@pytest.mark.parametrize("system", ["macOS", "ZFS"])
def test_a_full_disk_is_foreseen_where_space_cannot_be_reserved(system, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EOPNOTSUPP, "not supported")

    monkeypatch.setattr(os, "posix_fallocate", refuse, raising=False)
    if system == "macOS":
        monkeypatch.delattr(os, "posix_fallocate")
    data, usage = xr.Dataset({"a": ("x", np.arange(1000.0))}), shutil.disk_usage(tmp_path)
    write_netcdf(data, tmp_path / "out.nc")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=data.nbytes - 1))
    with pytest.raises(ad.InputError, match="No space"):
        write_netcdf(2 * data, tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), data)
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_a_name_cannot_put_escapes_or_formulae_into_the_csv(tmp_path):
    class Named(ad.Closure):
        name = "=1+1\x1b[2J\x9b\r\n\u202e"

        def diffusivity(self, xi, fields):
            return xi

    ad.compare(MEANS, [Named()], boundary="no-flux", resolution="3cells", layers=2, output=tmp_path)
    _, row, _ = (tmp_path / "ranking.csv").read_text().splitlines()
    assert row.isprintable() and row.startswith(r"1,'=1+1\x1b[2J")


def test_clearing_the_global_tape_does_not_freeze_the_first_problem(monkeypatch):
    monkeypatch.setattr(pyadjoint.tape, "_working_tape", None)  # as when a process starts
    problem = ad.Problem(MEANS, epsilon=1e9, layer=2, boundary="no-flux")
    functional = problem.reduced_functional
    low, high = (float(functional(problem.control(kappa))) for kappa in (500.0, 900.0))
    pyadjoint.get_working_tape().clear_tape()
    assert float(functional(problem.control(500.0))) == low != high

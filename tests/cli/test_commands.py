import json
import os
import pty
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._solve.compat import has_dolfin
from tests.conftest import EARLIER


@pytest.mark.dolfin
def test_invert_prints_a_table_with_units_and_nothing_else(command, means, tmp_path):
    run = command(
        "invert", means, "-o", "out.nc", "--closure", "POS", "--roughness", 100, "--layer", 3, "--layer", 2
    )
    assert (run.returncode, run.stderr) == (0, "")
    result = ad.open_result(tmp_path / "out.nc")
    assert result["layer"].values.tolist() == [2, 3]
    assumed, table, caveat, written = run.stdout.split("\n\n")
    assert assumed.split() == ["Assumed", *result.attrs["assumptions"].split()]
    assert table.startswith("POS with the L2 norm") and written == "Wrote out.nc\n"
    assert len(table.splitlines()) == 5 and "m²/s" in table and "flatters" in caveat
    assert float(table.splitlines()[3].split()[1]) == float(f"{result['kappa_mean'][0].item():.3g}")
    assert json.loads(result.attrs["settings"])["roughness"] == 100
    assert {"fenics-dolfin", "dolfin-adjoint", "moola"} <= json.loads(result.attrs["versions"]).keys()


@pytest.mark.parametrize("text", ["2-3", "2 – 3"])
def test_levels_may_be_given_as_a_range(text, means, tmp_path):
    line = ["score", str(means), "--kappa", "500", "-o", str(tmp_path / "score.nc")]
    assert main([*line, "--layer", text]) == 0
    assert xr.load_dataset(tmp_path / "score.nc")["layer"].values.tolist() == [2, 3]


@pytest.mark.parametrize("text", ["3-2", "2-", "top", "1-99999999999"])
def test_what_is_no_level_or_range_is_refused_with_an_example(text, command, means):
    run = command("score", means, "--kappa", 500, "--layer", text)
    assert run.returncode == 2 and "2-6" in run.stderr


@pytest.mark.dolfin
def test_a_terminal_sees_progress_and_is_told_of_compiling_but_not_by_the_compiler(means, tmp_path):
    leader, follower = pty.openpty()
    line = [sys.executable, "-m", "adjointdiag", "invert", means, "-o", tmp_path / "out.nc", "--epsilon", "1"]
    environment = os.environ | {
        "DIJITSO_CACHE_DIR": str(tmp_path / "forms"),
        "TERM": "xterm",
        "COLUMNS": "200",
    }
    shown = b""
    with (
        subprocess.Popen(line, stdout=follower, stderr=follower, env=environment),
        os.fdopen(leader, "rb", 0) as screen,
    ):
        os.close(follower)
        with pytest.raises(OSError, match="Input/output"):  # how a terminal ends
            while True:
                shown += screen.read(4096)
    assert b"compiling forms" in shown and b"Wrote" in shown
    assert b"JIT" not in shown and b"TEST" not in shown


def test_a_missed_roughness_is_written_flagged_and_exits_with_3(means, tmp_path, capsys):
    assert main(["invert", str(means), "-o", str(tmp_path / "out.nc"), "--coarsen", "4"]) == 3
    assert "cannot be reached" in capsys.readouterr().out
    assert not ad.open_result(tmp_path / "out.nc")["converged"].any()


def test_the_terminal_says_when_a_fit_is_below_the_noise(gyre_with_blocks, tmp_path, capsys):
    gyre_with_blocks.to_netcdf(tmp_path / "in.nc")
    assert main(["invert", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), "--epsilon", "1e-9"]) == 0
    shown = capsys.readouterr().out
    assert "closer than the sampling noise" in shown and "out of sample" in shown and "±" in shown


def test_force_function_score_and_compare_write_what_they_print(means, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_plugins.py").write_text(
        "import adjointdiag as ad\nclass Mine(ad.GEN): pass\nclass Size(ad.L2): pass"
    )
    assert main(["force-function", "means.nc", "-o", "psi.nc"]) == 0
    assert main(["score", "means.nc", "--kappa", "-5e2", "-o", "score.nc", "--layer", "2"]) == 0
    scored = xr.load_dataset("score.nc")
    np.testing.assert_array_equal(scored["force_function"][0], xr.load_dataset("psi.nc")["force_function"][1])
    assert f"{100 * scored['relative_error'].item():.1f}" in capsys.readouterr().out
    closures = ["--closure", "constant", "--closure", "my_plugins:Mine", "--closure", "gm-my_plugins.py:Mine"]
    assert (
        main(
            ["compare", "means.nc", *closures, "--norm", "my_plugins.py:Size", "--roughness", "50", "-o", "d"]
        )
        == 0
    )
    assert [line.split()[1] for line in capsys.readouterr().out.splitlines()[2:6]] == [
        "Mine",
        "Constant",
        "one",
        "GM(Mine)",
    ]


def spoil(**changes):
    return lambda data, path: data.assign({name: change(data) for name, change in changes.items()}).to_netcdf(
        path
    )


def truncated(data, path):
    data.to_netcdf(path)
    path.write_bytes(path.read_bytes()[:20000])


@pytest.mark.parametrize(
    ("write", "flags", "complaint"),
    [
        (lambda data, path: None, [], "in.nc"),
        (lambda data, path: data.drop_vars("flux_y").to_netcdf(path), [], "flux_y"),
        (lambda data, path: data.drop_vars("eddy_energy").to_netcdf(path), ["--closure", "e"], "eddy_energy"),
        (truncated, [], "truncated"),
        (spoil(x=lambda d: d["x"].where(d["x"] != d["x"][3], d["x"][2])), [], "repeat"),
        (spoil(q=lambda d: xr.full_like(d["q"], 1e-5)), [], "constant"),
        (
            spoil(flux_x=lambda d: xr.zeros_like(d["flux_x"]), flux_y=lambda d: xr.zeros_like(d["flux_y"])),
            [],
            "zero",
        ),
        (
            spoil(
                flux_x=lambda d: xr.full_like(d["flux_x"], 0.3),
                flux_y=lambda d: xr.full_like(d["flux_y"], 0.7),
            ),
            [],
            "no divergence",
        ),
        (spoil(), ["--layer", "4"], "no layer 4"),
        (spoil(), ["--layer", "0"], "no layer 0"),
        (spoil(), ["--closure", "gm", "--layer", "1"], "--layer"),
        (spoil(), ["--closure", "gne"], "no closure 'gne'"),
        (spoil(), ["--closure", "absent.py:Mine"], "absent.py"),
        (spoil(), ["--closure", "bad.py:Raises"], "bad.py, line 3"),
        (spoil(), ["--closure", "bad.py:Other"], "It has: Raises"),
        (spoil(), ["--roughness", "-1", "--epsilon", "nan"], "not -1.0; epsilon must be"),
        (spoil(), ["--coarsen", "40"], "--coarsen"),
        (spoil(), ["--jobs", "0"], "jobs"),
        (spoil(), ["-o", "in.nc"], "overwrite the input"),
        (spoil(), ["-o", "bad.py/out.nc"], "cannot write"),
    ],
)
def test_bad_input_gets_one_message_and_spares_the_old_output(
    gyre, tmp_path, capsys, monkeypatch, write, flags, complaint
):
    monkeypatch.chdir(tmp_path)
    write(gyre, tmp_path / "in.nc")
    plugin = "import adjointdiag as ad\nclass Raises(ad.Closure):\n"
    plugin += "    def diffusivity(self, xi, fields): raise OSError"
    (tmp_path / "bad.py").write_text(plugin)
    shutil.copyfile(EARLIER, tmp_path / "out.nc")
    assert main(["invert", "in.nc", "-o", "out.nc", *flags]) == 2
    shown = capsys.readouterr()
    assert shown.out == "" and shown.err.count("adjointdiag: error:") == 1 and complaint in shown.err
    assert (tmp_path / "out.nc").read_bytes() == EARLIER.read_bytes()
    assert {path.name for path in tmp_path.iterdir()} <= {"in.nc", "out.nc", "bad.py"}


def test_a_full_disk_loses_nothing(command, means, tmp_path):
    """A limit on the size of files stands in for it: each level fits, and the whole result does not."""
    shutil.copyfile(EARLIER, tmp_path / "out.nc")
    line = "invert", means, "-o", "out.nc", "--roughness", 100
    ad.invert(means, roughness=100)  # so that nothing is left to compile
    run = command(*line, prefix=["bash", "-c", 'ulimit -f 120; PMIX_MCA_gds=hash exec "$@"', "-"])
    assert run.returncode == 2 and "cannot write out.nc" in run.stderr and "Traceback" not in run.stderr
    assert (tmp_path / "out.nc").read_bytes() == EARLIER.read_bytes()
    assert len(list(tmp_path.glob("out.nc.partial/*/*.npz"))) == 3
    assert command(*line, "--resume").returncode == 0


def test_a_tilde_is_the_home_folder_wherever_a_path_is_given(means, tmp_path, monkeypatch):
    ad.invert(means, roughness=100, layers=2)  # while the form cache is still in the real home
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    for line in (
        "invert means.nc --roughness=100 --layer=2 --output=~/r.nc",
        "score means.nc --kappa=~/r.nc --output=~/s.nc",
        "simulate three-layer --cells=16 --spin-up=1 --days=4 --snapshots=~/snap.nc --output=~/m.nc",
        "average ~/snap.nc --output=~/a.nc",
    ):
        assert main(line.split()) == 0
    assert {path.stem for path in tmp_path.glob("home/*.nc")} == {"r", "s", "snap", "m", "a"}
    assert not (tmp_path / "~").exists()


def test_the_demo_leaves_a_result_a_picture_and_a_report(tmp_path):
    assert main(["demo", "-o", str(tmp_path), "--coarsen", "4"]) == 0
    assert ad.open_result(tmp_path / "channel.nc")["converged"].values.tolist() == [True] * 8
    gyre, channel = {"result.nc", "kappa.png", "report.html"}, {"channel.nc", "channel.png", "channel.html"}
    channel |= {"tuned.nc", "tuned.html"}
    assert ad.open_result(tmp_path / "tuned.nc")["status"] == "predicted"
    assert {path.name for path in tmp_path.iterdir()} == (gyre | channel if has_dolfin() else channel)
    if has_dolfin():
        assert ad.open_result(tmp_path / "result.nc")["kappa"].shape == (3, 65, 65)


def test_doctor_passes_here_and_names_the_remedy_when_dolfin_is_missing(command, tmp_path):
    assert main(["doctor"]) == 0
    (tmp_path / "dolfin.py").write_text("raise ImportError('No module named dolfin')")
    run = command("doctor")
    assert run.returncode == 2 and "python3-dolfin" in run.stdout and "Traceback" not in run.stderr


@pytest.mark.parametrize(
    "first", ["dolfin", "h5py", "netCDF4", "xarray", "adjointdiag, dolfin", "dolfin, h5py, netCDF4"]
)
@pytest.mark.dolfin
def test_it_runs_whatever_the_user_imports_first(means, first):
    program = (
        f"import {first}; import adjointdiag as ad, xarray as xr, h5py, netCDF4;"
        f"ad.invert(xr.load_dataset({str(means)!r}, engine='h5netcdf'), roughness=50, "
        f"output={f'{means}.out.nc'!r})"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_help_and_import_load_nothing_heavy():
    program = "import sys, adjointdiag._cli as c; c.build_parser(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"dolfin", "xarray", "scipy", "numba", "matplotlib", "pint", "rich"} & set(loaded)

"""What a newcomer types by mistake. Each answer gives the cause, and then what to type."""

import subprocess
import sys
import warnings

import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag.data import CHANNEL
from tests.models.layouts import mom6
from tests.models.test_conformance import on_disk


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("invert run", "required: -o"),
        ("invert run -o k.nc --resolution 120 km", "within quotes"),
        ("invert run -o k.nc --resolution 1deg", "of length or of cells"),
        ("invert run -o k.nc --onto 60km", "--onto 3"),
        ("report folder -o k.html", "is a folder"),
    ],
)
def test_a_slip_gets_a_short_answer(line, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    try:
        status = main([str(CHANNEL) if word == "run" else word for word in line.split()])
    except SystemExit as stop:
        status = stop.code
    said = capsys.readouterr().err
    assert status == 2 and words in said and len(said.splitlines()) <= 2


def test_a_channel_that_is_not_said_to_wrap_draws_a_warning_and_a_box_cut_from_it_does_not():
    data = xr.load_dataset(CHANNEL)
    del data.attrs["periodic"]
    with pytest.warns(ad.InputWarning, match="add --periodic x"):
        ad.force_function(data, layers=2)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ad.InputWarning)
        ad.force_function(data, layers=2, reading=ad.ReadOptions(periodic="none"))
        ad.force_function(data.isel(XC=slice(10, 60), XG=slice(10, 60)), layers=2)


def test_a_density_that_no_seawater_has_flags_the_result(tmp_path, capsys):
    files = on_disk(mom6.write(tmp_path), tmp_path)[0]
    line = [
        "force-function",
        *map(str, files),
        "--var",
        "reference_density=1.035",
        "-o",
        str(tmp_path / "f.nc"),
    ]
    assert main(line) == 3 and "reference_density is 1.035, but" in capsys.readouterr().err


@pytest.mark.dolfin
def test_moolas_own_dolfin_adaptors_still_work_after_our_import():
    program = (
        "import adjointdiag._solve.compat, dolfin, moola;"
        "space = dolfin.FunctionSpace(dolfin.UnitSquareMesh(2, 2), 'P', 1);"
        "moola.DolfinPrimalVector(dolfin.Function(space))"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0

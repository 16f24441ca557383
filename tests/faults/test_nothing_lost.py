"""No command replaces a file that is not its own, or writes through a link."""

import shutil

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from tests.conftest import EARLIER
from tests.tune import ocean

SAMPLES = EARLIER.parent
FIT = "--boundary no-flux --resolution 3cells --layer 2 --no-uncertainty"
COMMANDS = {
    "invert": f"invert {SAMPLES}/means_v1.nc {FIT} -o out",
    "score": f"score {SAMPLES}/means_v1.nc --kappa 100 --layer 2 -o out",
    "force-function": f"force-function {SAMPLES}/means_v1.nc --layer 2 -o out",
    "bias": "bias run --target run -o out",
    "predict": "predict run --kappa 900 -o out",
    "report": f"report {SAMPLES}/bias_v1.nc -o out",
}


@pytest.mark.parametrize("name", COMMANDS)
def test_an_output_replaces_only_its_own_kind_and_never_what_a_link_leads_to(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ocean.write_run(tmp_path / "run")
    line, out = COMMANDS[name].split(), tmp_path / "out"
    for content in (
        b"my notes",
        (SAMPLES / "tuning_v1.nc").read_bytes(),
        (SAMPLES / "means_v2.nc").read_bytes(),
    ):
        out.write_bytes(content)
        assert main(line) == 2 and out.read_bytes() == content
    out.unlink()
    assert main(line) == 0
    earlier = out.rename(tmp_path / "earlier")
    before = earlier.stat()
    out.symlink_to(earlier)
    assert main(line) == 0 and not out.is_symlink()
    assert (earlier.stat().st_ino, earlier.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


def test_a_file_that_physics_reads_is_an_input(tmp_path):
    run, state = ocean.write_run(tmp_path / "run"), tmp_path / "state.nc"
    ad.predict(run, 900, output=state)
    with pytest.raises(ad.InputError, match="would overwrite the input"):
        ad.predict(run, 800, physics={"kappa_gm": str(state)}, output=state)


@pytest.mark.parametrize("model", ["mitgcm", "nemo", "mom6"])
@pytest.mark.parametrize("linked", [False, True])
def test_export_replaces_another_kappa_only_by_force_and_then_only_in_its_own_folder(model, linked, tmp_path):
    step = ad.open_result(SAMPLES / "tuning_v1.nc").assign_attrs(coefficient="gm")
    step["kappa"] = xr.full_like(step["kappa"], 500.0)
    first = ad.export(step, model, tmp_path / "first")
    assert ad.export(step, model, tmp_path / "first") == first
    before, second = first.read_bytes(), tmp_path / "second" / first.name
    second.parent.mkdir()
    second.symlink_to(first) if linked else shutil.copyfile(first, second)

    step["kappa"] = 2 * step["kappa"]
    with pytest.raises(ad.InputError, match="holds another κ"):
        ad.export(step, model, second.parent)
    assert second.read_bytes() == before
    ad.export(step, model, second.parent, force=True)
    assert second.read_bytes() != before and first.read_bytes() == before


def test_if_one_of_two_files_may_not_be_replaced_neither_is_written(tmp_path):
    step = ad.open_result(SAMPLES / "tuning_v1.nc")
    step = step.assign(kappa_redi=step["kappa"]).assign_attrs(coefficient="gm redi")
    np.ones(3).tofile(tmp_path / "kappa_redi.bin")
    with pytest.raises(ad.InputError, match=r"kappa_redi\.bin holds another"):
        ad.export(step, "mitgcm", tmp_path)
    assert not (tmp_path / "kappa.bin").exists()


def test_a_path_that_goes_up_from_a_link_reads_the_file_that_it_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "real/run").mkdir(parents=True)
    (tmp_path / "link").symlink_to("real/run")
    shutil.copyfile(SAMPLES / "means_v1.nc", "real/means.nc")
    shutil.copyfile(SAMPLES / "tuning_v1.nc", "result.nc")
    assert main(f"invert link/../means.nc {FIT} -o link/../result.nc".split()) == 0
    xr.testing.assert_identical(ad.open_result("link/../result.nc"), ad.open_result("real/result.nc"))

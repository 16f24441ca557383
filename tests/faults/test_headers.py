"""A file of a few kB that promises gigabytes is refused from its header, by every command."""

import resource
from pathlib import Path

import netCDF4
import psutil
import pytest

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._input import limits
from adjointdiag.data import CHANNEL
from tests.models.layouts import mitgcm

SAMPLES = Path(__file__).parents[1] / "samples"
SIMULATE = "simulate three-layer --cells 8 --spin-up 1 --days 2 -o out"
READERS = {
    "means": [
        "inspect huge.nc",
        "invert huge.nc -o out",
        "invert {means} --test huge.nc -o out",
        "invert {channel} --onto huge.nc -o out",
        "compare huge.nc --closure gen -o out",
        "force-function huge.nc -o out",
        "score huge.nc --kappa 1000",
        "average huge.nc -o out",
        "export {result} --grid huge.nc --to mom6 -o out",
    ],
    "result": ["report huge.nc -o out", "score {means} --kappa huge.nc", "export huge.nc --to mom6 -o out"],
    "checkpoint": [f"{SIMULATE} --start-from huge.nc", f"{SIMULATE} --checkpoint huge.nc --resume"],
}


@pytest.fixture
def capped():
    """As ``ulimit -v`` does, so that a failure here cannot take the machine's memory."""
    before = resource.getrlimit(resource.RLIMIT_AS)
    try:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9, before[1]))
    except (ValueError, OSError):
        pytest.skip("this system cannot cap a process's memory")
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


def inflate(sample, path, sizes):
    """The header of a sound file, with other sizes and no values."""
    with netCDF4.Dataset(sample) as sound, netCDF4.Dataset(path, "w") as file:
        file.setncatts(sound.__dict__)
        for name, dimension in sound.dimensions.items():
            file.createDimension(name, sizes.get(name, len(dimension)))
        for name, variable in sound.variables.items():
            chunks = [1] * variable.ndim or None
            file.createVariable(name, variable.dtype, variable.dimensions, chunksizes=chunks).setncatts(
                {key: value for key, value in variable.__dict__.items() if key != "_FillValue"}
            )


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("sizes", [{"x": 2 * 10**9}, {"layer": 50_000}, {"x": 60_000, "y": 60_000}], ids=str)
def test_every_command_refuses_a_hollow_file(kind, sizes, capped, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    inflate(SAMPLES / f"{kind}_v1.nc", "huge.nc", sizes)
    sound = {"means": SAMPLES / "means_v1.nc", "result": SAMPLES / "result_v1.nc", "channel": CHANNEL}
    for line in READERS[kind]:
        assert main([word.format(**sound) for word in line.split()]) == 2, line
        assert "huge.nc has only" in capsys.readouterr().err, line
    assert not Path("out").exists()


def test_a_tile_cannot_claim_a_vast_grid(capped, tmp_path):
    mitgcm.write(tmp_path)
    for meta in tmp_path.glob("*.meta"):
        head, _, rest = meta.read_text().partition("dimList = [\n")
        if meta.stem not in ("RC", "DRF"):
            meta.write_text(f"{head}dimList = [\n 2000000000,{rest.partition(',')[2]}")
    with pytest.raises(ad.InputError, match="2,000,000,000"):
        ad.inspect(tmp_path)


def test_a_sound_result_that_does_not_fit_is_refused_but_its_kappa_is_still_read(tmp_path, monkeypatch):
    path = SAMPLES / "result_v1.nc"
    size = ad.open_result(path).nbytes
    monkeypatch.setattr(limits, "available_memory", lambda: size - 1)
    with pytest.raises(ad.InputError, match="memory is available"):
        ad.open_result(path)
    assert ad.export(path, "mom6", tmp_path, force=True).is_file()


@pytest.mark.parametrize(
    ("membership", "top", "limit", "unlimited", "used"),
    [
        ("0::/job/step", "", "memory.max", "max", "anon"),
        ("5:cpu:/\n4:memory:/job/step", "memory", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_the_limit_of_a_batch_job_counts(membership, top, limit, unlimited, used, tmp_path, monkeypatch):
    """It is set on the job, and the process is in one of the job's steps."""
    (tmp_path / "cgroup").write_text(membership)
    for group, ceiling in (("job", 3_001_000), ("job/step", unlimited)):
        (folder := tmp_path / top / group).mkdir(parents=True)
        (folder / limit).write_text(f"{ceiling}\n")
        (folder / "memory.stat").write_text(f"file 900\n{used} 3000000\n")
    monkeypatch.setattr(limits.cgroup_headroom, "__defaults__", (tmp_path / "cgroup", tmp_path))
    assert limits.available_memory() == 1000
    with pytest.raises(ad.InputError, match="memory"):
        ad.invert(SAMPLES / "means_v1.nc", boundary="no-flux")


def test_a_system_with_no_proc_has_no_such_limit(tmp_path):
    assert limits.cgroup_headroom(tmp_path / "absent", tmp_path) == []

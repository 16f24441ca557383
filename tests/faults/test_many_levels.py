"""A large result is written a level at a time. It is the same file, and memory does not follow its size."""

import shutil
import weakref
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._measure.jobs import checkpoint, inversion, running
from adjointdiag.data import CHANNEL_TRACERS
from tests.conftest import EARLIER
from tests.volumes import channel, part

pytestmark = [
    pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning"),
    pytest.mark.filterwarnings("ignore::adjointdiag.ConvergenceWarning"),
]
QUICK = {"resolution": "4cells", "uncertainty": False}


@pytest.fixture(autouse=True)
def every_result_is_large(monkeypatch):
    monkeypatch.setattr(checkpoint, "IN_MEMORY", 0)


def corner(**more):
    return part(channel(), slice(0, 16), slice(0, 16), **more)


def with_a_bad_and_a_dry_level(gyre):
    data = gyre.thin(x=2, y=2).isel(y=slice(None, None, -1), block=[0, 1])
    data["q"][0], data["q"][2] = 1.0, np.nan
    return data, {"boundary": "no-flux", "resolution": "4cells"}


def curvilinear(gyre):
    data = gyre.drop_dims("block").thin(x=2, y=2)
    east, north = xr.broadcast(data.x / 1e5, 20 + data.y / 1e5)
    places = {
        "lon": east.assign_attrs(units="degrees_east"),
        "lat": north.assign_attrs(units="degrees_north"),
    }
    return data.assign_coords(places).drop_vars(["x", "y"]), QUICK | {"boundary": "no-flux"}


def tensor(_):
    data = part(channel(CHANNEL_TRACERS), slice(0, 12), slice(0, 12))
    tracers = ["TRAC01", "TRAC02", "TRAC03"]
    return data, QUICK | {"closure": "tensor", "tracer": tracers, "layers": [1, 2]}


CASES = {
    "GM onto": lambda _: (corner(time=0), QUICK | {"closure": "gm", "onto": 2, "layers": [3, 4]}),
    "triangles": lambda gyre: (
        gyre.thin(x=4, y=4),
        {"closure": "pos", "epsilon": 1e9, "uncertainty": False},
    ),
    "bad and dry": with_a_bad_and_a_dry_level,
    "curvilinear": curvilinear,
    "tensor": tensor,
}


def header(path):
    with netCDF4.Dataset(path) as file:
        own = {name: (each.dimensions, each.dtype, each.__dict__) for name, each in file.variables.items()}
        return own, file.__dict__


@pytest.mark.parametrize("case", CASES)
def test_the_file_is_that_of_a_result_held_in_memory(case, gyre_with_blocks, tmp_path, monkeypatch):
    data, options = CASES[case](gyre_with_blocks)
    write = inversion.write_netcdf
    with monkeypatch.context() as patch:  # which fails unless the maps are streamed
        patch.setattr(inversion, "write_netcdf", lambda rest, path, streamed: write(rest, path, streamed))
        written = ad.invert(data, output=tmp_path / "levels.nc", **options)
    monkeypatch.setattr(checkpoint, "IN_MEMORY", np.inf)
    whole = ad.invert(data, output=tmp_path / "whole.nc", **options)
    assert whole["kappa"].notnull().any()
    with written:
        xr.testing.assert_identical(written, whole)
    np.testing.assert_equal(header(tmp_path / "levels.nc"), header(tmp_path / "whole.nc"))


def test_a_failure_half_way_through_the_file_loses_nothing(tmp_path, monkeypatch):
    data, options = corner(time=0), QUICK | {"layers": [1, 2], "output": tmp_path / "out.nc"}
    shutil.copyfile(EARLIER, tmp_path / "out.nc")
    write = inversion.write_netcdf

    def first_only(levels):
        yield next(levels)
        raise RuntimeError("NetCDF: HDF error")

    def fail_half_way(result, output, streamed):
        write(result, output, streamed._replace(parts=first_only(streamed.parts)))

    with monkeypatch.context() as patch, pytest.raises(ad.InputError, match="cannot write"):
        patch.setattr(inversion, "write_netcdf", fail_half_way)
        ad.invert(data, **options)
    assert (tmp_path / "out.nc").read_bytes() == EARLIER.read_bytes()
    monkeypatch.setattr(running, "perform", None)
    with ad.invert(data, resume=True, **options) as result:
        assert result["kappa"].notnull().any(["XC", "YC"]).all()
    assert [path.name for path in tmp_path.iterdir()] == ["out.nc"]


def test_checkpoints_that_are_removed_during_a_run_are_made_again(tmp_path, monkeypatch):
    data, options, write = corner(time=0), QUICK | {"layers": [1, 2]}, inversion.write_netcdf

    def after_a_tidy_up(*arguments):
        shutil.rmtree(tmp_path / "out.nc.partial")
        write(*arguments)

    monkeypatch.setattr(inversion, "write_netcdf", after_a_tidy_up)
    with ad.invert(data, output=tmp_path / "out.nc", **options) as result:
        xr.testing.assert_identical(result, ad.invert(data, **options))


def test_the_coarse_models_grid_is_an_input_too(tmp_path, monkeypatch):
    data, grid = corner(time=0), tmp_path / "grid.nc"
    data.to_netcdf(grid)
    options = QUICK | {"layers": 2, "onto": grid}
    with pytest.raises(ad.InputError, match="would overwrite"):
        ad.invert(data, output=grid, **options)
    monkeypatch.setattr(checkpoint.Checkpoint, "discard", lambda self: None)
    ad.invert(data, output=tmp_path / "out.nc", **options)
    data.hFacC[:, 5, 5] = 0
    data.to_netcdf(grid)
    with pytest.raises(ad.InputError, match="input has changed"):
        ad.invert(corner(time=0), output=tmp_path / "out.nc", resume=True, **options)


@pytest.mark.parametrize("closure", ["gen", "gm"])
def test_the_maps_of_finished_levels_are_not_held(closure, tmp_path, monkeypatch):
    made, held = [], []

    def watch(owner, name, piece_of):
        function = getattr(owner, name)

        def watched(*arguments):
            held.append(sum(kappa() is not None for kappa in made))
            answer = function(*arguments)
            made.append(weakref.ref(piece_of(answer)["kappa"]))
            return answer

        monkeypatch.setattr(owner, name, watched)

    watch(running, "perform", lambda answer: answer[0])
    watch(checkpoint, "read", lambda answer: answer)
    ad.invert(corner(time=0), closure=closure, layers=[2, 3, 4, 5], output=tmp_path / "r.nc", **QUICK).close()
    assert len(held) == 8 and max(held) <= 1


def test_the_error_of_a_dry_level_does_not_hold_its_arrays():
    def work():
        level = np.zeros(3)
        made.append(weakref.ref(level))
        raise ad.InputError("all land")

    made, run = [], running.Job(None, None)
    run.receive(work)
    assert isinstance(run.outcome, ad.InputError) and made[0]() is None


def test_workers_are_given_only_the_levels_that_they_can_soon_finish(monkeypatch):
    begun, most, pickled, receive = set(), [], running.pickled, running.Job.receive

    def shipped(task):
        begun.add(task.indices)
        most.append(len(begun))
        return pickled(task)

    monkeypatch.setattr(running, "pickled", shipped)
    monkeypatch.setattr(
        running.Job, "receive", lambda job, get: begun.remove(job.task.indices) or receive(job, get)
    )
    with ThreadPoolExecutor(1) as pool:
        ad.invert(corner(time=0), executor=pool, **QUICK)
    assert len(most) == 8 and max(most) == 2

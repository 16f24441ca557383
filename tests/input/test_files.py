import json
import pickle

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError
from adjointdiag._input import limits
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import fingerprint, open_ocean
from adjointdiag._input.options import ReadOptions
from adjointdiag._measure.fitting.settings import FitSettings
from adjointdiag._measure.fitting.task import tasks
from tests.input.samples import nodes, plain, read, saved, stress

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]


@pytest.mark.parametrize("unlimited", [(), ("layer",)])
@pytest.mark.parametrize("form", [*CLASSIC, "NETCDF4"])
def test_a_whole_file_is_read_and_one_cut_short_anywhere_is_refused(tmp_path, form, unlimited):
    data = plain().astype("f4").assign_coords(layer=np.arange(1, 4, dtype="i4"))
    (path,) = saved(tmp_path, data, format=form, engine="netcdf4", unlimited_dims=unlimited)
    np.testing.assert_array_equal(read(path, 2).forcing.y, data.flux_y[2])

    whole = path.read_bytes()
    for length in (20, 300, len(whole) // 2, len(whole) - 1):
        (tmp_path / "cut.nc").write_bytes(whole[:length])
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path / "cut.nc")


def test_a_damaged_chunk_is_reported_as_bad_input(tmp_path):
    (path,) = saved(tmp_path, plain(), encoding={"q": {"zlib": True}})
    with h5py.File(path) as file:
        start = file["q"].id.get_chunk_info(0).byte_offset
    with path.open("r+b") as stream:
        stream.seek(start + 20)
        stream.write(bytes(50))
    with pytest.raises(InputError, match=r"values in file0.nc.*damaged"):
        read(path)


def test_what_is_not_a_local_data_file_is_refused_with_its_cause(tmp_path):
    (tmp_path / "empty.nc").touch()
    (tmp_path / "T.0001.data").touch()
    plain().to_netcdf(tmp_path / "grouped.nc", group="ocean")
    plain().assign_attrs(adjointdiag_file="means", format_version=3).to_netcdf(tmp_path / "newer.nc")
    (tmp_path / "bare").mkdir()
    for data, cause in (
        (tmp_path / "absent.nc", "No such file"),
        (tmp_path / "empty.nc", "not a NetCDF or HDF5 file"),
        (tmp_path / "T.0001.data", "xmitgcm"),
        (tmp_path / "grouped.nc", "in a group"),
        (tmp_path / "newer.nc", "format_version 3.*Upgrade"),
        (tmp_path / "bare", "holds no time means"),
        (f"file://{tmp_path}/newer.nc", "only local files"),
        (plain().q, "not this DataArray"),
        ([], "must be a path"),
    ):
        with pytest.raises(InputError, match=cause):
            open_ocean(data)


def test_a_zarr_store_that_would_unpickle_is_refused_before_it_is_opened(tmp_path):
    store = tmp_path / "means.zarr"
    plain().to_zarr(store, zarr_format=2)
    assert read(store).wet.all()
    header = json.loads((store / "x" / ".zarray").read_text())
    (store / "x" / ".zarray").write_text(json.dumps(header | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickle, which could run code"):
        open_ocean(store)


def bare_hdf5(path, data):
    with h5py.File(path, "w") as file:
        for name, variable in data.variables.items():
            file[name] = variable.values
            file[name].attrs.update({key: np.bytes_(text) for key, text in variable.attrs.items()})
    return path


@pytest.mark.parametrize("shape", [(9, 9, 3), (9, 10, 2), (4, 7, 4)])
def test_hdf5_without_dimensions_is_read_once_its_coordinates_are_named(tmp_path, shape):
    data = plain(*shape)
    with pytest.raises(InputError, match="--var x=NAME --var y=NAME"):
        open_ocean(path := bare_hdf5(tmp_path / "means.h5", data))
    with open_ocean(path, ReadOptions(variables={"x": "x", "y": "y"})) as source:
        require(source, "stress")
        np.testing.assert_array_equal(nodes(source, 1).forcing.x, data.flux_x[1])
        np.testing.assert_array_equal(stress(source, 0).y, data.stress_y[0])
        np.testing.assert_array_equal(source.coupling[:-1], data.coupling)


def test_hdf5_in_fortran_order_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"end in the axes \(y, x\)"):
        read(
            bare_hdf5(tmp_path / "oblong.h5", plain().transpose("x", "y", ...)),
            variables={"x": "x", "y": "y"},
        )


def test_a_dataset_opened_without_decoding_is_unpacked(tmp_path):
    data = plain()
    data.q[0, 2, 2] = np.nan
    packing = {"dtype": "i2", "scale_factor": 1e-9, "add_offset": 2.5e-5, "_FillValue": -32768}
    (path,) = saved(tmp_path, data, encoding={"q": packing})
    with xr.open_dataset(path, decode_cf=False) as raw:
        np.testing.assert_allclose(read(raw).mean, data.q[0], atol=1e-9)
        assert raw.q.dtype == "i2"


def test_files_that_disagree_are_not_taken_for_one_data_set(tmp_path):
    data = plain()
    tracer, flux = data[["q"]], data[["flux_x", "flux_y"]]
    for first, second, cause in (
        (data, plain(seed=1), "2 times.*adjointdiag average"),
        (tracer, flux.isel(y=slice(None, None, -1)), "one grid, in one order"),
        (tracer, flux.assign_coords(x=flux.x * 2), "one grid"),
        (tracer, flux.isel(x=slice(3, None)), "one grid"),
        (tracer, flux.isel(layer=[2, 1, 0]), "same levels"),
        (tracer, flux.isel(layer=[0, 1]), "same levels"),
        (tracer, flux.isel(layer=slice(0)), "flux_x in file1.nc is empty"),
        (tracer, flux.isel(layer=0), r"must run along \(layer, y, x\)"),
    ):
        with pytest.raises(InputError, match=cause):
            read(saved(tmp_path, first, second))


def header_only(path, ny, nx):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("y", ny), ("x", nx)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name).units = "m"
            file[name][:] = 1e3 * np.arange(size)
        for name in ("q", "flux_x", "flux_y"):
            file.createVariable(name, "f4", ("y", "x"), chunksizes=(100, 100))
    return path


def test_a_grid_past_the_limit_is_refused_from_its_header(tmp_path):
    path = header_only(tmp_path / "huge.nc", 100_000, 200_000)
    with pytest.raises(InputError, match=r"200000 × 100000 nodes.*--coarsen 36"):
        open_ocean(path)
    with open_ocean(path, ReadOptions(region=(0, 9e3, 0, 4e3))) as source:
        assert source.plane.grid.shape == (5, 10)


def test_too_little_memory_is_refused_with_a_coarsening_that_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 1.5e6 * limits.BYTES_PER_READ_NODE)
    with open_ocean(header_only(tmp_path / "large.nc", 1000, 1000)) as source:
        with pytest.raises(InputError, match=r"--coarsen \d") as refusal:
            limits.check_memory(source.plane.shape, 1, 1)
        suggested = int(str(refusal.value).split("--coarsen ")[1].split(",")[0])
        limits.check_memory(source.plane.shape, suggested, 1)
        with pytest.raises(InputError):
            limits.check_memory(source.plane.shape, suggested - 1, 1)


def test_the_limit_of_an_enclosing_control_group_counts(tmp_path):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "membership").write_text("0::/job/step\n")
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "job" / "memory.max").write_text("1000\n")
    (tmp_path / "job" / "memory.stat").write_text("anon 300\nfile 650\n")
    assert limits.cgroup_headroom(tmp_path / "membership", tmp_path) == [700]


@pytest.mark.parametrize("form", ["memory", "file"])
def test_a_worker_is_sent_a_path_or_one_level(form, tmp_path, monkeypatch):
    data = plain(40, 50, layers=20)
    saved(tmp_path, data)
    monkeypatch.chdir(tmp_path)
    with open_ocean("file0.nc" if form == "file" else data) as source:
        (task,) = tasks(source, None, FitSettings(ad.GEN(), ad.L2(), boundary="no-flux"), 8)
        message = pickle.dumps(task.packed())
    monkeypatch.chdir("/")
    assert len(message) < data.nbytes / 12
    (level,) = pickle.loads(message).loaded().observe().levels
    np.testing.assert_array_equal(level.means[0], data.q[7].values.ravel())


@pytest.mark.parametrize("form", ["memory", "netcdf", "zarr"])
def test_the_fingerprint_follows_the_content(tmp_path, form):
    def hashed(data):
        path = tmp_path / "means"
        if form != "memory":
            data.to_netcdf(path) if form == "netcdf" else data.to_zarr(path, mode="w")
        with open_ocean(data if form == "memory" else path) as source:
            return fingerprint(source)

    changed, relabelled = plain(), plain()
    changed.flux_x[2, 4, 4] *= 1 + 1e-12
    relabelled.x.attrs["units"] = "km"
    assert hashed(plain()) == hashed(plain())
    assert len({hashed(data) for data in (plain(), changed, relabelled)}) == 3

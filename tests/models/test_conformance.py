"""Every model's conventions give back one planted κ. `layouts/NAME.py` writes that model's files."""

import importlib
import itertools
import pickle

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import _models
from adjointdiag._input.level import cells_of, field_of
from adjointdiag._input.means import block_durations, in_blocks
from adjointdiag._input.ocean import open_grid, open_ocean
from tests.models.basin import DEPTHS, NZ, after
from tests.models.layouts import roms

MODELS = [model.name for model in _models.every()]


def on_disk(written, folder):
    paths = [
        folder / f"{number}.nc" if isinstance(each, xr.Dataset) else each
        for number, each in enumerate(written.files)
    ]
    for path, each in zip(paths, written.files, strict=True):
        if isinstance(each, xr.Dataset):
            each.to_netcdf(path)
    return paths, ad.ReadOptions(variables=written.variables)


def assert_is_the_basin(source, basin):
    for k in range(NZ):
        level = cells_of(source, NZ - 1 - k if source.vertical.kind == "terrain" else k)

        def on_faces(values, k=k):
            return np.stack([after(basin.at_sea(values(axis), axis)[k], axis) for axis in (-1, -2)])

        np.testing.assert_array_equal(level.wet, basin.wet[k])
        assert not level.open_boundary.any()
        np.testing.assert_allclose(level.cell_thickness, basin.at_sea(basin.thickness)[k], rtol=1e-9)
        np.testing.assert_allclose(level.face_thickness, on_faces(basin.face_thickness.get), rtol=1e-9)
        np.testing.assert_allclose(level.flow, on_faces(basin.flow.get), rtol=1e-7, atol=1e-3)
        np.testing.assert_allclose(level.eddy, on_faces(basin.eddy), rtol=1e-7, atol=1e-2)
        sea, grid = np.isfinite(level.eddy), source.plane.cell_grid
        np.testing.assert_allclose(grid.distance[sea], on_faces(basin.distance.get)[sea], rtol=1e-4)
        np.testing.assert_allclose(grid.width[sea], on_faces(basin.width.get)[sea], rtol=1e-7)
        np.testing.assert_allclose(grid.area[level.wet], basin.cell_area[level.wet], rtol=1e-4)


@pytest.fixture(params=MODELS)
def model(request, tmp_path):
    written = importlib.import_module(f"tests.models.layouts.{request.param}").write(tmp_path)
    return request.param, written, *on_disk(written, tmp_path)


def test_the_cells_are_the_models_own_with_the_files_in_any_order(model):
    name, written, paths, reading = model
    for order in (1, -1):
        with open_ocean(paths[::order], reading) as source:
            assert source.model == name, "its marks must match a variable or dimension of the layout"
            assert_is_the_basin(pickle.loads(pickle.dumps(source)), written.basin)


@pytest.mark.parametrize("name", sorted({*MODELS} - {"mitgcm"}))
def test_means_in_a_file_for_each_time_are_blocks_of_the_same_basin(name, tmp_path):
    written = importlib.import_module(f"tests.models.layouts.{name}").write(tmp_path)
    moving = [data for data in written.files if "e1u" not in data and any("time" in dim for dim in data.dims)]
    written.files = [data for data in written.files if not any(data is other for other in moving)]
    for day, data in itertools.product((5.0, 15.0), moving):
        (dim,) = (dim for dim in data.dims if "time" in dim)
        written.files.append(data.assign_coords({dim: (dim, [day], {"units": "days since 2000-01-01"})}))
    with open_ocean(*on_disk(written, tmp_path)) as source:
        np.testing.assert_array_equal(block_durations(source), [864000, 864000])
        assert_is_the_basin(source, written.basin)
        assert_is_the_basin(in_blocks(source, [1]), written.basin)


def test_the_planted_kappa_comes_back_in_every_wet_cell(model):
    _, written, paths, reading = model
    result = ad.invert(paths, reading=reading, resolution="1.2cells", uncertainty=False)
    assert result.converged.all()
    planted = written.basin.at_sea(written.basin.kappa)
    np.testing.assert_allclose(result.kappa, planted[::-1] if written.floor_first else planted, rtol=0.01)


def test_the_levels_and_the_temperature_are_known_for_what_they_are(model):
    _, written, paths, reading = model
    with open_ocean(paths, reading) as source:
        assert source.seawater == {"temperature": (source.tracer, "potential")}
        floor_first = (
            written.floor_first or written.levels == "terrain"
        )  # such a basin is itself built upwards
        assert (source.vertical.kind, source.vertical.numbers[0] > 1) == (written.levels, floor_first)
        if written.levels == "depth":
            np.testing.assert_allclose(source.vertical.depths, DEPTHS)
    assert "gen, pos        yes" in ad.inspect(paths, reading=reading)


@pytest.mark.parametrize("name", ["mitgcm", "nemo", "mom6"])
def test_a_grid_alone_has_the_cells_of_the_data(name, tmp_path):
    written = importlib.import_module(f"tests.models.layouts.{name}").write(tmp_path)
    paths, _ = on_disk(written, tmp_path)
    with open_grid(paths[-1]) as grid, open_ocean(paths) as source:
        assert (grid.model, grid.vertical.count) == (name, 1 if name == "mom6" else NZ)
        level = cells_of(grid, 0, flux=False)
        np.testing.assert_array_equal(level.mean, np.where(written.basin.wet[0], 0, np.nan))
        np.testing.assert_array_equal(np.isnan(level.face_thickness), np.isnan(cells_of(source, 0).eddy))
        np.testing.assert_array_equal(grid.plane.cell_grid.area, source.plane.cell_grid.area)
        np.testing.assert_array_equal(field_of(grid, "x", 0), written.basin.points()[0])


@pytest.mark.parametrize(("transform", "transports"), [(1, False), (2, True)])
def test_both_of_roms_transforms_and_forms_of_flux_are_read(transform, transports, tmp_path):
    written = roms.write(tmp_path, transform, transports)
    with open_ocean(on_disk(written, tmp_path)[0]) as source:
        assert_is_the_basin(source, written.basin)
        assert any("acts along them" in line for line in source.notes.assumptions)


@pytest.mark.parametrize("transform", [1, 2])
def test_roms_levels_fill_only_the_water_under_an_ice_shelf(transform, tmp_path):
    written = roms.write(tmp_path, transform, transports=True, ice=True)
    with open_ocean(on_disk(written, tmp_path)[0]) as source:
        assert_is_the_basin(source, written.basin)


def test_a_model_that_is_unknown_is_refused_with_those_that_are_known():
    assert _models.named("NEMO").name == "nemo"
    with pytest.raises(ad.InputError, match=r"mitgcm, .*mom6, .*nemo"):
        _models.named("fesom")

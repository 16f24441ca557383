"""Inputs that once gave a wrong value without a word, and their relatives."""

import re
import shlex
import subprocess
import sys
import zipfile

import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError, InputWarning, ReadOptions
from adjointdiag._cli import main
from adjointdiag._input.files import open_file
from adjointdiag._input.level import cells_of
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import open_ocean
from adjointdiag._support import units
from tests.input.samples import Ocean, nodes, plain, read, saved
from tests.input.test_c_grids import assert_is_the_ocean
from tests.input.test_geometry import curvilinear, turned
from tests.models.basin import Basin
from tests.models.layouts import pop, roms

OCEAN = Ocean()
LAND = np.zeros((9, 12), dtype=bool)
LAND[2:5, 3:7] = True


@pytest.mark.parametrize(
    ("value", "attributes", "encoding"),
    [
        (0, {"valid_range": [1e-5, 4e-5]}, {}),
        (0, {"valid_min": np.float32(1e-5), "valid_max": 1e20}, {}),
        (4e-5, {"valid_max": 3.5e-5}, {}),
        (1e-5, {"fill_value": 1e-5}, {"dtype": "f4"}),
        (1e-5, {"valid_range": np.array([15000, 32000], "i2")}, {"dtype": "i2", "scale_factor": 1e-9}),
        (1e-5, {"valid_range": [1.5e-5, 3.2e-5]}, {"dtype": "i2", "scale_factor": 1e-9}),
        (-32767e-9, {}, {"dtype": "i2", "scale_factor": 1e-9}),
    ],
)
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_whatever_the_attributes_mark_as_missing_is_land(value, attributes, encoding, tmp_path):
    data = plain()
    data.q.values[:, LAND] = value
    data.q.attrs |= attributes
    np.testing.assert_array_equal(read(saved(tmp_path, data, encoding={"q": encoding})).wet, ~LAND)


def test_limits_that_contradict_each_other_mark_nothing():
    data = plain()
    data.q.attrs |= {"valid_min": 1e20, "valid_max": -1e20}
    assert read(data).wet.all()


@pytest.mark.parametrize("fill", [0, -1, np.nan])
def test_coordinates_over_land_never_reach_the_water(fill):
    def answer(data):
        data["q"] = data.q.where(xr.DataArray(~LAND, dims=("j", "i")))
        nodal = read(data, components="east-north").forcing.x
        with pytest.warns(InputWarning, match="will not cancel"):
            require(source := open_ocean(data, ReadOptions(staggering="east-north")), "flux")
        level, grid = cells_of(source, 0), source.plane.cell_grid
        return nodal, level.eddy, level.open_boundary, np.where(level.wet, grid.area, np.nan)

    spoilt = turned()
    spoilt.x.values[LAND] = spoilt.y.values[LAND] = fill
    for ours, theirs in zip(answer(spoilt), answer(turned()), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize("fill", [0, 1, 1e7, np.nan])
def test_widths_beside_land_never_reach_the_area_of_a_cell(fill):
    data = xr.merge(OCEAN.mom6())
    clean = open_ocean(data).plane.cell_grid.area
    data["dyCu"] = data.dyCu.where(OCEAN.open["x"][0] > 0, fill)
    np.testing.assert_allclose(open_ocean(data).plane.cell_grid.area, clean, rtol=0.1)


@pytest.mark.parametrize("halo", [2, 3, 5])
def test_a_wide_halo_is_not_more_ocean(halo):
    columns = np.arange(-halo, 12 + halo)
    channel = plain().isel(x=columns % 12).assign_coords(x=("x", 2e4 * columns, {"units": "m"}))
    np.testing.assert_array_equal(read(channel, periodic="x").mean, plain().q[0])
    lon, lat = np.meshgrid(30.0 * columns, np.arange(-60, 61, 15))
    globe = curvilinear(lon, lat + np.sin(np.radians(lon)), ("degrees_east", "degrees_north"))
    assert open_ocean(globe).plane.shape == (9, 12)


@pytest.mark.parametrize(
    ("said", "periodic", "shape"),
    [
        ({"jperio": 1}, (False, True), (8, 8)),
        ({"jperio": 2}, (True, False), (6, 10)),
        ({"jperio": 7}, (True, True), (6, 8)),
        ({"Iperio": 0, "Jperio": 1}, (True, False), (8, 10)),
    ],
)
def test_nemos_jperio_is_a_code_until_it_has_an_iperio_beside_it(said, periodic, shape, tmp_path):
    *files, mesh = OCEAN.nemo()
    for grid in [mesh.assign_attrs(said)] + [mesh.assign(said)] * (len(said) == 1):
        with open_ocean(saved(tmp_path, *files, grid)) as source:
            assert (source.plane.periodic, source.plane.shape) == (periodic, shape)


def test_metrics_that_disagree_with_the_coordinates_draw_a_warning_whose_remedy_works():
    data = OCEAN.mitgcm()
    data["dxC"] = (data.dxC / 2).assign_attrs(units="m")
    with pytest.warns(InputWarning, match="thinned") as caught:
        read(data)
    remedy = dict(re.findall(r"--var (\w+)=(none)", str(caught[0].message)))
    np.testing.assert_allclose(
        open_ocean(data, ReadOptions(variables=remedy)).plane.grid.dy, 111195, rtol=1e-4
    )


def test_distances_on_a_map_projection_are_those_on_the_sphere():
    data, radius = plain(), 6.371e6
    x, y = xr.broadcast(data.x + 1e6, data.y + 3e6)
    colatitude = 2 * np.arctan(np.hypot(x, y) / (2 * radius))  # polar stereographic
    data = data.assign_coords(
        lon=np.degrees(np.arctan2(y, x)).assign_attrs(units="degrees_east"),
        lat=(90 - np.degrees(colatitude)).assign_attrs(units="degrees_north"),
    )
    scale = np.cos(colatitude / 2).T.values ** 2
    source = open_ocean(data)
    assert scale.max() < 0.95
    np.testing.assert_allclose(source.plane.grid.dx, 2e4 * (scale[:, 1:] + scale[:, :-1]) / 2, rtol=1e-5)
    np.testing.assert_array_equal(nodes(source, 0).forcing.x, data.flux_x[0])
    np.testing.assert_allclose(open_ocean(data, ReadOptions(variables={"x": "x"})).plane.grid.dx, 2e4)


def test_on_a_grid_whose_j_runs_southward_the_sign_of_a_flux_is_never_guessed():
    lon, lat = np.meshgrid(np.arange(12.0), -np.arange(9.0))
    data = curvilinear(lon, lat + 0.01 * lon, ("degrees_east", "degrees_north"))[["q", "flux_x", "flux_y"]]
    data.flux_y[:, :-1] = -np.diff(data.q, axis=1)  # down the gradient, and positive with j

    def downgradient(data, **options):
        with pytest.warns(InputWarning, match="will not cancel"):
            require(source := open_ocean(data, ReadOptions(**options)), "flux")
        level = cells_of(source, 0)
        return -level.eddy[1, :-1] / source.plane.cell_grid.width[1, :-1] / np.diff(level.mean, axis=0)

    with pytest.raises(InputError, match="--components grid"):
        read(data, staggering="east-north")
    np.testing.assert_allclose(downgradient(data, staggering="east-north", components="grid"), 1)
    np.testing.assert_allclose(downgradient(data, staggering="east-north", components="east-north"), -1)
    data = data.assign(u=(0 * data.q).assign_attrs(units="m/s"), v=(0 * data.q).assign_attrs(units="m/s"))
    with pytest.warns(InputWarning, match="will not cancel"):
        means = ad.average(
            data.expand_dims(time=2), reading=ReadOptions(staggering="east-north", components="grid")
        )
    np.testing.assert_allclose(
        cells_of(open_ocean(means), 0).eddy[1, :-1] / -np.diff(data.q[0, ::-1], axis=0),
        111195,
        rtol=0.02,
    )


@pytest.mark.parametrize(
    ("values", "attributes", "bottom_first"),
    [
        ([1025, 1026, 1027], {"units": "kg m-3", "positive": "up"}, False),
        ([27, 26, 25], {"long_name": "potential density", "positive": "up"}, True),
        ([5, 15, 30], {"long_name": "Layer pseudo-depth, -z*", "positive": "up"}, False),
        ([5, 15, 30], {"long_name": "height above the floor", "positive": "up"}, True),
        ([-5, -15, -30], {"positive": "down"}, False),
        ([0.03, 0.02, 0.01], {"long_name": "buoyancy"}, False),
    ],
)
def test_what_a_coordinate_measures_tells_which_way_is_up(values, attributes, bottom_first):
    assert (
        open_ocean(plain().assign_coords(layer=("layer", values, attributes))).vertical.summary.endswith(
            "floor first"
        )
        == bottom_first
    )


def test_mncs_chosen_levels_get_their_own_thickness(tmp_path):
    data = OCEAN.mitgcm("ADVx_TH")
    moving = ["THETA", "UVEL", "VVEL", "ADVx_TH", "ADVy_TH"]
    for chosen in ([1], [1, 0]):
        means = data[moving].isel(Z=chosen).drop_vars("Z").rename(Z="Zmd")
        means["diag_levels"] = "Zmd", np.add(chosen, 1.0)
        np.testing.assert_allclose(
            read(saved(tmp_path, means, data.drop_vars(moving)), len(chosen) - 1).forcing.values,
            OCEAN.outflow(1),
        )


def test_mom6s_totals_with_a_flow_or_a_tracer_that_is_not_theirs_are_refused():
    data = xr.merge(OCEAN.mom6())
    resolved = data.rename(umo="uh", vmo="vh")
    with pytest.raises(InputError, match="--var u=uh --var v=vh"):
        cells_of(open_ocean(resolved), 0)
    assert_is_the_ocean(resolved, variables={"u": "uh", "v": "vh"})
    with pytest.raises(InputError, match="--var q=contemp"):
        cells_of(open_ocean(data.assign(contemp=data.thetao), ReadOptions(variables={"q": "thetao"})), 0)


def test_a_total_of_absolute_salinity_beside_the_practical_draws_a_warning_whose_remedy_works():
    data = OCEAN.mitgcm().rename(THETA="SALT", UVELTH="UVELSLT", VVELTH="VVELSLT")
    for u in "UV":
        data[f"{u}VELSLT"] = (data[f"{u}VELSLT"] + 25 * data[f"{u}VEL"]).assign_attrs(units="psu m/s")
    absolute = data.assign(SALT=(data.SALT + 25).assign_attrs(units="psu"))
    practical = absolute.assign(SALT=(absolute.SALT * 35 / 35.16504).assign_attrs(units="psu"))
    with pytest.warns(InputWarning, match="absolute salinity") as caught:
        read(practical)
    name, text = shlex.split(str(caught[0].message).rstrip("."))[-1].split("=")
    np.testing.assert_allclose(
        read(practical, units={name: text}).forcing.values, read(absolute).forcing.values, rtol=0.01
    )


def test_a_flux_of_kelvin_is_matched_to_either_scale_of_the_tracer():
    data = OCEAN.mitgcm()
    for u in "UV":
        data[f"{u}VELTH"] = (data[f"{u}VELTH"] + 273.15 * data[f"{u}VEL"]).assign_attrs(units="K m/s")
    assert_is_the_ocean(data)
    assert_is_the_ocean(data.assign(THETA=(data.THETA + 273.15).assign_attrs(units="K")))


def test_roms_outermost_cells_are_land_behind_a_wall_and_an_open_edge_otherwise(tmp_path):
    written = roms.write(tmp_path)
    data = xr.merge(written.files)
    data["mask_rho"][:, 0] = data["mask_rho"][0] = 1
    data["temp"] = data.temp.where(data.temp != 0, 12)
    data["v"][..., 0, 1:5] = 0.1
    level = cells_of(open_ocean(data), 1)
    assert not level.wet[:, 0].any() and level.wet[0, 1:-1].all()
    np.testing.assert_array_equal(level.open_boundary, level.wet & (np.indices(level.wet.shape)[0] == 0))


def test_nominal_latitudes_in_the_arctic_draw_a_warning():
    data = xr.merge(OCEAN.mom6()).drop_vars(["dxCu", "dyCv"])
    data.yh.attrs["long_name"] = "h point nominal latitude"
    read(data)
    with pytest.warns(InputWarning, match="tripolar"):
        read(data.assign_coords({name: data[name].copy(data=data[name] + 40) for name in ("yh", "yq")}))


def test_a_surface_tracer_takes_the_top_of_a_mask_that_has_levels():
    data = plain().isel(layer=0, drop=True).rename(q="tos")[["tos", "flux_x", "flux_y"]]
    mask = xr.DataArray([np.zeros_like(LAND), ~LAND], {"z": [-50.0, -5.0]}, ("z", "y", "x"))
    np.testing.assert_array_equal(read(data.assign(mask=mask)).wet, ~LAND)


@pytest.mark.parametrize("attributes", [True, False])
def test_pops_corner_velocities_never_pass_for_a_c_grids(attributes, tmp_path):
    (data,) = pop.write(tmp_path).files
    data = data.drop_vars(["DXU", "DYU", "UET", "VNT"]).isel(time=[0, 0]).assign_coords(time=[0, 1])
    for name in ("UVEL", "VVEL") if not attributes else ():
        del data[name].attrs["grid_loc"]
    assert re.search(r"UVEL .* corners", ad.inspect(data))
    with pytest.raises(InputError, match="B-grid"):
        ad.average(data, reading=ReadOptions(staggering="east-north"))
    assert cells_of(open_ocean(data.isel(time=0)), 1, flux=False).wet.sum() == Basin().wet[1].sum()


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        (".5 km", "500 m"),
        ("1.e-3", "1e-3"),
        ("2. m", "2 m"),
        ("m .5", "0.5 m"),
        ("practical salinity unit (psu)", "psu"),
        ("parts per thousand", "psu"),
        ("metres (m)", "m"),
        ("m (s)", "m s"),
        ("Sv (10^9 kg/s)", "1e9 kg s-1"),
    ],
)
def test_a_spelling_means_what_it_says(text, meant):
    ours, theirs = units.parse(text), units.parse(meant)
    assert (ours.factor, ours.powers) == (pytest.approx(theirs.factor), theirs.powers)


def test_a_fractional_power_is_refused():
    with pytest.raises(ValueError, match="cannot read"):
        units.parse("m^0.5")


@pytest.mark.parametrize("command", ["inspect", "average", "invert"])
@pytest.mark.parametrize(("dim", "size"), [("x", 2 * 10**9), ("layer", 50_000), ("time", 50_000)])
def test_a_header_that_promises_too_much_is_refused(command, dim, size, tmp_path, capsys):
    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name, count in ({"time": 2, "layer": 2, "y": 9, "x": 9} | {dim: size}).items():
            file.createDimension(name, count)
            file.createVariable(name, "f8", name, chunksizes=[2])
        for name in ("q", "u", "v", "flux_x", "flux_y"):
            file.createVariable(name, "f4", tuple(file.dimensions), chunksizes=[2] * 4)
    output = ["-o", str(tmp_path / "out.nc")] * (command != "inspect")
    assert main([command, str(tmp_path / "huge.nc"), *output]) == 2
    assert f"{size:,} {dim}" in capsys.readouterr().err


def test_a_zarr_store_and_a_dataset_with_too_many_levels_are_refused_too(tmp_path):
    data = (
        plain(layers=1)[["q", "flux_x", "flux_y"]].isel(layer=0, drop=True).chunk().expand_dims(layer=50_000)
    )
    with pytest.raises(InputError, match="50,000 levels"):
        open_ocean(data)
    data.chunk(layer=-1).to_zarr(tmp_path / "huge.zarr", compute=False, consolidated=False)
    with pytest.raises(InputError, match="50,000 layer"):
        open_file(tmp_path / "huge.zarr")


def test_a_limit_on_address_space_counts_as_the_memory_at_hand():
    code = (
        "import resource, psutil; from adjointdiag._input import limits; "
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2); "
        "assert 0 < limits.available_memory() <= 10**8"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ["data.zip", "data.zarr.zip", "data.nc"])
def test_an_archive_is_refused_whether_it_is_whole_or_damaged(name, tmp_path):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.write(saved(tmp_path, plain())[0], "means.nc")
    whole = (tmp_path / name).read_bytes()
    for content in (whole, whole[:200], whole[:4]):
        (tmp_path / name).write_bytes(content)
        for check in (open_ocean, open_file):
            with pytest.raises(InputError, match="archive"):
                check(tmp_path / name)

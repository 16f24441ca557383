"""The files that models read, opened as their sources open them."""

import re

import f90nml
import netCDF4
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag.data import CHANNEL
from tests.models.basin import DZ, NX, NY, NZ
from tests.models.layouts import mom6, nemo, roms
from tests.models.test_conformance import on_disk
from tests.volumes import channel, error, part, planted_channel, smooth, walled

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry the eddies")

PROFILE = np.linspace(1, 0.3, 8)[:, None, None]
QUICK = {"resolution": "1.5cells", "uncertainty": False}


@pytest.fixture(scope="module")
def planted():
    return walled(part(planted_channel(PROFILE * smooth()), slice(0, 24), slice(0, 30)))


@pytest.fixture(scope="module")
def result(planted):
    return ad.invert(planted, **QUICK)


def as_gm(*arguments, **options):
    """Temperature alone sets the density of these oceans."""
    return ad.export(*arguments, force=True, **options)


def binary(path, shape=(8, 24, 30)):
    values = np.fromfile(path, ">f4").reshape(shape)
    assert np.isfinite(values).all() and values.min() >= 0
    return values


def test_mitgcm_gets_its_tracer_points_in_big_endian_with_land_filled(planted, result, tmp_path, capsys):
    result.to_netcdf(tmp_path / "r.nc")
    assert (
        main(["export", str(tmp_path / "r.nc"), "--to", "MITgcm", "-o", str(tmp_path / "new"), "--force"])
        == 0
    )
    values, wet = binary(tmp_path / "new/kappa.bin"), planted.hFacC.values > 0
    assert (error(values, (PROFILE * smooth())[:, :24, :30], wet) < 0.01).all()
    assert values[~wet].min() >= values[wet].min()
    said = capsys.readouterr().out
    assert (
        "#define GM_READ_K3D_GM\n" in said and " GM_K3dGMFile='kappa.bin'," in said and "30 × 24 × 8" in said
    )
    ad.export(result, "mitgcm", tmp_path, coefficient="redi", force=True)
    assert "GM_READ_K3D_REDI" in (said := capsys.readouterr().out) and "GM_K3dRediFile" in said
    assert binary(tmp_path / "kappa_redi.bin").min() > 0 and not (tmp_path / "kappa.bin").exists()


def test_levels_that_are_stored_from_the_floor_up_are_written_from_the_surface_down(tmp_path, capsys):
    result = ad.invert(on_disk(roms.write(tmp_path), tmp_path)[0], **QUICK)
    result["kappa"] = 0 * result["kappa"] + 100.0 * result["layer"]
    values = binary(as_gm(result, "mitgcm", tmp_path), result["kappa"].shape)
    np.testing.assert_allclose(values[:, 5, 5], [200, 100])
    assert "no fixed depth" in capsys.readouterr().out


def test_the_export_says_where_the_model_will_not_get_the_fitted_kappa_or_its_transport(tmp_path, capsys):
    gm = ad.invert(CHANNEL, closure="gm", onto=4, layers=[2, 3, 4, 5], resolution="6cells", uncertainty=False)
    ad.export(gm, "mitgcm", tmp_path)
    assert "off by" not in (said := capsys.readouterr().out) and "WARNING" not in said
    gm["kappa"].loc[{"interface": 3}] *= 5
    gm["transport_share"].loc[{"interface": 4}] = 0.5
    ad.export(gm, "mitgcm", tmp_path / "changed")
    said = capsys.readouterr().out
    assert re.search(r"off by .*\d+% on interface 4", said)
    assert "Interface 4: WARNING: κ does not carry the eddies' transport" in said


@pytest.mark.parametrize(
    "rearranged",
    [
        lambda data: data.transpose(..., "XC", "XG", "YC", "YG"),
        lambda data: data.isel(YC=slice(None, None, -1), YG=slice(None, None, -1)),
        lambda data: data.isel(Z=slice(None, None, -1)),
    ],
    ids=["transposed", "southward", "upward"],
)
def test_the_file_is_in_the_models_order_whatever_the_inputs_was(planted, result, rearranged, tmp_path):
    expected = binary(as_gm(result, "mitgcm", tmp_path))
    found = binary(as_gm(ad.invert(rearranged(planted), **QUICK), "mitgcm", tmp_path))
    wet = planted.hFacC.values > 0
    assert (error(found, expected, wet) < 0.005).all()


@pytest.mark.parametrize(
    ("coefficient", "layers", "name", "variables", "group", "switch"),
    [
        ("gm", None, "eddy_induced_velocity_3D.nc", ("aeiu", "aeiv"), "namtra_eiv", {"nn_aei_ijk_t": -30}),
        ("gm", 1, "eddy_induced_velocity_2D.nc", ("aeiu", "aeiv"), "namtra_eiv", {"nn_aei_ijk_t": -20}),
        ("redi", None, "eddy_diffusivity_3D.nc", ("ahtu_3D", "ahtv_3D"), "namtra_ldf", {"nn_aht_ijk_t": -30}),
        ("redi", 1, "eddy_diffusivity_2D.nc", ("ahtu_2D", "ahtv_2D"), "namtra_ldf", {"nn_aht_ijk_t": -20}),
    ],
)
def test_nemo_gets_its_u_and_v_points(coefficient, layers, name, variables, group, switch, tmp_path, capsys):
    written = nemo.write(tmp_path)
    result = ad.invert(on_disk(written, tmp_path)[0], resolution="1.5cells", layers=layers)
    assert ad.export(result, "nemo", tmp_path, coefficient=coefficient, force=True) == tmp_path / name
    said = capsys.readouterr().out
    assert switch.items() <= dict(f90nml.reads(said[said.index("&") : said.index("\n/") + 2])[group]).items()
    j, i = np.indices((NY, NX))
    with netCDF4.Dataset(tmp_path / name) as file:
        assert file.dimensions["time_counter"].isunlimited()
        for variable, (dj, di), axis in zip(variables, ((0, 0.5), (0.5, 0)), (-1, -2), strict=True):
            values = file[variable][0].filled(np.nan)
            assert values.shape == (NZ, NY, NX)[bool(layers) :] and np.isfinite(values).all()
            truth = 1000 * (1 + 0.3 * np.sin(np.pi * (i + di) / NX) * np.cos(np.pi * (j + dj) / NY))
            faces = np.delete(written.basin.open[axis], 0, axis)[0 if layers else slice(None)]
            assert (error(values, truth, faces) < 0.004).all()  # half a cell out would be 0.012


def test_mom6_gets_the_mean_of_each_water_column(tmp_path, capsys):
    written = mom6.write(tmp_path)
    result, basin = ad.invert(on_disk(written, tmp_path)[0], resolution="1.5cells"), written.basin
    result["kappa"][1] *= 2
    values = xr.load_dataset(as_gm(result, "mom6", tmp_path))["khth"]
    assert values.dims == ("y", "x") and np.isfinite(values).all() and "_FillValue" not in values.encoding
    factor = np.where(basin.wet[1], (DZ[0] + 2 * DZ[1]) / DZ.sum(), 1)
    assert error(values, factor * basin.kappa, basin.wet[0]) < 0.005
    assert "READ_KHTH = True" in capsys.readouterr().out
    with pytest.raises(ad.InputError, match="no tracer diffusivity"):
        ad.export(result, "mom6", tmp_path, coefficient="redi")


@pytest.mark.parametrize("step", [7e3, 50e3])
def test_another_grid_gets_kappa_at_its_own_points_and_depths(planted, result, step, tmp_path):
    x, y, z = np.arange(3e4, 5.7e5, step), np.arange(7e4, 4.4e5, step), np.array([-100.0, -400.0, -900.0])
    metres = {"units": "m"}
    lines = {"XC": x, "XG": x - step / 2, "YC": y, "YG": y - step / 2, "Z": z}
    ones = np.ones((3, len(y), len(x)))
    grid = xr.Dataset(
        {
            "hFacC": (("Z", "YC", "XC"), ones),
            "hFacW": (("Z", "YC", "XG"), ones),
            "hFacS": (("Z", "YG", "XC"), ones),
        },
        {name: (name, line, metres) for name, line in lines.items()},
    )
    whole = channel()
    truth = xr.DataArray(PROFILE * smooth(), [whole.Z, whole.YC, whole.XC]).interp(Z=z, YC=y, XC=x).values
    found = binary(as_gm(result, "mitgcm", tmp_path, grid=grid), ones.shape)
    assert (error(found, truth, ones > 0) < 0.005).all()
    with pytest.raises(ad.InputError, match="no wet cell"):
        ad.export(
            result,
            "mitgcm",
            tmp_path,
            grid=grid.assign_coords({n: grid[n].copy(data=grid[n] + 9e6) for n in ("XC", "XG")}),
        )


def test_a_little_clipping_is_measured_and_much_of_it_is_refused(tmp_path, capsys):
    gm = ad.invert(CHANNEL, closure="gm-constant", onto=4, layers=[2, 3, 4], uncertainty=False)
    gm["kappa"][0, 5, 5] = -50
    assert np.fromfile(ad.export(gm, "mitgcm", tmp_path), ">f4").min() >= 0
    assert "negative over" in (said := capsys.readouterr().out) and "--lower-bound" not in said
    gm["kappa"][:1] = -abs(gm["kappa"][:1])
    share = (gm["kappa"][:1].count() / gm["kappa"].count()).item()
    with pytest.raises(ad.InputError, match=f"negative over {share:.1%}.*--lower-bound 0"):
        ad.export(gm, "mitgcm", tmp_path / "clipped")
    assert not (tmp_path / "clipped").exists()
    ad.export(gm, "mitgcm", tmp_path / "clipped", force=True)
    assert "Overruled by --force: κ is negative" in capsys.readouterr().out


def test_a_level_that_fell_short_is_refused_unless_the_user_insists(planted, tmp_path, capsys):
    path = str(tmp_path / "r.nc")
    with pytest.warns(ad.ConvergenceWarning):
        ad.invert(planted, closure="pos", max_iterations=1, layers=3, output=path, **QUICK)
    command = ["export", path, "--to", "mitgcm", "-o", str(tmp_path)]
    assert main(command) == 2 and not (tmp_path / "kappa.bin").exists()
    assert "layer 3: not converged" in capsys.readouterr().err
    assert main([*command, "--force"]) == 0 and binary(tmp_path / "kappa.bin").min() > 0
    assert "Only 1 of the 8 levels" in capsys.readouterr().out


def test_a_result_that_is_not_on_the_models_grid_says_so(planted, tmp_path, capsys):
    for options in ({"coarsen": 2}, {"reading": ad.ReadOptions(region=(1e5, 4e5, 1e5, 4e5))}):
        as_gm(ad.invert(planted, layers=2, **QUICK, **options), "mitgcm", tmp_path)
        assert "--grid" in capsys.readouterr().out


def test_an_unknown_model_and_an_output_that_is_a_file_are_refused(result, tmp_path):
    with pytest.raises(ad.InputError, match="mitgcm, mom6, nemo, not to 'roms'"):
        ad.export(result, "roms", tmp_path)
    (tmp_path / "kappa.bin").write_text("mine")
    for name in ("kappa.bin", "new/kappa.bin"):
        with pytest.raises(ad.InputError, match="Give a folder"):
            ad.export(result, "mitgcm", tmp_path / name)


@pytest.mark.parametrize("unit", ["km", "kilometers", "Kilometres"])
def test_the_spelling_of_a_depth_does_not_change_the_mean_over_a_column(unit, tmp_path):
    fit = ad.invert(CHANNEL, onto=4, layers=[1, 4, 8], resolution="6cells", uncertainty=False)
    spelt = fit.assign_coords(Z=("layer", fit["Z"].values / 1e3, {"units": unit}))
    maps = [xr.load_dataset(ad.export(each, "mom6", tmp_path, force=True))["khth"] for each in (fit, spelt)]
    assert maps[0].notnull().all()
    np.testing.assert_allclose(*maps, rtol=1e-6)


@pytest.mark.filterwarnings("error")
def test_a_tracers_kappa_is_not_taken_for_gms_or_for_an_isoneutral_one(result, tmp_path, capsys):
    result.to_netcdf(path := str(tmp_path / "r.nc"))
    assert main(["export", path, "--to", "mitgcm", "-o", str(tmp_path / "out")]) == 2
    assert "--force" in capsys.readouterr().err and not (tmp_path / "out").exists()
    for coefficient, cause in ((None, "is not GM's"), ("gm", "is not GM's"), ("redi", "not isoneutral")):
        with pytest.raises(ad.InputError, match=cause):
            ad.export(result, "mitgcm", tmp_path, coefficient=coefficient)
    assert as_gm(result, "mitgcm", tmp_path).is_file()

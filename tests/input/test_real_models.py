"""Real output of MQGeometry, NEMO and MITgcm, end to end. The samples are not shipped."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import xmitgcm
from scipy import ndimage

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag._input.ocean import open_ocean

SAMPLES = Path(__file__).resolve().parents[3] / "shared" / "data"
OCTAGON = SAMPLES / "octagon_cgrid.nc"
NEMO = sorted((SAMPLES / "nemo_gyre").glob("*.nc"))

both_boundaries = pytest.mark.parametrize("boundary", [None, "dirichlet"])
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples of model output are absent")


def test_the_octagon_needs_no_flags_and_its_results_are_on_its_own_coordinates(tmp_path):
    assert main(["force-function", str(OCTAGON), "-o", str(tmp_path / "psi.nc")]) == 0
    assert main(["invert", str(OCTAGON), "-o", str(tmp_path / "kappa.nc")]) == 0

    data, result = xr.load_dataset(OCTAGON), xr.load_dataset(tmp_path / "kappa.nc")
    assert result.converged.all()
    assert result.kappa.dims == ("layer", "yc", "xc")
    assert result.xc.units == "km"
    np.testing.assert_array_equal(result.xc, data.xc)
    assert (result.kappa.notnull() == (data["mask"] == 1)).all()
    if shutil.which("ncdump"):
        subprocess.run(["ncdump", "-h", tmp_path / "kappa.nc"], check=True, capture_output=True)


def test_a_curl_100_times_the_signal_leaves_the_octagons_force_function_alone():
    data = xr.load_dataset(OCTAGON)
    data = data.assign({name: data[name].astype(float) for name in ("uq", "vq")})
    corners = np.random.default_rng(1).normal(size=(3, 129, 129))
    corners *= 100 * float(abs(data.uq).max())
    spoilt = data.assign(uq=data.uq.copy(), vq=data.vq.copy())
    spoilt["uq"].values -= np.diff(corners, axis=1)
    spoilt["vq"].values += np.diff(corners, axis=2)

    before, after = (ad.force_function(each).force_function for each in (data, spoilt))
    change = abs(after - before).max(["yc", "xc"]) / abs(before).max(["yc", "xc"])
    assert (change < 1e-9).all()


def error_where_determined(result, planted, tracer, gradient):
    """The relative L2 error off the coast, over the nodes whose gradient is above the median."""
    inner = ndimage.binary_erosion(np.isfinite(tracer), np.ones((3, 3)), iterations=2)
    chosen = inner & (gradient > np.quantile(gradient[inner], 0.5))
    return np.linalg.norm((result - planted)[chosen]) / np.linalg.norm(planted[chosen])


def plant_on_nemo(kappa, folder):
    """The four files, with total fluxes of the real temperature in those of u and v; and the truth."""
    cells, east, north, mesh = (xr.load_dataset(path, decode_times=False) for path in NEMO)
    grid = mesh.squeeze()

    j, i = np.indices(grid.glamt.shape)
    toce = cells.toce.values[0].astype(float)
    next_i, next_j = np.roll(toce, -1, axis=2), np.roll(toce, -1, axis=1)
    slope_i, slope_j = (next_i - toce) / grid.e1u.values, (next_j - toce) / grid.e2v.values
    ut = (east.uoce.values[0] * (next_i + toce) / 2 - kappa(i + 0.5, j) * slope_i) * grid.umask.values
    vt = (north.voce.values[0] * (next_j + toce) / 2 - kappa(i, j + 0.5) * slope_j) * grid.vmask.values
    east["ut"] = east.uoce.dims, ut[None], {"units": "degC*m/s"}
    north["vt"] = north.voce.dims, vt[None], {"units": "degC*m/s"}
    for name, data in (("grid_U.nc", east), ("grid_V.nc", north)):
        data.drop_encoding().to_netcdf(folder / name)
    files = [NEMO[0], folder / "grid_U.nc", folder / "grid_V.nc", NEMO[3]]
    return files, kappa(i, j), np.where(grid.tmask, toce, np.nan), np.hypot(slope_i, slope_j)


@both_boundaries
def test_a_constant_planted_on_nemos_gyre_is_recovered_exactly(boundary, tmp_path):
    files, *_ = plant_on_nemo(lambda i, j: 1000, tmp_path)
    level = ad.ReadOptions(  # at rest, so that the closure's thickness is exactly the faces'
        variables={"cell_thickness": "e3t_0", "face_thickness_x": "e3u_0", "face_thickness_y": "e3v_0"}
    )
    result = ad.invert(
        files, reading=level, closure=ad.Constant(), boundary=boundary, layers=[1, 3], uncertainty=False
    )
    np.testing.assert_allclose(result.kappa_mean, 1000, rtol=1e-6)
    np.testing.assert_allclose(result.deptht, [4.9752655, 25.536308])
    sloping = ad.invert(
        files, closure=ad.Constant(), boundary=boundary, layers=[1, 3]
    )  # the thickness varies by 4 %
    np.testing.assert_allclose(sloping.kappa_mean, 1000, rtol=5e-4)


@both_boundaries
def test_a_kappa_planted_on_nemos_gyre_is_recovered(boundary, tmp_path):
    files, planted, tracer, gradient = plant_on_nemo(
        lambda i, j: 1000 + 500 * np.sin(np.pi * i / 16) * np.cos(np.pi * j / 22), tmp_path
    )
    result = ad.invert(files, boundary=boundary, roughness=1.7, uncertainty=False)

    assert list(result.status.values) == ["converged"] * 3 + ["dry"]
    errors = [
        error_where_determined(result.kappa.values[k], planted, tracer[k], gradient[k]) for k in range(3)
    ]
    print("Relative errors on NEMO's gyre:", errors)
    assert max(errors) < 0.025


def test_nemo_without_its_mesh_mask_is_said_to_have_unmasked_land():
    report = ad.inspect(NEMO[:3], reading=ad.ReadOptions(variables={"q": "toce"}))
    assert "--var mask=toce" in " ".join(report.split())
    assert "u faces" in report


@pytest.fixture(scope="module")
def mitgcm(tmp_path_factory):
    """The sample as xmitgcm gives it. It came without grid files, so the grid is that of its namelist."""
    folder = tmp_path_factory.mktemp("mds")
    for path in (SAMPLES / "mitgcm_global").glob("*tave*"):  # it is older than the name that xmitgcm knows
        content = path.read_bytes()
        (folder / path.name).write_bytes(
            content.replace(b"format", b"dataprec") if path.suffix == ".meta" else content
        )
    data = xmitgcm.open_mdsdataset(
        str(folder),
        prefix=["Ttave", "uVeltave", "vVeltave"],
        read_grid=False,
        swap_dims=False,
        nx=128,
        ny=64,
        nz=15,
    )
    step, thickness = 2.8125, np.array([50, 70, 100, 140, *range(190, 691, 50)], dtype=float)
    east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
    return data.assign_coords(
        XC=("i", step * (np.arange(128) + 0.5), east),
        XG=("i_g", step * np.arange(128), east),
        YC=("j", step * (np.arange(64) + 0.5) - 90, north),
        YG=("j_g", step * np.arange(64) - 90, north),
        Z=("k", thickness / 2 - thickness.cumsum(), {"units": "m", "positive": "down"}),
        maskC=(("k", "j", "i"), data.Ttave.values[0] != 0),
    )


@pytest.mark.filterwarnings("ignore:Couldn.t find available_diagnostics")
@both_boundaries
def test_a_kappa_planted_on_mitgcms_globe_is_recovered(boundary, mitgcm):
    def kappa(longitude, latitude):
        east, north = np.radians(longitude.values), np.radians(latitude.values)[:, None]
        return 1000 + 500 * np.sin(2 * east) * np.cos(north) ** 2 + 300 * np.sin(2 * north)

    data, step = mitgcm.copy(), 6370e3 * np.radians(2.8125)
    theta = np.where(data.maskC, data.Ttave[0], np.nan).astype(float)
    west, south = np.roll(theta, 1, axis=2), np.roll(theta, 1, axis=1)
    slope_x = (theta - west) / (step * np.cos(np.radians(data.YC.values))[:, None])
    slope_y = (theta - south) / step
    ut = data.uVeltave.values[0] * (theta + west) / 2 - kappa(data.XG, data.YC) * slope_x
    vt = data.vVeltave.values[0] * (theta + south) / 2 - kappa(data.XC, data.YG) * slope_y
    data["UVELTH"] = data.uVeltave.dims, np.nan_to_num(ut)[None], {"units": "degC.m/s"}
    data["VVELTH"] = data.vVeltave.dims, np.nan_to_num(vt)[None], {"units": "degC.m/s"}

    layers = [1, 5, 10]
    result = ad.invert(data, boundary=boundary, roughness=3.5, layers=layers, uncertainty=False)

    with open_ocean(data) as source:
        assert source.plane.grid.periodic == (False, True)
    np.testing.assert_array_equal(result.Z, data.Z[np.array(layers) - 1])
    planted, gradient = kappa(data.XC, data.YC), np.hypot(slope_x, slope_y)
    errors = [
        error_where_determined(result.kappa.sel(layer=n).values, planted, theta[n - 1], gradient[n - 1])
        for n in layers
    ]
    print("Relative errors on MITgcm's globe:", errors)
    assert max(errors) < 0.02

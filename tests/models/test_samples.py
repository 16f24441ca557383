"""Files with real models' headers and grids, and a planted κ. The samples are not shipped."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._input.level import cells_of, field_of, stream_transport
from adjointdiag._input.means import block_durations
from adjointdiag._input.ocean import constant, of_tracer, open_ocean, with_tracers

SAMPLES = Path(__file__).parents[3] / "shared" / "data"
WATTS = {"reference_density": 1035, "heat_capacity": 3992.1}
NEMO = "nemo5/*grid_T.nc nemo5/planted_*.nc"

pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples of model output are absent")


def files(patterns):
    return [path for pattern in patterns.split() for path in sorted((SAMPLES / "models").glob(pattern))]


def on_globe(source):
    lon, lat = (np.radians(source.plane.frame.arrange(field_of(source, name, 0))) for name in "xy")
    return 1000 * (1 + 0.4 * np.cos(lat) * np.cos(lon) + 0.3 * np.sin(lat))


def in_box(source):
    (ny, nx), (j, i) = source.plane.shape, np.indices(source.plane.shape)
    return 1000 * (1 + 0.3 * np.sin(np.pi * i / (nx - 1)) * np.cos(np.pi * j / (ny - 1)))


@pytest.mark.parametrize(
    ("patterns", "variables", "layers", "planted"),
    [
        ("mitgcm/planted.nc", {"q": "THETA"}, [1, 13], on_globe),
        ("mom6/built_*.nc", WATTS, [1, 13], on_globe),
        ("mom5/built_kelvin.nc", WATTS, [1, 13], on_globe),
        ("mpiom/planted.nc", {}, [1], on_globe),
        ("croco/planted_sigma.nc", {}, [1, 4], in_box),
        ("croco/planted_sigma.nc", {"uq": "u_temp", "vq": "v_temp"}, [1, 4], in_box),
        (f"{NEMO} nemo5/mesh_mask.nc", {}, [1, 3], in_box),
        (f"{NEMO} nemo5/domain_cfg_out.nc", {}, [1, 3], in_box),
    ],
)
def test_a_planted_kappa_comes_back(patterns, variables, layers, planted):
    reading = ad.ReadOptions(variables=variables)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "The widths of the faces|yt_ocean is taken"
        )  # two lack their grid files
        result = ad.invert(
            files(patterns), reading=reading, resolution="2cells", layers=layers, uncertainty=False
        )
        with open_ocean(files(patterns), reading) as source:
            truth = planted(source)
            wet = [source.plane.frame.arrange(cells_of(source, layer - 1).wet) for layer in layers]
    errors = [
        np.median(abs(kappa / truth - 1)[sea]) for kappa, sea in zip(result.kappa.values, wet, strict=True)
    ]
    print(patterns, "median errors:", errors)
    assert result.converged.all()
    assert all(error < 0.03 for error in errors)


@pytest.mark.parametrize(
    ("patterns", "lines"),
    [
        (
            "nemo_orca2/*.nc",
            ["NEMO", "180 × 149 nodes", "folded in the north", "q sosstsst", "there is no eddy flux"],
        ),
        ("pop/built_resaved.nc", ["POP", "UVEL centimeter/s corners", "B-grid", "gen, pos no"]),
        ("pop/b.e11*.nc", ["POP", "face_width_x HTE", "the grid has 2 × 2 nodes"]),
        ("mom6/19*.nc", ["MOM6", "uq T_adx W", "u umo", "cell_thickness volcello_per_area", "holds no map"]),
        (
            "croco/croco*.nc",
            ["ROMS", "following the terrain", "1088 nodes wet", "0.5 times that of the coordinates"],
        ),
        ("nemo5/GYRE*.nc nemo5/domain_cfg_out.nc", ["levels 1 to 3 600 nodes wet", "level 4 all land"]),
    ],
)
def test_a_file_without_fluxes_gets_a_true_report(patterns, lines):
    report = " ".join(ad.inspect(files(patterns)).split())
    assert [line for line in lines if line not in report] == []


def test_the_channels_eddy_transport_is_that_of_its_raw_bytes():
    run = SAMPLES / "channel" / "run"
    states = [
        np.fromfile(path, ">f4").reshape(17, 8, 56, 96)[:, 7] for path in sorted(run.glob("state*.data"))
    ]
    theta, _, v, _, _, total, *_ = np.mean(states, axis=0, dtype=float)
    area = 2e4 * 760 * np.fromfile(run / "hFacS.data", ">f4").reshape(8, 56, 96)[7, 1:].astype(float)
    expected = np.where(area > 0, area * (total[1:] - v[1:] * (theta[1:] + theta[:-1]) / 2), np.nan)
    with open_ocean(run, ad.ReadOptions(periodic="x"), tracer=["THETA"]) as source:
        level = cells_of(source, 7)
        assert block_durations(source).size == 5
    assert not level.open_boundary.any()
    np.testing.assert_allclose(level.eddy[1, :-1], expected, rtol=1e-9, atol=1e-6)


def test_mitgcms_stream_function_is_its_kappa_times_the_slope():
    twin = SAMPLES / "channel" / "twin_linear"
    with open_ocean(twin, ad.ReadOptions(periodic="x")) as source:
        alpha, beta = (constant(source, role) for role in ("thermal_expansion", "haline_contraction"))
        theta, salt = (of_tracer(with_tracers(source, [name]), name) for name, _ in source.seawater.values())
        above, below = (
            alpha * cells_of(theta, k, flux=False).mean - beta * 1e3 * cells_of(salt, k, flux=False).mean
            for k in (2, 3)
        )
        stream = stream_transport(source, 2)[1, :-1]
        upward = (above - below) / np.diff(source.vertical.depths)[2]
    slope = -np.diff(above + below, axis=0) / 6e4 / (upward[1:] + upward[:-1])
    kappa = np.fromfile(twin / "kappa.bin", ">f4").reshape(8, 20, 32)[2:4].mean(axis=0)
    assert np.nanmedian(stream / (6e4 * slope * (kappa[1:] + kappa[:-1]) / 2)) == pytest.approx(1, abs=1e-3)

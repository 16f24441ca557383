"""A small channel on the sphere as MITgcm's run folder, and a stand-in for the model that can run it."""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import adjointdiag as ad
from adjointdiag._tune.coarse_model import CoarseModel
from adjointdiag._tune.run import Run

DATA = Path(__file__).with_name("data")
SHAPE = NZ, NY, NX = 4, 10, 8
DZ, YEAR, DEGREE = np.array([100.0, 200, 400, 800]), 360 * 86400.0, np.radians(6.371e6)
DEPTH = DZ.cumsum() - DZ / 2
LON, LAT = 1.0 + 2 * np.arange(NX), -59.0 + 2 * np.arange(NY)
FIELDS = "THETA", "SALT", "UVELMASS", "VVELMASS"
NAMELISTS = {
    "data": """# A comment with 'quotes'
 &PARM01
 viscAh=5.E4, viscAr=1.E-3, diffKrT=3.E-5, bottomDragLinear=1.E-3, no_slip_bottom=.FALSE.,
 eosType='LINEAR', tAlpha=2.E-4, sBeta=7.4E-4,
 &
 &PARM03
 nIter0=0, deltaT=21600., tauThetaClimRelax=5184000.,
 &
""",
    "data.pkg": " &PACKAGES\n useGMRedi=.TRUE.,\n &\n",
    "data.gmredi": " &GM_PARM01\n GM_background_K=1000.,\n GM_taper_scheme='gkw91',\n &\n",
}


def state(lon=LON, lat=LAT, depth=DEPTH):
    """Temperature and salinity at any points."""
    z, y, x = np.meshgrid(depth, lat, lon, indexing="ij")
    wave = 0.3 * np.sin(2 * np.pi * x / 16)
    return 2 + (8 + 0.3 * (y + 60) + wave) * np.exp(-z / 700), 34.5 + 0.02 * (y + 60 - wave) * np.exp(
        -z / 300
    )


def write_mds(folder, name, values, fields=(), interval=None):
    values = np.asarray(values)
    shape = values.shape[1:] if fields else values.shape
    values.astype(">f4").tofile(folder / f"{name}.data")
    sizes = ",\n".join(f" {n}, 1, {n}" for n in shape[::-1])
    text = f" nDims = [ {len(shape)} ];\n dimList = [\n{sizes}\n ];\n dataprec = [ 'float32' ];\n"
    text += f" nrecords = [ {len(fields) or 1} ];\n"
    if fields:
        text += f" timeInterval = [ {interval[0]:.12E} {interval[1]:.12E} ];\n nFlds = [ {len(fields)} ];\n"
        text += " fldList = {\n" + " ".join(f"'{field:8}'" for field in fields) + "\n };\n"
    (folder / f"{name}.meta").write_text(text)


def fractions():
    """Walls in the north and south, an island, and a ridge with partial cells."""
    cells = np.ones(SHAPE)
    cells[:, [0, -1]] = cells[:, 7, 5] = 0
    cells[-1, :, 2:4] *= 0.4
    return cells, np.minimum(cells, np.roll(cells, 1, 2)), np.minimum(cells, np.roll(cells, 1, 1))


def write_means(
    folder, temperature, salinity, count=2, fields=FIELDS, *, name="state", length=5 * YEAR, first=0
):
    """The flow is eastward, on the upper levels of the rows that go all the way round."""
    cells, west, _ = fractions()
    u = 0.05 * np.exp(-DEPTH / 700)[:, None, None] * (west == 1).all(axis=2, keepdims=True) * np.ones(SHAPE)
    values = dict(zip(FIELDS, (temperature * (cells > 0), salinity * (cells > 0), u, 0 * u), strict=True))
    for k in range(first, first + count):
        interval, step = (k * length, (k + 1) * length), round((k + 1) * length / 21600)
        write_mds(folder, f"{name}.{step:010d}", [values[field] for field in fields], fields, interval)


def write_run(folder, fields=FIELDS):
    folder.mkdir(parents=True)
    x, y = np.meshgrid(LON, LAT)
    dx, dy = 2 * DEGREE * np.cos(np.radians(y)), np.full(x.shape, 2 * DEGREE)
    grid = {"XC": x, "YC": y, "DXC": dx, "DYC": dy, "DYG": dy, "RAC": dx * dy}
    grid |= {
        "DXG": 2 * DEGREE * np.cos(np.radians(y - 1)),
        "RC": -DEPTH[:, None, None],
        "DRF": DZ[:, None, None],
    }
    for name, values in (grid | dict(zip(("hFacC", "hFacW", "hFacS"), fractions(), strict=True))).items():
        write_mds(folder, name, values)
    for name, text in NAMELISTS.items():
        (folder / name).write_text(text)
    write_means(folder, *state(), fields=fields)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def climatology(temperature, salinity, lon=LON, lat=LAT, depth=DEPTH):
    dims = "depth", "lat", "lon"
    return xr.Dataset(
        {"theta": (dims, temperature, {"units": "degC"}), "salt": (dims, salinity, {"units": "psu"})},
        {
            "depth": ("depth", depth, {"units": "m", "positive": "down"}),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
        },
    )


def physics(run, name, **options):
    """One of the run's settings as it is read, on the grid; and all that is said of them."""
    with warnings.catch_warnings(action="ignore", category=ad.InputWarning):
        model = CoarseModel.of(Run.read(run, None), options)
    value = getattr(model.physics, name)
    said = " ".join([*model.settings.lines, *model.settings.assumptions])
    return model.run.grid.as_field(value) if np.ndim(value) else value, said


def planted_kappa():
    k, j, i = np.indices(SHAPE)
    return 1000 * np.exp(0.6 * np.cos(np.pi * j / NY) + 0.3 * np.sin(2 * np.pi * i / NX) - 0.15 * k)


def mean_for(first, kappa):
    """The stand-in's answer. Its response to κ saturates, so that one linear step cannot be exact."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.InputWarning)
        predicted = ad.predict(first, 1000 + 3000 * np.tanh((kappa - 1000) / 3000))
    return [np.nan_to_num(predicted[name].values) for name in ("temperature", "salinity")]


def kappa_in(folder):
    """As MITgcm would find it."""
    assert "GM_K3dGMFile='kappa.bin'" in (folder / "data.gmredi").read_text()
    return np.fromfile(folder / "kappa.bin", ">f4").reshape(SHAPE).astype(float)


def simulate(first, folder):
    write_means(folder, *mean_for(first, kappa_in(folder)))


if __name__ == "__main__":
    simulate(Path(sys.argv[1]), Path())

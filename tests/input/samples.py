"""Small data sets, written as the contract and as each model would write them."""

from types import SimpleNamespace

import numpy as np
import xarray as xr

from adjointdiag._grid.stencils import Seams
from adjointdiag._input.level import maps_of
from adjointdiag._input.means import time_mean
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import open_ocean
from adjointdiag._input.options import ReadOptions

MAP = ("layer", "y", "x")


def read(data, index=0, **options):
    with open_ocean(data, ReadOptions(**options)) as source:
        return nodes(source, index)


def nodes(source, index, tracer=True):
    """The wet nodes, the mean tracer and what the eddies do to it, with NaN elsewhere."""
    require(source, "flux", *["tracer"] * tracer)
    level = maps_of(source, index, source.forcing)
    wet, seams = level.get("wet_cell", level["wet"]), Seams(source.plane.periodic)
    if len(source.forcing) == 1:
        parts = {"values": level[source.forcing[0]]}
    elif source.on_c_grid:
        net = sum(
            level[role] - seams.behind(level[role], axis) for role, axis in (("flux_x", -1), ("flux_y", -2))
        )
        forcing = SimpleNamespace(values=net / level["cell_thickness"])
        return SimpleNamespace(wet=wet, mean=np.where(wet, level.get("q", 0.0), np.nan), forcing=forcing)
    else:
        parts = {"x": level["flux_x"], "y": level["flux_y"]}
    wet = wet & np.isfinite([*parts.values()]).all(axis=0)
    forcing = SimpleNamespace(**{name: np.where(wet, part, np.nan) for name, part in parts.items()})
    return SimpleNamespace(
        wet=wet, mean=np.where(wet, level["q"] if tracer else 0.0, np.nan), forcing=forcing
    )


def stress(source, index):
    level = maps_of(source, index) if source.is_averaged else maps_of(time_mean(source), index)
    return SimpleNamespace(x=level["stress_x"], y=level["stress_y"])


def plain(ny=9, nx=12, layers=3, seed=0):
    """The contract's layout, with random values that no misreading could reproduce."""
    random = np.random.default_rng(seed)

    def field(scale, units, dims=MAP):
        shape = layers - (dims[0] == "interface"), ny, nx
        return dims, scale * (2 + random.random(shape)), {"units": units}

    between = ("interface", "y", "x")
    return xr.Dataset(
        {
            "q": field(1e-5, "s-1"),
            "flux_x": field(1e-7, "m s-2"),
            "flux_y": field(1e-7, "m s-2"),
            "eddy_energy": field(1e-2, "m2 s-2"),
            "psi": field(1e4, "m2 s-1"),
            "stress_x": field(1e-5, "m2 s-2", between),
            "stress_y": field(1e-5, "m2 s-2", between),
            "thickness": ("layer", 250.0 * np.arange(1, layers + 1), {"units": "m"}),
            "coupling": ("interface", 3e-7 * np.arange(1, layers), {"units": "m-1"}),
        },
        {
            "x": ("x", 2e4 * np.arange(nx), {"units": "m"}),
            "y": ("y", 3e4 * np.arange(ny), {"units": "m"}),
            "layer": np.arange(1, layers + 1),
        },
    )


def on_sphere(longitudes, latitudes):
    return plain(len(latitudes), len(longitudes)).assign_coords(
        x=("x", np.asarray(longitudes, dtype=float), {"units": "degrees_east"}),
        y=("y", np.asarray(latitudes, dtype=float), {"units": "degrees_north"}),
    )


class Ocean:
    """A C-grid with an island, partial cells and uneven metrics. Faces have N + 1 entries."""

    density, heat_capacity = 1035.0, 3992.0

    def __init__(self, seed=0, nz=2, ny=8, nx=10):
        random = np.random.default_rng(seed)
        self.shape = nz, ny, nx
        self.wet = np.ones(self.shape, dtype=bool)
        self.wet[:, 3, 4] = self.wet[1, :2, :3] = False
        self.depth = np.array([10.0, 30.0])[:, None, None]
        self.fraction = np.where(self.wet, random.uniform(0.3, 1, self.shape), 0)
        self.theta = np.where(self.wet, 10 + random.random(self.shape), 0)
        self.lon_face, self.lat_face = 10.0 + np.arange(nx + 1), 30.0 + np.arange(ny + 1)
        self.lon, self.lat = self.lon_face[:-1] + 0.5, self.lat_face[:-1] + 0.5
        self.gap, self.width, self.open, self.flow, self.eddy, self.total = ({} for _ in range(6))
        for name, axis in (("x", 2), ("y", 1)):
            pad = [(1, 1) if k == axis else (0, 0) for k in range(3)]
            count = self.shape[axis] + 1

            def beside(values, axis=axis, pad=pad, count=count):
                padded = np.pad(values, pad)
                return padded.take(range(count), axis), padded.take(range(1, count + 1), axis)

            self.open[name] = np.minimum(*beside(self.fraction))
            shape, wet = self.open[name].shape, self.open[name] > 0
            self.gap[name], self.width[name] = random.uniform(9e4, 1.1e5, (2, *shape[1:]))
            self.flow[name] = wet * random.normal(0, 0.1, shape)
            self.eddy[name] = wet * random.normal(0, 0.01, shape)
            self.total[name] = self.eddy[name] + self.flow[name] * sum(beside(self.theta)) / 2

    def area(self, name):
        return self.width[name] * self.depth * self.open[name]

    def outflow(self, k):
        """Cell by cell, as a model would take it; NaN unless all four neighbours are wet."""
        across, up = (self.eddy[name][k] * self.area(name)[k] for name in "xy")
        wet, result = self.wet[k], np.full(self.shape[1:], np.nan)
        for j in range(1, self.shape[1] - 1):
            for i in range(1, self.shape[2] - 1):
                if wet[j - 1 : j + 2, i].all() and wet[j, i - 1 : i + 2].all():
                    net = across[j, i + 1] - across[j, i] + up[j + 1, i] - up[j, i]
                    result[j, i] = net / (self.depth[k, 0, 0] * self.fraction[k, j, i])
        return result

    def mitgcm(self, flux="UVELTH", flow="UVEL"):
        """As xmitgcm gives it: faces to the west and south, and land as 0."""
        variables = {
            "THETA": (("Z", "YC", "XC"), self.theta, {"units": "degC"}),
            "hFacC": (("Z", "YC", "XC"), self.fraction),
            "drF": ("Z", self.depth.ravel(), {"units": "m"}),
        }
        for name, letter, dims, keep, (fraction, gap, width) in (
            ("x", "U", ("Z", "YC", "XG"), np.s_[..., :-1], ("hFacW", "dxC", "dyG")),
            ("y", "V", ("Z", "YG", "XC"), np.s_[..., :-1, :], ("hFacS", "dyC", "dxG")),
        ):
            weights = {"UVEL": 1, "UVELTH": 1, "UVELMASS": self.open[name], "UTHMASS": self.open[name]}
            units = "degC.m^3/s" if flux == "ADVx_TH" else "degC.m/s"
            total = self.total[name] * weights.get(flux, self.area(name))
            variables |= {
                letter + flow[1:]: (dims, (self.flow[name] * weights[flow])[keep], {"units": "m/s"}),
                f"ADV{name}_TH" if flux == "ADVx_TH" else letter + flux[1:]: (
                    dims,
                    total[keep],
                    {"units": units},
                ),
                fraction: (dims, self.open[name][keep]),
                gap: (dims[1:], self.gap[name][keep], {"units": "m"}),
                width: (dims[1:], self.width[name][keep], {"units": "m"}),
            }
        east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
        coordinates = {
            "XC": ("XC", self.lon, east),
            "XG": ("XG", self.lon_face[:-1], east),
            "YC": ("YC", self.lat, north),
            "YG": ("YG", self.lat_face[:-1], north),
            "Z": ("Z", [-5.0, -25.0], {"units": "m", "positive": "down"}),
        }
        return xr.Dataset(variables, coordinates)

    def mom6(self, symmetric=True):
        """The means and the static file: transports in watts and kg/s, and NaN over land."""
        cells = ("zl", "yh", "xh")
        means = {
            "thetao": (cells, np.where(self.wet, self.theta, np.nan), {"units": "degC"}),
            "h": (cells, np.where(self.wet, self.depth * self.fraction, np.nan), {"units": "m"}),
        }
        static = {
            "wet": (cells[1:], self.wet[0].astype("f4"), {"units": "none"}),
            "Rho_0": ("scalar_axis", [self.density], {"units": "kg m-3"}),
            "C_p": ("scalar_axis", [self.heat_capacity], {"units": "J kg-1 K-1"}),
        }
        first = int(not symmetric)
        for name, letter, dims, keep, (gap, width) in (
            ("x", "u", ("zl", "yh", "xq"), np.s_[..., first:], ("dxCu", "dyCu")),
            ("y", "v", ("zl", "yq", "xh"), np.s_[..., first:, :], ("dyCv", "dxCv")),
        ):
            mass = np.where(self.open[name] > 0, self.density * self.area(name), np.nan)
            means |= {
                letter: (dims, self.flow[name][keep], {"units": "m s-1"}),
                f"{letter}mo": (dims, (mass * self.flow[name])[keep], {"units": "kg s-1"}),
                f"T_ad{name}": (dims, (mass * self.heat_capacity * self.total[name])[keep], {"units": "W"}),
            }
            static[gap] = dims[1:], self.gap[name][keep], {"units": "m"}
            static[width] = dims[1:], self.width[name][keep], {"units": "m"}
        east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
        coordinates = {
            "xh": ("xh", self.lon, east),
            "xq": ("xq", self.lon_face[first:], east),
            "yh": ("yh", self.lat, north),
            "yq": ("yq", self.lat_face[first:], north),
        }
        time = {"units": "days since 0001-01-01", "calendar": "THIRTY_DAY_MONTHS"}
        means = xr.Dataset(means, coordinates).expand_dims("time").assign_coords(time=("time", [180.0], time))
        return means, xr.Dataset(static, coordinates)

    def nemo(self):
        """The files of the T, U and V grids and the mesh, all on dimensions (y, x) of one size."""

        def file(depth, lon, lat, **variables):
            lon, lat = np.meshgrid(lon, lat)
            coordinates = {
                "nav_lon": (("y", "x"), lon + 0.2 * lat, {"units": "degrees_east"}),
                "nav_lat": (("y", "x"), lat - 0.2 * lon, {"units": "degrees_north"}),
                depth: (depth, [5.0, 25.0], {"units": "m", "positive": "down"}),
            }
            fields = {
                n: ((depth, "y", "x"), values, {"units": units}) for n, (values, units) in variables.items()
            }
            return xr.Dataset(fields, coordinates).expand_dims("time_counter")

        east, north = np.s_[..., 1:], np.s_[..., 1:, :]
        cells = file("deptht", self.lon, self.lat, toce=(self.theta, "degC"))
        across = file(
            "depthu",
            self.lon_face[1:],
            self.lat,
            uoce=(self.flow["x"][east], "m/s"),
            ut=(self.total["x"][east], "degC*m/s"),
        )
        up = file(
            "depthv",
            self.lon,
            self.lat_face[1:],
            voce=(self.flow["y"][north], "m/s"),
            vt=(self.total["y"][north], "degC*m/s"),
        )
        mesh = {
            "glamt": cells.nav_lon.values,
            "gphit": cells.nav_lat.values,
            "tmask": self.wet.astype("i1"),
            "e1u": self.gap["x"][east],
            "e2u": self.width["x"][east],
            "e2v": self.gap["y"][north],
            "e1v": self.width["y"][north],
            "e3t_0": self.depth * self.fraction,
            "e3u_0": (self.depth * self.open["x"])[east],
            "e3v_0": (self.depth * self.open["y"])[north],
        }
        mesh = xr.Dataset({name: (("nav_lev", "y", "x")[-v.ndim :], v) for name, v in mesh.items()})
        return cells, across, up, mesh.expand_dims("time_counter")


def saved(folder, *datasets, **how):
    folder.mkdir(exist_ok=True)
    paths = [folder / f"file{number}.nc" for number in range(len(datasets))]
    for path, dataset in zip(paths, datasets, strict=True):
        dataset.to_netcdf(path, **how)
    return paths

"""A small ocean whose eddy flux is made from a known κ, with none of the product's code."""

from dataclasses import dataclass, field

import numpy as np

RADIUS, DENSITY, HEAT_CAPACITY = 6.371e6, 1035.0, 3992.1
SHAPE = NZ, NY, NX = 2, 14, 18
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
DZ = np.array([100.0, 300.0])
DEPTHS = DZ.cumsum() - DZ / 2


def beside(cells, axis):
    """The cells before and after each of the N + 1 faces; 0 beyond the grid."""
    padded = np.pad(cells, [(1, 1) if k == cells.ndim + axis else (0, 0) for k in range(cells.ndim)])
    return np.delete(padded, -1, axis), np.delete(padded, 0, axis)


@dataclass
class Written:
    """The files that a model would write, and what its user must add."""

    basin: "Basin"
    files: list
    variables: dict = field(default_factory=dict)
    floor_first: bool = False
    """Whether the files hold the basin's levels in reverse."""
    levels: str = "depth"
    """Or "terrain", or "isopycnal"."""


class Basin:
    """With a coast, an island, a strait one cell wide and a shelf. Dicts are by axis: −1 is x, −2 is y."""

    lon_face, lat_face = 10.0 + np.arange(NX + 1), 30.0 + np.arange(NY + 1)
    lon, lat = lon_face[:-1] + 0.5, lat_face[:-1] + 0.5

    def __init__(self, thickness=None, rule=np.minimum, seed=0):
        random, (j, i) = np.random.default_rng(seed), np.indices((NY, NX))
        self.wet = np.zeros(SHAPE, dtype=bool)
        self.wet[:, 1:-1, 1:-1] = True
        self.wet[:, 5:8, 6:9] = self.wet[:, 1:6, 10] = self.wet[:, 7:-1, 10] = False
        if thickness is None:  # partial cells on the lower level
            self.wet[1, :4, :5] = False
            thickness = DZ[:, None, None] * np.stack([1 + 0 * i, 0.65 + 0.3 * np.sin(i / 2) * np.cos(j / 3)])
        self.thickness = thickness * self.wet
        self.kappa = 1000 * (1 + 0.3 * np.sin(np.pi * i / NX) * np.cos(np.pi * j / NY))
        level = np.arange(NZ)[:, None, None]
        self.tracer = self.wet * (20 - 0.5 * j + 0.2 * i + np.sin(i / 3 + level) * np.cos(j / 4) - 5 * level)

        degree = RADIUS * np.radians(1)
        zonal, along_faces = (degree * np.cos(np.radians(lat))[:, None] for lat in (self.lat, self.lat_face))
        self.distance = {-1: zonal * np.ones(NX + 1), -2: np.full((NY + 1, NX), degree)}
        self.width = {-1: np.full((NY, NX + 1), degree), -2: along_faces * np.ones(NX)}
        self.cell_area = degree * zonal * np.ones(NX)

        corners = np.logical_and(*beside(np.logical_and(*beside(self.wet, -1)), -2))
        swirl = corners * random.normal(0, 3e6, corners.shape)
        self.curl = {-1: -np.diff(swirl, axis=-2), -2: np.diff(swirl, axis=-1)}
        self.open, self.face_thickness, self.area, self.flow = {}, {}, {}, {}
        for axis in (-1, -2):
            self.open[axis] = np.logical_and(*beside(self.wet, axis))
            self.face_thickness[axis] = self.open[axis] * rule(*beside(self.thickness, axis))
            self.area[axis] = self.width[axis] * self.face_thickness[axis]
            self.flow[axis] = self.area[axis] * random.normal(0, 0.05, self.area[axis].shape)

    def eddy(self, axis):
        """The transport down the gradient, plus a curl that is several times as large."""
        before, after = beside(self.tracer, axis)
        kappa = np.add(*beside(self.kappa, axis)) / 2
        return self.curl[axis] - kappa * self.area[axis] * (after - before) / self.distance[axis]

    def total(self, axis):
        return self.eddy(axis) + self.flow[axis] * np.add(*beside(self.tracer, axis)) / 2

    def per_area(self, transport, axis):
        return transport / np.where(self.open[axis], self.area[axis], 1)

    def at_sea(self, values, axis=None):
        return np.where(self.wet if axis is None else self.open[axis], values, np.nan)

    def points(self, x="lon", y="lat"):
        return np.meshgrid(getattr(self, x), getattr(self, y))


def before(faces, axis):
    """The west or south face of each cell."""
    return np.delete(faces, -1, axis)


def after(faces, axis):
    return np.delete(faces, 0, axis)


def mean(first, second):
    return (first + second) / 2

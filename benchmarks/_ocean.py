"""A synthetic ocean of any size, with coasts and a planted κ, in the layout of MITgcm's diagnostics."""

from pathlib import Path

import netCDF4
import numpy as np
from scipy import ndimage

from adjointdiag._support.types import Array

RADIUS, EDGE, THICKNESS = 6.371e6, 75.0, 50.0
"""The sphere in m, the latitude of the walls, and each level in m."""


class Ocean:
    """Periodic in longitude. About a third is land, in continents and islands with rough coasts."""

    def __init__(self, nx: int, ny: int, levels: int = 1) -> None:
        self.levels, self.step = levels, np.radians([360 / nx, 2 * EDGE / ny])
        self.east = self.step[0] * (np.arange(nx) + 0.5)
        self.north = (self.step[1] * (np.arange(ny) + 0.5) - np.radians(EDGE))[:, None]
        random, height = np.random.default_rng(0), np.zeros((ny, nx))
        for waves in (1, 2, 3, 5, 8, 13, 21, 34, 55, 89):
            for along, across in random.uniform(0, 2 * np.pi, (2, 2)):
                height += np.cos(waves * self.east + along) * np.cos(waves * self.north + across) / waves**0.8
        seas = ndimage.label(height < np.quantile(height, 0.68))[0]
        self.wet = seas == 1 + np.bincount(seas.ravel())[1:].argmax()

    def kappa(self) -> Array:
        """In m² s⁻¹, and the same on every level."""
        return 1000 + 400 * np.cos(2 * self.east) * np.cos(self.north) ** 2 + 200 * np.sin(3 * self.north)

    def write(self, path: Path) -> None:
        """The flux of temperature is −κ∇θ across each face, plus a random curl of the same size."""
        wet, kappa = self.wet, self.kappa()
        open_x, open_y = wet & np.roll(wet, 1, 1), wet & np.roll(wet, 1, 0)
        open_y[0] = False
        dx, dy = RADIUS * self.step[0] * np.cos(self.north), RADIUS * self.step[1]
        width = RADIUS * self.step[0] * np.cos(self.north - self.step[1] / 2)
        theta = 8 * np.cos(self.north) ** 2 + np.sin(3 * self.east + 2 * self.north) * np.cos(self.north)
        across, up = (-(kappa + np.roll(kappa, 1, k)) / 2 * (theta - np.roll(theta, 1, k)) for k in (1, 0))
        across, up = across * dy / dx, up * width / dy
        psi = np.random.default_rng(1).normal(size=wet.shape) * up[open_y].std()
        psi *= open_x & np.roll(open_x, 1, 0) & open_y & np.roll(open_y, 1, 1)
        maps = {
            "THETA": ("YC", "XC", "degC", theta),
            "UVELTH": ("YC", "XG", "degC.m/s", open_x * (across + psi - np.roll(psi, -1, 0)) / dy),
            "VVELTH": ("YG", "XC", "degC.m/s", open_y * (up + np.roll(psi, -1, 1) - psi) / width),
            "UVEL": ("YC", "XG", "m/s", 0.0 * wet),
            "VVEL": ("YG", "XC", "m/s", 0.0 * wet),
            "hFacC": ("YC", "XC", "1", wet),
            "hFacW": ("YC", "XG", "1", open_x),
            "hFacS": ("YG", "XC", "1", open_y),
        }
        with netCDF4.Dataset(path, "w") as file:
            self._write_axes(file)
            for name, (y, x, units, values) in maps.items():
                variable = file.createVariable(name, "f4" if units == "1" else "f8", ("Z", y, x))
                variable.units = units
                for k in range(self.levels):
                    variable[k] = wet * (values + 15 - 0.3 * k) if name == "THETA" else values

    def _write_axes(self, file: netCDF4.Dataset) -> None:
        file.setncatts({"source": "MITgcm", "periodic": "x"})
        axes = {"Z": (-THICKNESS * (np.arange(self.levels) + 0.5), {"units": "m", "positive": "up"})}
        for letter, line, step, units in (
            ("X", self.east, self.step[0], "degrees_east"),
            ("Y", self.north[:, 0], self.step[1], "degrees_north"),
        ):
            axes[f"{letter}C"] = np.degrees(line), {"units": units, "axis": letter}
            axes[f"{letter}G"] = np.degrees(line - step / 2), {"units": units, "axis": letter}
        for name, (values, attributes) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].setncatts(attributes | ({"c_grid_axis_shift": -0.5} if name[1:] == "G" else {}))
        for name, dims, value, units in (
            ("drF", ("Z",), THICKNESS, "m"),
            ("thermal_expansion", (), 2e-4, "K-1"),
        ):
            file.createVariable(name, "f8", dims)[...] = value
            file[name].units = units

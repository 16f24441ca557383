"""What is simulated (`Gyre`) and for how long (`Schedule`), in SI units unless a name says days."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._support.errors import InputError
from .._support.types import Array

DAY = 86400.0


def _require(holds: bool, option: str, value: float, wanted: str) -> None:
    if not holds:
        raise InputError(f"{option} cannot be {value:g}. Give {wanted}.")


@dataclass(frozen=True)
class Gyre:
    """A square basin of flat layers under a double-gyre wind. Layers count from the top."""

    name: str
    thickness: tuple[float, ...]
    coupling: tuple[float, ...]  # f₀²/g′ on each interface
    cells: int
    viscosity: float
    time_step: float
    size: float = 3840e3
    beta: float = 2e-11
    bottom_drag: float = 4e-8
    slip_length: float = 120e3  # 0 for no slip, infinite for free slip
    wind_stress: float = 0.08
    density: float = 1000.0
    wind_asymmetry: float = 0.9
    wind_tilt: float = 0.2

    def __post_init__(self) -> None:
        _require(self.cells >= 4, "--cells", self.cells, "a whole number of at least 4")
        _require(0 <= self.viscosity < math.inf, "--viscosity", self.viscosity, "0 or more, in m²/s")
        _require(0 < self.time_step < math.inf, "--time-step", self.time_step, "a positive number of seconds")

    @property
    def spacing(self) -> float:
        return self.size / self.cells

    @property
    def nodes(self) -> Array:
        """Return the coordinates of the nodes along either axis, walls included."""
        return np.linspace(0.0, self.size, self.cells + 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.thickness), self.cells + 1, self.cells + 1

    @property
    def stretching(self) -> Array:
        """Return the matrix S in q = ∇²ψ + βy + Sψ."""
        jump = np.diff(np.eye(len(self.thickness)), axis=0)
        return -(jump.T * self.coupling) @ jump / np.array(self.thickness)[:, None]

    def vertical_modes(self) -> tuple[Array, Array, Array]:
        """Return 1/R² for each mode, barotropic first, and the matrices from layers to modes and back."""
        root = np.sqrt(self.thickness)
        eigenvalues, vectors = np.linalg.eigh(-root[:, None] * self.stretching / root)
        eigenvalues[0] = 0.0
        return eigenvalues, np.ascontiguousarray(vectors.T * root), vectors / root[:, None]

    @property
    def deformation_radii(self) -> Array:
        return self.vertical_modes()[0][1:] ** -0.5

    def wind_forcing(self) -> Array:
        """Return the wind's PV tendency: negative south of a tilted line, and positive north of it."""
        half = self.size / 2
        y, line = self.nodes[:, None] - half, self.wind_tilt * (self.nodes - half)
        south = -np.sin(np.pi * (y + half) / (line + half)) * self.wind_asymmetry
        north = np.sin(np.pi * (y - line) / (half - line)) / self.wind_asymmetry
        amplitude = 2 * np.pi * self.wind_stress / (self.density * self.thickness[0] * self.size)
        return amplitude * np.where(y < line, south, north)


@dataclass(frozen=True)
class Schedule:
    """A spin-up, then ``days`` in which the state is sampled, in ``blocks`` consecutive parts if any."""

    spin_up: float = 20000.0
    days: float = 5000.0
    sample_days: float = 1.0
    blocks: int = 0

    def __post_init__(self) -> None:
        _require(0 <= self.spin_up < math.inf, "--spin-up", self.spin_up, "0 or more days")
        _require(0 < self.days < math.inf, "--days", self.days, "a positive number of days")
        _require(0 < self.sample_days < math.inf, "--sample-days", self.sample_days, "a positive number")
        _require(self.blocks == 0 or self.blocks >= 2, "--blocks", self.blocks, "2 or more, or leave it out")

    def in_steps(self, time_step: float) -> tuple[int, int, int]:
        """Count the steps of the spin-up, the steps from one sample to the next, and the samples."""
        stride = max(1, round(self.sample_days * DAY / time_step))
        samples = round(self.days * DAY / (stride * time_step))
        needed = 2 * max(1, self.blocks)
        if samples < needed:
            raise InputError(
                f"{self.days:g} days hold {samples} samples, and the eddy statistics need {needed}. "
                "Raise --days, or lower --sample-days or --blocks."
            )
        return round(self.spin_up * DAY / time_step), stride, samples


# Each at the resolution and viscosity of Mak, Maddison and Marshall (2016).
PRESETS = {
    gyre.name: gyre
    for gyre in (
        Gyre(
            "three-layer",
            thickness=(250.0, 750.0, 3000.0),
            coupling=(2.97e-7, 5.60e-7),
            cells=512,
            viscosity=100.0,
            time_step=1200.0,
        ),
        Gyre(
            "five-layer",
            thickness=(150.0, 290.0, 580.0, 1160.0, 2320.0),
            coupling=(8.09e-7, 7.24e-7, 1.16e-6, 5.90e-6),
            cells=1024,
            viscosity=10.0,
            time_step=450.0,
        ),
    )
}


def preset(
    name: str, cells: int = 256, *, viscosity: float | None = None, time_step: float | None = None
) -> Gyre:
    """Return a preset on ``cells`` × ``cells`` cells, with a viscosity and a time step that suit them."""
    if name not in PRESETS:
        raise InputError(f"there is no gyre called {name!r}. Choose {' or '.join(PRESETS)}.")
    published = PRESETS[name]
    gyre = replace(published, cells=cells)
    if viscosity is None:  # keep the Munk layer, (ν/β)^⅓, a little wider than a cell
        viscosity = max(published.viscosity, 100.0 * (gyre.spacing / 15e3) ** 3)
    gyre = replace(gyre, viscosity=viscosity)
    if time_step is None:  # the same Courant number, within the limits that viscosity and waves set
        advective = published.time_step * published.cells / cells
        viscous = 0.04 * gyre.spacing**2 / viscosity if viscosity else math.inf
        time_step = DAY / math.ceil(DAY / min(advective, viscous, DAY / 8))
    return replace(gyre, time_step=time_step)

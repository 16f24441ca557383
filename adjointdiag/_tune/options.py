"""What the user asks of a step, and the limits that follow for κ."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from .._plugins import Closure
from .._solve.optimise.solver import OPTIMISERS
from .._support.errors import InputError
from .._support.types import Array
from .coarse_model import CoarseModel
from .controls import Window

CHOICES = {"gm": ("gm",), "redi": ("redi",), "both": ("gm", "redi")}
_FROM_NOTHING = 100.0  # m²/s: where a step starts if the run's κ is next to zero,
_NOTHING = 1.0  # which is below this


@dataclass(frozen=True)
class Options:
    coefficient: str
    closure: Closure
    lower_bound: float | None
    upper_bound: float | None
    optimiser: str

    def __post_init__(self) -> None:
        if self.coefficient not in CHOICES:
            raise InputError(f"coefficient must be gm, redi or both, not {self.coefficient!r}.")
        if not isinstance(self.closure, Closure):
            raise InputError(f"closure must be an ad.Closure or its name, not {self.closure!r}.")
        if self.optimiser not in OPTIMISERS:
            raise InputError(f"optimiser must be {' or '.join(OPTIMISERS)}, not {self.optimiser!r}.")
        for flag, bound in (("--lower-bound", self.lower_bound), ("--upper-bound", self.upper_bound)):
            if bound is not None and not (isinstance(bound, Real) and 0 <= bound < np.inf):
                raise InputError(f"{flag} must be a κ of 0 m²/s or more, not {bound!r}.")
        if self.upper_bound is not None and self.upper_bound <= (self.lower_bound or 0):
            raise InputError(f"--upper-bound must be above {self.lower_bound or 0:g}, the lower bound.")

    @property
    def coefficients(self) -> tuple[str, ...]:
        return CHOICES[self.coefficient]

    def kappa_of(self, model: CoarseModel) -> dict[str, Array]:
        """The run's own values of the coefficients that are tuned."""
        return {name: model.physics.kappa(name) for name in self.coefficients}

    def check(self, model: CoarseModel) -> None:
        run = model.run
        if "redi" in self.coefficients:
            if "redi" not in run.setup.coefficients:
                raise InputError(
                    f"the model of {run.name} reads no Redi κ from a file. Use --coefficient gm."
                )
            if (
                sum(np.ptp(tracer) > 1e-3 for tracer in run.tracers.values()) < 2
                and self.coefficient == "redi"
            ):
                raise InputError(
                    f"only one tracer varies in {run.name}, so it is constant along the isopycnals, and "
                    "Redi's κ does nothing to it. Use --coefficient gm."
                )
        for name in self.coefficients:
            if (self.lower_bound or 0) >= (most := bearable(model, name).min()):
                raise InputError(
                    f"--lower-bound {self.lower_bound:g} is more than the run can bear, which in places is "
                    f"{most:.3g} m²/s. Lower it, or shorten the model's time step."
                )

    def admits(self, model: CoarseModel) -> bool:
        """Whether the run's own κ is within the user's bounds."""
        low, high = (self.lower_bound or 0.0) * (1 - 1e-6), (self.upper_bound or np.inf) * (1 + 1e-6)
        return all(low <= kappa.min() and kappa.max() <= high for kappa in self.kappa_of(model).values())

    def window(self, model: CoarseModel, name: str, limit: float) -> Window:
        """Return the limits for a step that changes ln κ by at most ``limit``."""
        kappa, lower = (
            model.physics.kappa(name),
            max(self.lower_bound or 0.0, model.physics.kappa_floor * (name == "gm")),
        )
        upper = np.minimum(bearable(model, name), self.upper_bound or np.inf)
        centre = np.clip(np.where(kappa < _NOTHING, _FROM_NOTHING, kappa), lower, upper)
        return Window(
            centre, np.maximum(centre / np.exp(limit), lower), np.minimum(centre * np.exp(limit), upper)
        )


def bearable(model: CoarseModel, name: str) -> Array:
    """The largest κ that the run's time step can bear in each cell. Its own κ, it evidently did.

    Explicit diffusion by Adams–Bashforth needs κ Δt (1/Δx² + 1/Δy²) < 1/4, and this keeps to 1/5. At the
    steepest slope, GM's flow must also not cross a level in one step.
    """
    grid, physics = model.run.grid, model.physics
    spacing, height = grid.in_cells(grid.spacing), grid.level_thickness[grid.level]
    most = np.minimum(spacing**2 / 10, spacing * height / (2 * physics.max_slope)) / physics.time_step
    if name == "gm":
        most = np.where(physics.kappa_cap > 0, np.minimum(most, physics.kappa_cap), most)
    if model.run.setup.reads_a_map:
        most = grid.in_cells(np.fmin.reduce(grid.as_field(most), axis=0))
    return np.maximum(most, physics.kappa(name))

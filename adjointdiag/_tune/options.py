"""What the user asks of a step, and the limits that follow for κ."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from numbers import Real

import numpy as np

from .._models.coefficient import COEFFICIENTS, coefficient_named
from .._plugins import Closure, axes_named, varying
from .._solve.optimise.solver import OPTIMISERS
from .._support.errors import InputError
from .._support.types import Array
from .coarse_model import CoarseModel
from .controls import Exponential, Window
from .dynamics import transports
from .problem import Lengths, cell_size

_SETS = {"both": ("gm", "redi"), "all": tuple(COEFFICIENTS)}
_FROM_NOTHING = 100.0  # times what is tiny: where a step starts if the run's κ is less than that
_VERTICAL = 1e-6, 1e-3  # m²/s: about the least and the most that are measured outside the boundary layers
_LATERAL = 0.0, 8e3  # m²/s: eddies are seldom found to mix more, and a 4° globe blows up far beyond it
_COURANT = 0.5
_LENGTHS = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(km|m|cells?)\s*(?:,\s*(\d+\.?\d*)\s*m\s*)?", re.IGNORECASE)


def coefficients_named(given: object) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) or not isinstance(given, Sequence) or not given else given
    chosen = {each for name in names for each in _SETS.get(str(name)) or [coefficient_named(name)]}
    return tuple(name for name in COEFFICIENTS if name in chosen)


@dataclass(frozen=True)
class Options:
    coefficients: tuple[str, ...]
    closure: Closure
    lower_bound: float | None
    upper_bound: float | None
    optimiser: str
    resolution: str = "auto"
    constants: tuple[str, ...] = ()
    """The model's own, as it spells them."""

    def __post_init__(self) -> None:
        found = _LENGTHS.fullmatch(str(self.resolution))
        is_a_length = found and float(found[1]) and float(found[3] or 1)
        if str(self.resolution).lower() != "auto" and not is_a_length:
            raise InputError(
                "the resolution must be auto or a length, as in 500km, 3cells or 500km,300m; not "
                f"{self.resolution!r}."
            )
        if not self.coefficients and (self.lower_bound is not None or self.upper_bound is not None):
            raise InputError(
                "--lower-bound and --upper-bound are on a field of κ. Add --coefficient, or leave them out."
            )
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
    def names(self) -> tuple[str, ...]:
        return *self.coefficients, *self.constants

    def lengths(self, model: CoarseModel) -> list[Lengths]:
        """List the lengths of smoothing to choose from, the shortest first."""
        usual = Lengths.usual(model.run.grid)
        if not (found := _LENGTHS.fullmatch(self.resolution)):
            return [usual, Lengths(3 * usual.along, 3 * usual.across)]
        along = float(found[1]) * {"km": 1e3, "m": 1.0}.get(found[2].lower(), cell_size(model.run.grid))
        return [Lengths(along, float(found[3] or usual.across * np.clip(along / usual.along, 1, 3)))]

    def closure_of(self, name: str) -> Closure:
        """Return the user's formula; but beside a lateral κ, the vertical one is a smooth field."""
        if name in self.constants:
            return varying(Exponential(), axes_named("none"))
        return self.closure if name != "vertical" or len(self.coefficients) == 1 else Exponential()

    def bounds(self, name: str) -> tuple[float, float]:
        """Return the bounds. The user's are on the lateral κ, unless only the vertical one is tuned."""
        if name in self.constants or (name == "vertical" and len(self.coefficients) > 1):
            return 0.0, np.inf
        return self.lower_bound or 0.0, self.upper_bound or np.inf

    def kappa_of(self, model: CoarseModel) -> dict[str, Array]:
        """Return the run's own values of all that is tuned."""
        return {name: model.kappa(name) for name in self.names}

    def check(self, model: CoarseModel) -> None:
        run = model.run
        for name in self.constants:
            model.settings.check_beside(name, self.coefficients)
        for name in self.coefficients:
            if reason := run.setup.cannot_read(name):
                raise InputError(
                    f"{COEFFICIENTS[name].title} cannot be tuned: {reason}. Choose another --coefficient."
                )
            lower, most = self.bounds(name)[0], stability_limit(model, name).min()
            if lower >= most:
                raise InputError(
                    f"--lower-bound {lower:g} is over the model's stability limit, which in places is "
                    f"{most:.3g} m²/s. Lower it, or shorten the model's time step."
                )
        if "gm" in self.coefficients and self.bounds("gm")[1] <= model.physics.kappa_floor:
            raise InputError(
                f"--upper-bound is under the model's own least κ, {model.physics.kappa_floor:g} m²/s."
            )
        if self.coefficients == ("redi",) and sum(np.ptp(own) > 1e-3 for own in run.tracers.values()) < 2:
            raise InputError(
                f"only one tracer varies in {run.name}, so it is constant along the isopycnals, and "
                "Redi's κ does nothing to it. Use --coefficient gm."
            )

    def admits(self, model: CoarseModel) -> bool:
        """Tell whether the run's own κ is within the user's bounds."""
        pairs = ((kappa, *self.bounds(name)) for name, kappa in self.kappa_of(model).items())
        return all(low * (1 - 1e-6) <= u.min() and u.max() <= high * (1 + 1e-6) for u, low, high in pairs)

    def limits(self, model: CoarseModel, name: str) -> dict[str, tuple[Array | float, Array | float]]:
        """Return the least and the most that κ may be, by the name of each limit."""
        if name in self.constants:
            return {"its sign": (0.0, np.inf)}
        kappa, (lower, upper) = model.physics.kappa(name), self.bounds(name)
        least, most = _VERTICAL if name == "vertical" else _LATERAL
        usual = (
            0.0 if lower or upper <= least else np.minimum(least, kappa),
            np.inf if upper < np.inf or lower >= most else np.maximum(most, kappa),
        )
        own = model.physics.kappa_floor * (name == "gm"), stability_limit(model, name)
        return {
            "a bound": (lower, upper),
            "its usual range": usual,
            "the model's stability limit or its own bounds": own,
        }

    def window(self, model: CoarseModel, name: str, limit: float, first: Array) -> Window:
        """Return the limits for a step that changes ln κ by at most ``limit``."""
        unit, (lowers, uppers) = model.kind(name).tiny, zip(*self.limits(model, name).values(), strict=True)
        lower, upper = reduce(np.maximum, lowers) / unit, reduce(np.minimum, uppers) / unit
        if (pinned := model.run.setup.pinned(name, model.run.geometry)) is not None:
            values = model.run.from_files(pinned) / unit
            lower = np.where(values > 0, values * (1 - 1e-9), lower)
            upper = np.where(values > 0, values * (1 + 1e-9), upper)
        centre, first = (
            np.clip(np.where(kappa < unit, _FROM_NOTHING, kappa / unit), lower, upper)
            for kappa in (model.kappa(name), first)
        )
        lower, upper = np.maximum(centre / np.exp(limit), lower), np.minimum(centre * np.exp(limit), upper)
        return Window(centre, lower, upper, first, unit, model.span(name))


def stability_limit(model: CoarseModel, name: str) -> Array:
    """Return the largest κ that the model can be given in each cell. Its own κ was evidently stable.

    Explicit diffusion by Adams–Bashforth needs κ Δt (1/Δx² + 1/Δy²) < 1/4, and this keeps to 1/5. At the
    run's own slopes, GM's flow must also not empty half of a cell in one step.
    """
    grid, physics = model.run.grid, model.physics
    if name == "vertical":  # which models step implicitly
        return np.full(grid.size, np.inf)
    most = grid.in_cells(grid.spacing) ** 2 / (10 * physics.time_step)
    if name == "gm" and not model.run.setup.limits_gms_flow:
        per_kappa = transports.eddy_transport(grid, model.mean, np.ones(grid.size), physics)
        volume = grid.in_cells(grid.plane.area) * grid.level_thickness[grid.level]
        rate = abs(grid.faces.inflow) @ abs(per_kappa) / (2 * volume)
        most = np.minimum(most, _COURANT / np.maximum(rate * physics.time_step, 1e-30))
    if name == "gm":
        most = np.where(physics.kappa_cap > 0, np.minimum(most, physics.kappa_cap), most)
    most = most - (physics.gm_added if name == "gm" else physics.redi_added)
    if model.run.setup.reads_a_map:
        most = grid.in_cells(np.fmin.reduce(grid.as_field(most), axis=0))
    return np.maximum(most, np.maximum(physics.kappa(name), 2 * COEFFICIENTS[name].tiny))

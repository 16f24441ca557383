"""Everything that decides the numbers of an inversion, checked once."""

from dataclasses import dataclass
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal

from .._errors import InputError
from .._minimise.solver import OPTIMISERS, Method
from .._plugins import Closure, Norm
from .._reading import ReadOptions
from ..closures import GM

DEFAULT_ROUGHNESS = 7500.0
"""The paper's."""


@dataclass(frozen=True)
class Settings:
    closure: Closure
    norm: Norm
    roughness: float | Literal["auto"] | None = None
    epsilon: float | None = None
    optimiser: str = "newton-cg"
    lower_bound: float | None = None
    coarsen: int = 1
    max_iterations: int = 200
    tape: str = "fast"
    reading: ReadOptions | None = None
    out_of_sample: bool = True
    """Whether to refit halves of the time blocks."""
    error_bars: bool = True
    """Whether to refit with each time block left out, and to map the resolution."""

    def __post_init__(self) -> None:
        rough, epsilon, bound = self.roughness, self.epsilon, self.lower_bound
        checks = [
            (
                isinstance(self.closure, Closure),
                f"closure must be an instance such as ad.GEN(), not {self.closure!r}",
            ),
            (isinstance(self.norm, Norm), f"norm must be an instance such as ad.L2(), not {self.norm!r}"),
            (
                rough in (None, "auto") or _positive(rough),
                f"roughness must be positive or 'auto', not {rough!r}",
            ),
            (epsilon is None or _positive(epsilon), f"epsilon must be a positive number, not {epsilon!r}"),
            (rough is None or epsilon is None, "give roughness or epsilon, not both"),
            (
                self.optimiser in OPTIMISERS,
                f"optimiser must be {' or '.join(OPTIMISERS)}, not {self.optimiser!r}",
            ),
            (bound is None or _finite(bound), f"the lower bound must be a finite number, not {bound!r}"),
            (is_count(self.coarsen), f"coarsen must be a whole number from 1, not {self.coarsen!r}"),
            (is_count(self.max_iterations), f"max_iterations must be 1 or more, not {self.max_iterations!r}"),
            (self.tape in ("fast", "stock"), f"tape must be fast or stock, not {self.tape!r}"),
        ]
        if faults := [complaint for passed, complaint in checks if not passed]:
            raise InputError("; ".join(faults) + ".")
        if rough is None and epsilon is None:
            object.__setattr__(self, "roughness", DEFAULT_ROUGHNESS)

    @property
    def on_interfaces(self) -> bool:
        return isinstance(self.closure, GM)

    @property
    def method(self) -> Method:
        return Method(self.optimiser, self.lower_bound, self.max_iterations)

    def as_json(self) -> dict[str, Any]:
        plugins = {"closure": _described(self.closure), "norm": _described(self.norm)}
        return vars(self) | plugins | {"reading": vars(self.reading or ReadOptions())}


def is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _finite(value: object) -> bool:
    return isinstance(value, Real) and isfinite(value)


def _positive(value: Any) -> bool:
    return _finite(value) and value > 0


def _described(plugin: Closure | Norm) -> dict[str, Any]:
    """Its class and its plain attributes."""
    parameters = {
        name: _described(value) if isinstance(value, Closure) else value
        for name, value in getattr(plugin, "__dict__", {}).items()
        if isinstance(value, Closure | str | int | float)
    }
    return {"class": f"{type(plugin).__module__}:{type(plugin).__qualname__}", **parameters}

"""Everything that decides the numbers of an inversion, checked once."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from math import isfinite
from numbers import Integral, Real
from typing import Any, Literal

import xarray as xr

from ... import _loading
from ..._input.options import ReadOptions, tracer_list
from ..._plugins import Closure, Norm, axes_named, is_shared, varying
from ..._solve.mesh.observations import Observations
from ..._solve.optimise.solver import OPTIMISERS, Method
from ..._support.errors import InputError
from ..._support.files import located
from ...closures import GM

_A_RESOLUTION = "auto, or a realistic size with a unit of length or of cells, as in 120km or 3cells"
DEFAULT_ROUGHNESS = 7500.0
"""The paper's, for its nodes."""
DEFAULT_RESOLUTION = "6cells"
"""On an eddying channel, the error in unseen years is least, and nearly flat, from 4 to 8 cells."""
_LENGTH = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(km|m|cells?)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class FitSettings:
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
    resolution: str | None = None
    boundary: str | None = None
    onto: Any = None
    tracer: tuple[str, ...] = ()
    vary: str | None = None
    """How the controls vary, in place of what the closure's own controls say."""
    by_fold: bool = False
    """Whether to give the error on each unseen time block too, from which a ranking takes its error bars."""
    assumed: bool = False
    """Whether the resolution is one that the user did not ask for."""

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "FitSettings":
        """Take them from the arguments of ``invert``, which lists and describes every option."""
        given = {field.name: options[field.name] for field in fields(cls) if field.name in options}
        given |= {"closure": _loading.closure(given.get("closure")), "norm": _loading.norm(given.get("norm"))}
        given["tracer"] = tracer_list(given.get("tracer"))
        return cls(**given)

    def __post_init__(self) -> None:
        if isinstance(self.resolution, str) and self.resolution.strip().lower() == "auto":
            object.__setattr__(self, "resolution", "auto")
        if faults := list(self._faults()):
            raise InputError("; ".join(faults) + ".")
        if self.vary is not None:
            object.__setattr__(self, "vary", vary := axes_named(self.vary))
            object.__setattr__(self, "closure", varying(self.closure, vary))

    def completed(self, boundary: str, can_test: bool) -> "FitSettings":
        """Fill in the smoothing that is the default for that boundary, if none was given."""
        chosen = replace(self, boundary=boundary)
        if not (self.roughness is None and self.epsilon is None and self.resolution is None):
            return chosen
        if boundary == "dirichlet":
            return replace(chosen, roughness=DEFAULT_ROUGHNESS)
        return replace(chosen, resolution="auto" if can_test else DEFAULT_RESOLUTION, assumed=not can_test)

    @property
    def automatic(self) -> bool:
        return "auto" in (self.roughness, self.resolution)

    def _faults(self) -> Iterator[str]:
        length = _LENGTH.fullmatch(self.resolution) if isinstance(self.resolution, str) else None
        is_length = length and 1e-9 <= float(length[1]) <= 1e9
        for name, is_sound, wanted in (
            ("closure", isinstance(self.closure, Closure), "an instance such as ad.GEN(), or a name"),
            ("norm", isinstance(self.norm, Norm), "an instance such as ad.L2(), or a name"),
            (
                "roughness",
                self.roughness in (None, "auto") or _positive(self.roughness),
                "positive or 'auto'",
            ),
            ("epsilon", self.epsilon is None or _positive(self.epsilon), "a positive number"),
            ("resolution", self.resolution in (None, "auto") or is_length, _A_RESOLUTION),
            ("optimiser", self.optimiser in OPTIMISERS, " or ".join(OPTIMISERS)),
            ("lower_bound", self.lower_bound is None or _finite(self.lower_bound), "a finite number"),
            ("coarsen", is_count(self.coarsen), "a whole number from 1"),
            ("max_iterations", is_count(self.max_iterations), "1 or more"),
            ("tape", self.tape in ("fast", "stock"), "fast or stock"),
        ):
            if not is_sound:
                yield f"{name} must be {wanted}, not {getattr(self, name)!r}"
        if self.roughness is not None and self.epsilon is not None:
            yield "give roughness or epsilon, not both"
        if self.resolution is not None and not (self.roughness is None and self.epsilon is None):
            yield "the resolution takes the place of roughness and epsilon, so give only one of them"
        if self.tape == "stock" and self.boundary == "no-flux":
            yield "the stock tape is for the paper's finite elements, so it cannot have a no-flux boundary"

    def length(self, observations: Observations) -> float:
        """Return the resolution in metres, or that at which ``auto`` starts. A cell has the mean area."""
        match = _LENGTH.fullmatch(DEFAULT_RESOLUTION if self.automatic else str(self.resolution))
        assert match is not None
        return float(match[1]) * {"km": 1e3, "m": 1.0}.get(match[2].lower(), observations.cell_size)

    @property
    def on_interfaces(self) -> bool:
        return isinstance(self.closure, GM)

    @property
    def shares_controls(self) -> bool:
        return any(map(is_shared, self.closure.controls))

    @property
    def method(self) -> Method:
        return Method(self.optimiser, self.lower_bound, self.max_iterations)

    def as_json(self) -> dict[str, Any]:
        plugins = {"closure": _described(self.closure), "norm": _described(self.norm)}
        onto = {"onto": "xarray.Dataset" if isinstance(self.onto, xr.Dataset) else _paths(self.onto)}
        return vars(self) | plugins | onto | {"reading": vars(self.reading or ReadOptions())}


def _paths(onto: Any) -> Any:
    if isinstance(onto, str | os.PathLike):
        return [str(located(onto).absolute())]
    return [_paths(each)[0] for each in onto] if isinstance(onto, list | tuple) else onto


def is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _finite(value: object) -> bool:
    return isinstance(value, Real) and isfinite(value)


def _positive(value: Any) -> bool:
    return _finite(value) and value > 0


def _described(plugin: Closure | Norm) -> dict[str, Any]:
    """Describe a plugin by its class and its plain attributes."""
    parameters = {
        name: _described(value) if isinstance(value, Closure) else value
        for name, value in getattr(plugin, "__dict__", {}).items()
        if isinstance(value, Closure | str | int | float)
    }
    return {"class": f"{type(plugin).__module__}:{type(plugin).__qualname__}", **parameters}

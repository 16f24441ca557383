"""What the rest of the package may ask of anything that κ is fitted to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from .._mesh.coarsening import Coarsening
from .._mesh.observations import Observations
from .._plugins import FieldName
from .._reading import Obstacle, Source
from .._support.errors import InputError
from .checks import NothingToSolveError
from .derived import DerivedFields, is_derived
from .discretisation import Discretisation


class Needs(NamedTuple):
    """The fields that the plugins read."""

    closure: tuple[FieldName, ...] = ()
    norm: tuple[FieldName, ...] = ()

    @property
    def every(self) -> tuple[FieldName, ...]:
        return self.closure + self.norm


NOTHING = Needs()


@dataclass(frozen=True)
class EddyFlux(ABC):
    grid: Discretisation
    coarsen: int = 1

    kappa_dimension: ClassVar[str]
    """"layer" or "interface": where κ lies."""
    target_dimension: ClassVar[str]
    """The same for the force functions."""
    own_fields: ClassVar[tuple[str, ...]] = ()
    """Those that it gives to plugins itself, whatever the input has."""
    needs_c_grid: ClassVar[bool] = False
    has_overturning: ClassVar[bool] = False
    """Whether its sum along each row is of interest, even where x does not wrap round."""

    @classmethod
    @abstractmethod
    def obstacles(cls, source: Source) -> list[Obstacle]:
        """Why it cannot be fitted to this input. `invert` refuses with these, and `inspect` lists them."""

    @classmethod
    def lies_on_faces(cls, source: Source) -> bool:
        return source.on_c_grid

    @abstractmethod
    def units(self, source: Source) -> dict[str, str]:
        """Of the force function, "psi", and of the mean field, "q"."""

    @abstractmethod
    def _observe(self, source: Source, index: Any, needs: Needs) -> Observations:
        """On ``grid``, before it is coarsened."""

    def observe(self, source: Source, *indices: int | None, needs: Needs = NOTHING) -> Observations:
        """One of the :meth:`problems` or several as one, with the fields that the plugins need."""
        self.grid.turn_to(indices)
        source.keep_levels(self.levels_in_use(source, len(indices), needs))
        parts = [self._coarsened(self._observe(source, index, needs)) for index in indices]
        if len(parts) == 1:
            return parts[0]
        if not source.has("cell_thickness") and source.vertical.depths is None:
            source.assume("The levels' thicknesses are unknown, so they count alike in what they share.")
        return Observations.joined(parts, [self._thickness(source, index) for index in indices])

    def _coarsened(self, fine: Observations) -> Observations:
        if self.coarsen == 1:
            return fine
        coarse = Coarsening.of(fine.targets[0].mesh, self.coarsen).observations(fine)
        if coarse is None:
            raise NothingToSolveError("no water is left after coarsening. Use a smaller --coarsen.")
        return coarse

    def require(self, source: Source) -> None:
        source.refuse(self.obstacles(source))

    def problems(self, source: Source, levels: Iterable[int] | int | None) -> list[int | None]:
        """The index of each level that is a problem of its own, or None for all of them at once."""
        return [*chosen_levels(source, levels, self.kappa_dimension)]

    def levels_in_a_problem(self, source: Source) -> int:
        return 1

    @property
    def couples_levels(self) -> bool:
        return self.kappa_dimension != self.target_dimension

    @property
    def reads_one_level(self) -> bool:
        """Whether a problem needs no more of the input than one tracer on its own level."""
        return False

    def levels_in_use(self, source: Source, problems: int, needs: Needs) -> int:
        """How many levels each resampling reads: its own and the two beside it, or the top one."""
        if problems > 1 or self.couples_levels or any(is_derived(source, name) for name in needs.every):
            return source.vertical.count
        return 3

    def derived(self, source: Source) -> DerivedFields:
        """Those of the latest source are kept, since all the levels of a problem share them."""
        if source not in self.grid.derived:
            self.grid.derived = {source: DerivedFields(source, self.grid)}
        return self.grid.derived[source]

    def lacks(self, source: Source, name: FieldName) -> str:
        """Why a plugin cannot read that field, with the remedy; empty if it can."""
        return "" if name in self.own_fields else self.derived(source).lacks(name)

    def _thickness(self, source: Source, index: Any) -> float:
        """Of the water that one problem stands for."""
        sides = (index, index + 1) if self.kappa_dimension == "interface" else (index,)
        return float(np.mean([self.derived(source).mean_thickness(k) for k in sides]))

    def tracer_names(self, source: Source) -> list[str]:
        """Empty unless several tracers are fitted."""
        return []

    def frame(self, source: Source) -> Any:
        """The user's horizontal coordinates, for the points that κ is solved at."""
        return self.grid.frame(source, self.coarsen)

    @abstractmethod
    def vertical_coordinates(self, source: Source, indices: Sequence[int]) -> dict[str, xr.Variable]:
        """Of a result whose force functions lie on the levels with these indices."""


def chosen_levels(source: Source, levels: Iterable[int] | int | None, dimension: str = "layer") -> list[int]:
    """From the user's numbers, which count from 1, to indices."""
    count = source.vertical.count - 1 if dimension == "interface" else source.vertical.count
    if levels is None:
        return list(range(count))
    numbers = list(levels) if isinstance(levels, Iterable) else [levels]
    if not numbers:
        raise InputError("the list of layers is empty. Leave it out to take them all.")
    for number in numbers:
        if isinstance(number, bool) or number not in range(1, count + 1):
            raise InputError(
                f"there is no {dimension} {number}: {source.name} has {dimension}s 1 to {count}."
            )
    return sorted({int(number) - 1 for number in numbers})

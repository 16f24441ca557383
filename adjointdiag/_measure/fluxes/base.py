"""What the rest of the package may ask of anything that κ is fitted to."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from ..._input.derived import MODES, ON_INTERFACES, DerivedFields, is_derived
from ..._input.needs import Obstacle, refuse
from ..._input.ocean import has
from ..._input.seawater import density_tracers
from ..._plugins import FieldName
from ..._solve.mesh.coarsening import Coarsening
from ..._solve.mesh.observations import Observations
from ..._support.errors import InputError
from .checks import NothingToSolveError
from .discretisation import Discretisation


class Needs(NamedTuple):
    """The fields that the plugins read."""

    closure: tuple[FieldName, ...] = ()
    norm: tuple[FieldName, ...] = ()

    @property
    def every(self) -> tuple[FieldName, ...]:
        return self.closure + self.norm

    @property
    def names(self) -> list[str]:
        """List the fields that are read, whether as they are or through a depth integral."""
        return [name if isinstance(name, str) else name.name for name in self.every]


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
    def obstacles(cls, ocean: xr.Dataset) -> list[Obstacle]:
        """Say why this flux cannot be fitted. `invert` refuses with these, and `inspect` lists them."""

    @classmethod
    def lies_on_faces(cls, ocean: xr.Dataset) -> bool:
        return ocean.on_c_grid

    @abstractmethod
    def units(self, ocean: xr.Dataset) -> dict[str, str]:
        """Return the units of the force function, "psi", and of the mean field, "q"."""

    @abstractmethod
    def _observe(self, ocean: xr.Dataset, index: Any, needs: Needs, derived: DerivedFields) -> Observations:
        """Return the observations on ``grid``, before it is coarsened."""

    def observe(self, ocean: xr.Dataset, *indices: int | None, needs: Needs = NOTHING) -> Observations:
        """Read one of the :meth:`problems`, or several as one, with the fields that the plugins need."""
        self.grid.turn_to(indices)
        derived = DerivedFields(ocean, self.grid)
        parts = [self._coarsened(self._observe(ocean, index, needs, derived)) for index in indices]
        if len(parts) == 1:
            return parts[0]
        if not has(ocean, "cell_thickness") and ocean.vertical.depths is None:
            ocean.notes.assume("The levels' thicknesses are unknown, so they count alike in what they share.")
        return Observations.joined(parts, [self._thickness(derived, index) for index in indices])

    def _coarsened(self, fine: Observations) -> Observations:
        if self.coarsen == 1:
            return fine
        coarse = Coarsening.of(fine.targets[0].mesh, self.coarsen).observations(fine)
        if coarse is None:
            raise NothingToSolveError("no water is left after coarsening. Use a smaller --coarsen.")
        return coarse

    def require(self, ocean: xr.Dataset) -> None:
        refuse(ocean, self.obstacles(ocean))

    def problems(self, ocean: xr.Dataset, levels: Iterable[int] | int | None) -> list[int | None]:
        """Return the index of each level that is a problem of its own, or None for all of them at once."""
        return [*chosen_levels(ocean, levels, self.kappa_dimension)]

    def levels_in_a_problem(self, ocean: xr.Dataset) -> int:
        return 1

    @property
    def couples_levels(self) -> bool:
        return self.kappa_dimension != self.target_dimension

    def levels_read(self, ocean: xr.Dataset, indices: Sequence[int | None], needs: Needs) -> list[int]:
        """List the levels of the input that these problems need."""
        if None in indices or any(is_derived(ocean, name) for name in needs.every):
            return list(range(ocean.vertical.count))
        return self._own_levels(ocean, [index for index in indices if index is not None])

    def _own_levels(self, ocean: xr.Dataset, indices: list[int]) -> list[int]:
        return indices

    def tracers_read(self, ocean: xr.Dataset, needs: Needs) -> list[str]:
        """List the tracers that it needs, as `of_tracer` takes them. The first says where the water is."""
        layered = {*ON_INTERFACES, *MODES} & {*needs.names}
        return [ocean.spec, *(density_tracers(ocean) if layered else ())]

    def lacks(self, ocean: xr.Dataset, name: FieldName) -> str:
        """Say why a plugin cannot read that field, with the remedy; empty if it can."""
        return "" if name in self.own_fields else DerivedFields(ocean, self.grid).lacks(name)

    def _thickness(self, derived: DerivedFields, index: Any) -> float:
        """Return the thickness of the water that one problem stands for."""
        sides = (index, index + 1) if self.kappa_dimension == "interface" else (index,)
        return float(np.mean([derived.mean_thickness(k) for k in sides]))

    def tracer_names(self, ocean: xr.Dataset) -> list[str]:
        """Name the tracers, if several are fitted."""
        return []

    def frame(self, ocean: xr.Dataset) -> Any:
        """Return the user's horizontal coordinates, for the points that κ is solved at."""
        return self.grid.frame(ocean, self.coarsen)

    @abstractmethod
    def vertical_coordinates(self, ocean: xr.Dataset, indices: Sequence[int]) -> dict[str, xr.Variable]:
        """Return the coordinates of a result whose force functions lie on the levels with these indices."""


def chosen_levels(
    ocean: xr.Dataset, levels: Iterable[int] | int | None, dimension: str = "layer"
) -> list[int]:
    """Turn the user's numbers, which count from 1 in the order of the files, into indices from the top."""
    count = ocean.vertical.count - (dimension == "interface")
    indices = {ocean.vertical.number(index, dimension): index for index in range(count)}
    numbers = list(indices) if levels is None else list(levels) if isinstance(levels, Iterable) else [levels]
    if not numbers:
        raise InputError("the list of layers is empty. Leave it out to take them all.")
    for number in numbers:
        if isinstance(number, bool) or number not in range(1, count + 1):
            raise InputError(f"there is no {dimension} {number}: {ocean.name} has {dimension}s 1 to {count}.")
    return [indices[number] for number in sorted({*map(int, numbers)})]

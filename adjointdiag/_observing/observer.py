"""What is fitted, and on which mesh."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from .._errors import InputError
from .._mesh.coarsening import Coarsening
from .._mesh.observations import Observations
from .._reading import Data, ReadOptions, Source, open_source
from . import layered, primitive, tracers
from .checks import NothingToSolveError
from .discretisation import Discretisation, Nodal, Volumes, discretise
from .subgrid import Subgrid

_ANY_SIZE = 10**6


@contextmanager
def opened(
    data: Data, reading: ReadOptions | None, coarsen: int = 1, onto: object = None, tracer: Sequence[str] = ()
) -> Iterator[Source]:
    """With ``onto`` the level is read in strips, and may have any size."""
    first = next(iter(tracer), None)
    with open_source(data, reading, coarsen=coarsen if onto is None else _ANY_SIZE, tracer=first) as source:
        yield source


@dataclass(frozen=True)
class Observer:
    grid: Discretisation
    coarsen: int = 1
    tracers: tuple[str, ...] = ()
    """As --tracer names them. The source is opened for the first."""
    kind: str = "tracers"
    """Or GM, "layered" or "primitive"."""

    @classmethod
    def of(
        cls,
        source: Source,
        *,
        gm: bool = False,
        boundary: str | None = None,
        coarsen: int = 1,
        onto: int | Data | None = None,
        tracer: Sequence[str] = (),
    ) -> Observer:
        kind = "tracers" if not gm else "primitive" if primitive.applies(source) else "layered"
        if gm and tracer:
            raise InputError(
                "GM is fitted to buoyancy, not to a tracer. Leave out --tracer, and if need be name the "
                "variables with --var temperature=NAME --var salinity=NAME."
            )
        if kind != "primitive":
            _require(source, kind)
        staggered = kind != "layered" and source.on_c_grid
        if onto is not None or kind == "primitive":
            what = "--onto" if onto is not None else "GM on a primitive-equation model"
            if not staggered:
                raise InputError(
                    f"{what} needs transports through the faces of a C-grid, and {source.name} has none. "
                    "For a coarser κ from data on nodes, use --coarsen."
                )
            if boundary == "dirichlet":
                raise InputError(
                    f"{what} works on cells, with no-flux coasts. Leave out --boundary dirichlet and --tape "
                    "stock."
                )
            if onto is not None and coarsen != 1:
                raise InputError("give --onto or --coarsen, not both.")
        grid = discretise(boundary, staggered=staggered)
        grid = grid if onto is None else Subgrid.of(source, onto)
        observer = cls(grid, coarsen, tuple(tracer), kind)
        observer.require(source)
        return observer

    def require(self, source: Source) -> None:
        """Name whatever variable is missing."""
        if self.kind == "primitive":
            return primitive.require(source)
        for each in self.sources(source):
            _require(each, self.kind)
        if len(set(names := self.tracer_names(source))) < len(names):
            raise InputError(f"--tracer names one of {', '.join(names)} twice. Give each once.")

    def sources(self, source: Source) -> list[Source]:
        return [source, *map(source.with_tracer, self.tracers[1:])]

    def tracer_names(self, source: Source) -> list[str]:
        """None unless there are several."""
        return [each.tracer_name for each in self.sources(source)] if len(self.tracers) > 1 else []

    @property
    def dimension(self) -> str:
        """Along which κ lies."""
        return "layer" if self.kind == "tracers" else "interface"

    def problems(self, source: Source, levels: Iterable[int] | int | None) -> list[int | None]:
        """The index of each level that is a problem of its own, or None for all the interfaces at once."""
        if self.kind != "layered":
            return [*chosen_levels(source, levels, interfaces=self.kind == "primitive")]
        if levels is not None:
            raise InputError(
                "GM solves all the interfaces together, so it cannot be given a layer. Leave out --layer."
            )
        return [None]

    def has(self, source: Source, name: str) -> bool:
        """Whether a plugin can read that field."""
        return (self.kind == "primitive" and name in primitive.DERIVED) or source.has(name)

    def frame(self, source: Source) -> Any:
        return self.grid.frame(source, self.coarsen)

    def __call__(
        self,
        source: Source,
        index: int | None,
        closure_needs: Sequence[str] = (),
        norm_needs: Sequence[str] = (),
    ) -> Observations:
        """Ψe is solved before the grid is coarsened."""
        grid, needs = self.grid, [*closure_needs, *norm_needs]
        grid.turn_to(index)
        if index is None:
            assert isinstance(grid, Nodal)
            fine = layered.observe(grid, source, closure_needs, norm_needs)
        elif self.kind == "primitive":
            assert isinstance(grid, Volumes)
            fine = primitive.observe(grid, source, index, needs)
        else:
            fine = tracers.observe(grid, self.sources(source), index, needs)
        if self.coarsen == 1:
            return fine
        coarse = Coarsening.of(fine.targets[0].mesh, self.coarsen).observations(fine)
        if coarse is None:
            raise NothingToSolveError("no water is left after coarsening. Use a smaller --coarsen.")
        return coarse


def _require(source: Source, kind: str) -> None:
    source.require(*(["gm"] if kind == "layered" else ["tracer", "flux"]))


def chosen_levels(
    source: Source, levels: Iterable[int] | int | None, *, interfaces: bool = False
) -> list[int]:
    """From the user's numbers, which count from 1, to indices."""
    count, word = source.layer_count - interfaces, "interface" if interfaces else "layer"
    if levels is None:
        return list(range(count))
    numbers = list(levels) if isinstance(levels, Iterable) else [levels]
    if not numbers:
        raise InputError("the list of layers is empty. Leave it out to take them all.")
    for number in numbers:
        if isinstance(number, bool) or number not in range(1, count + 1):
            raise InputError(f"there is no {word} {number}: {source.name} has {word}s 1 to {count}.")
    return sorted({int(number) - 1 for number in numbers})

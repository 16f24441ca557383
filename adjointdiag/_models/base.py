"""What a model's file can say. It states only what differs from these defaults, with its source."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import ClassVar, NamedTuple

import xarray as xr

from .._grid.vertical import VerticalAxis
from .._support.notes import Notes
from .._support.types import Array
from .coefficient import Coefficient
from .output import matches
from .setup import Setup


class Form(Enum):
    """What a flux through a face has been multiplied by."""

    DENSITY = "nothing"
    FRACTION = "the open fraction of the face"
    TRANSPORT = "the area of the face"


class Tracer(NamedTuple):
    """A tracer that is found without being named. Lists of names are separated by spaces."""

    names: str
    """A regular expression for each name."""
    quantity: str = ""
    """Such as "potential temperature" or "absolute salinity", if it sets the density."""
    totals: str = ""
    """Its total fluxes as ``X,Y``, the best first. ``{}`` stands for the digits in its name."""


class Slope(NamedTuple):
    """How a model's GM scheme takes the slope on an interface. By default it uses plain means."""

    at_lower_pressure: bool = False
    """Whether N² is that at the pressure of the level below, and not at the interface's."""
    by_thickness: bool = False
    """Whether each gradient is weighted by the harmonic mean of the thicknesses of its two cells."""


class Model:
    """Names match in any letter case, and those marked *pattern* are regular expressions."""

    name: ClassVar[str]
    marks: ClassVar[str] = ""
    """Pattern: variables and dimensions that betray the model. The model with the most is the author."""
    names: ClassVar[Mapping[str, str]] = {}
    """What it calls the variables in each role, the best first. For a pair of roles, ``X,Y``."""
    tracers: ClassVar[tuple[Tracer, ...]] = ()
    totals: ClassVar[str] = ""
    """The total fluxes of any tracer as ``X,Y``, where ``{}`` stands for its name."""
    ignored_names: ClassVar[str] = ""
    """Pattern: names that would play a role by CF's conventions, and play none for this model."""
    levels: ClassVar[str | None] = None
    """"depth" or "terrain", if the model's levels are always of one kind."""

    faces: ClassVar[str | None] = None
    """Where u[j, i] and v[j, i] lie if faces and cells are equally many: "west-south" or "east-north"."""
    placed: ClassVar[str] = ""
    """Pattern: variables, or their dimensions, that are certain to lie on those faces."""
    staggered: ClassVar[str] = ""
    """Pattern: variables that it writes on faces, but that people move. Their files must place them."""
    times_fraction: ClassVar[str] = ""
    """Pattern: fluxes that have been multiplied by the open fraction of the face."""
    integrated: ClassVar[str] = ""
    """Pattern: fluxes that have been integrated over the face."""
    labelled_exactly: ClassVar[str] = ""
    """Pattern: fluxes whose units can be trusted even where they differ from a salinity's by 1000."""
    on_upper_interfaces: ClassVar[str] = ""
    """Pattern: variables whose level k lies on top of the tracer's level k."""
    ghost_cells: ClassVar[bool] = False
    """Whether its outermost cells only hold boundary conditions."""
    includes_gm: ClassVar[str] = ""
    """Pattern: flows to which the parameterised one has been added."""
    slope: ClassVar[Slope] = Slope()
    setup: ClassVar[type[Setup]] = Setup
    """Reads the settings of a run, for `predict` and `tune`."""

    @property
    def _tables(self) -> list[Model]:
        """Return the model's own table of names, and then that of the names which no model owns."""
        plain = next(kind for kind in Model.__subclasses__() if kind.name == "cf")
        return [self] if self.name == "cf" else [self, plain()]

    def names_of(self, role: str) -> list[str]:
        """List what the variable in a role may be called, the best first."""
        found = [role]
        for roles, names in (row for table in self._tables for row in table.names.items()):
            if role in (keys := roles.split(",")):
                found += [pair.split(",")[keys.index(role)] for pair in names.split()]
        return [name for name in dict.fromkeys(found) if not self.ignores(name)]

    def ignores(self, name: str) -> bool:
        return matches(self.ignored_names, name)

    def form(self, name: str) -> Form:
        """Say what its name tells of a flux."""
        if any(matches(table.integrated, name) for table in self._tables):
            return Form.TRANSPORT
        return Form.FRACTION if matches(self.times_fraction, name) else Form.DENSITY

    def tracers_called(self, name: str) -> list[Tracer]:
        kinds = (kind for table in self._tables for kind in table.tracers)
        return [kind for kind in kinds if matches(kind.names.replace(" ", "|"), name)]

    def totals_of(self, name: str, substance: str) -> list[list[str]]:
        """List what the total fluxes of a tracer may be called. Any temperature goes with any flux of one."""
        kinds = self.tracers_called(name)
        known = (kind for table in self._tables for kind in table.tracers)
        kinds += [kind for kind in known if substance and kind.quantity.endswith(substance)]
        texts = [kind.totals.replace("{}", re.sub(r"\D", "", name)) for kind in kinds]
        pairs = [pair.split(",") for text in texts for pair in text.split()]
        general = (pair.split(",") for table in self._tables for pair in table.totals.split())
        return pairs + [[each.replace("{}", name) for each in pair] for pair in general]

    def owns(self, path: Path) -> bool:
        """Tell whether a file or folder is in the model's own format, which :meth:`open` reads."""
        return False

    def open(self, paths: list[Path], notes: Notes, longest: float) -> list[xr.Dataset]:
        """Return lazy Datasets, each with its name in ``encoding["file"]`` and its files in ``["paths"]``.

        Of means of several lengths, those of at most ``longest`` seconds are preferred.
        """
        raise NotImplementedError

    def mean_files(self, folder: Path, as_state: bool) -> list[Path]:
        """If this is one of its run folders, return the files that hold the grid and the time means.

        With ``as_state`` only the mean state is wanted, at fixed depths.
        """
        return []

    def is_run_folder(self, folder: Path) -> bool:
        """Tell whether the folder has the model's settings, and so may have its inputs."""
        return False

    def holds_means(self, file: xr.Dataset) -> bool:
        """Tell whether the records of this file are time means, although it does not say so."""
        return False

    def on_corners(self, name: str, variable: xr.Variable) -> bool:
        """Tell whether a variable with a cell's dimensions lies on a B-grid's north-east corners."""
        return False

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        """Return variables to add to the output, such as a thickness that follows from others."""
        return {}

    def kind_of_levels(self, output: xr.Dataset, levels: VerticalAxis) -> str | None:
        """Return "depth", "isopycnal", "terrain" or "hybrid", if the model overrules its coordinate."""
        return self.levels if levels.dim or self.levels == "depth" else None

    def settings_files(self, output: xr.Dataset) -> list[Path]:
        """List the files that are read beside the data, and that change what the data mean."""
        return []

    def check(self, output: xr.Dataset) -> None:
        """Refuse a run whose settings give its output a meaning that is not understood."""

    def equation_of_state(self, output: xr.Dataset) -> str:
        """Return the run's own name for its equation of state, if that is known."""
        return ""

    def wraps(self, output: xr.Dataset) -> dict[str, int]:
        """Return the directions that the files declare periodic, and how many points each repeats."""
        return {}

    def edges(self, output: xr.Dataset) -> str | None:
        """Say whether the edges are "closed" unless they wrap, or "open" whatever they hold; or None."""
        return None

    def walls(self, output: xr.Dataset) -> str:
        """Return the directions, "x" and "y", in which the whole domain is known to end in walls."""
        return ""

    def constants(self, output: xr.Dataset) -> dict[str, float]:
        """Return those of the run's settings that play a role, in SI."""
        return {}

    def mismatch(self, output: xr.Dataset, roles: Mapping[str, str], named: Collection[str]) -> str:
        """Say why the total flux is not that of this flow and tracer. The user has ``named`` some roles."""
        return ""

    def doubts(self, output: xr.Dataset, roles: Mapping[str, str]) -> Iterator[str]:
        """Say why the variables in these roles may be misread."""
        return iter(())

    def has_uniform_salinity(self, output: xr.Dataset) -> bool:
        """Tell whether the run's settings show that its salinity cannot vary."""
        return False

    def write_kappa(self, field: Coefficient, scheme: str, folder: Path) -> tuple[Path, str]:
        """Write the file that it reads for "gm" or "redi". Return that, and the settings that it needs."""
        raise NotImplementedError

    def wrote_kappa(self, path: Path) -> bool:
        """Tell whether this is a file of κ that the model reads."""
        return False

    def read_exported(self, path: Path, shape: tuple[int, ...]) -> Array:
        """Read the κ in such a file at the tracer points: on levels from the top, or as one map."""
        raise NotImplementedError

    @property
    def reads_kappa(self) -> bool:
        return type(self).write_kappa is not Model.write_kappa

    def quantity(self, output: xr.Dataset, usual: str) -> str:
        """Say what a temperature or salinity is in this run, given what its name usually means."""
        return usual


def under_teos10(usual: str) -> str:
    """Return the quantity that a model steps in place of its usual one, and under the same name."""
    return usual.replace("potential", "conservative").replace("practical", "absolute")

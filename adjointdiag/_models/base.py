"""What a model's file can say. It states only what differs from these defaults, with its source."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import ClassVar, NamedTuple

import xarray as xr

from .._grid.vertical import VerticalAxis
from .._support.notes import Notes
from .._support.types import Array
from .catalogue import Catalogue, Entry
from .coefficient import Coefficient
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
    """Pattern: names that play a role for other models, and none for this one."""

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

    def owns(self, path: Path) -> bool:
        """Whether a file or folder is in a format of its own, which :meth:`open` reads."""
        return False

    def open(self, paths: list[Path], notes: Notes, longest: float) -> list[tuple[str, xr.Dataset]]:
        """Named, lazy Datasets, each with the paths that it reads in ``encoding["files"]``.

        Of means of several lengths, those of at most ``longest`` seconds are preferred.
        """
        raise NotImplementedError

    def mean_files(self, folder: Path) -> list[Path]:
        """If this is one of its run folders, the files in it that hold the grid and the time means."""
        return []

    def holds_means(self, data: xr.Dataset) -> bool:
        """Whether the records of a file are time means, although it does not say so."""
        return False

    def on_corners(self, entry: Entry) -> bool:
        """Whether a variable lies on a B-grid's north-east corners, although its dimensions are a cell's."""
        return False

    def derive(self, data: xr.Dataset, files: Catalogue) -> dict[str, xr.Variable]:
        """Variables to add to one of the files, such as a thickness that follows from others."""
        return {}

    def vertical_kind(self, files: Catalogue) -> str | None:
        """One of "depth", "isopycnal" and "terrain", if the model knows better than its coordinate."""
        return None

    def kind_of_levels(self, files: Catalogue, levels: VerticalAxis) -> str | None:
        """The same for one vertical axis, which may also be "hybrid"."""
        return self.vertical_kind(files)

    def settings_files(self, files: Catalogue) -> list[Path]:
        """Those that are read beside the data, and that change what they mean."""
        return []

    def check(self, files: Catalogue) -> None:
        """Refuse a run whose settings give its output a meaning that is not understood."""

    def equation_of_state(self, files: Catalogue) -> str:
        """The run's own name for it, if that is known."""
        return ""

    def wraps(self, files: Catalogue) -> dict[str, int]:
        """The directions that the files declare periodic, and how many points each repeats."""
        return {}

    def edges(self, files: Catalogue) -> str | None:
        """What the run says of its edges: "closed" unless they wrap, "open" whatever they hold, or None."""
        return None

    def walls(self, files: Catalogue) -> str:
        """The directions, "x" and "y", in which the whole domain is known to end in walls."""
        return ""

    def constants(self, files: Catalogue) -> dict[str, float]:
        """Those of the run's settings that play a role, in SI."""
        return {}

    def quantity(self, files: Catalogue, usual: str) -> str:
        """What a temperature or salinity is in this run, given what its name usually means."""
        return usual

    def mismatch(self, files: Catalogue, roles: Mapping[str, str], named: Collection[str]) -> str:
        """Why the total flux is not that of this flow and this tracer. The user has ``named`` some roles."""
        return ""

    def doubts(self, files: Catalogue, roles: Mapping[str, str]) -> Iterator[str]:
        """Why the variables in these roles may be misread."""
        return iter(())

    def has_uniform_salinity(self, files: Catalogue) -> bool:
        """Whether the run's settings show that its salinity cannot vary."""
        return False

    def write_kappa(self, field: Coefficient, scheme: str, folder: Path) -> tuple[Path, str]:
        """Write the file that it reads for "gm" or "redi". Return that, and the settings that it needs."""
        raise NotImplementedError

    def wrote_kappa(self, path: Path) -> bool:
        """Whether this is such a file."""
        return False

    def read_exported(self, path: Path, shape: tuple[int, ...]) -> Array:
        """The κ in it at the tracer points: on levels from the top, or as one map."""
        raise NotImplementedError

    @property
    def reads_kappa(self) -> bool:
        return type(self).write_kappa is not Model.write_kappa

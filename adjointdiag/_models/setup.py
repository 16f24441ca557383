"""How a run was set up, and how to set up another like it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from .._support.errors import InputError
from .._support.files import edit_text
from .._support.types import HEAT_CAPACITY, Array
from .coefficient import Coefficient
from .quoted import with_texts
from .run_folder import as_input, as_output, copy_inputs, digest, inputs, leaves

KAPPA_FILE = "kappa.nc"
"""What `tune` puts in the folder of every run that it prepares, whatever the model."""
LOG_FILE, RETURNED_FILE = "model.log", "returned_mean.nc"
_LOG = re.compile(r".*\.(log|out|err|[oe]\d+)|(output|std(out|err)|log)(\.txt)?", re.IGNORECASE)
"""What shells and batch systems are usually told to call a model's output."""
BULK_FORMULAE = 30.0
"""W/m² for each kelvin: about how strongly bulk formulae or an atmosphere damp a warm surface."""


class Setting(NamedTuple):
    value: Any
    """It is in SI. An array broadcasts to (level, y, x), from the top and otherwise as in the files."""
    source: str


class Constant(NamedTuple):
    """A number in the model's own settings, to which some of its mixing is proportional."""

    value: float
    parts: Mapping[str, Any]
    """That part of each κ that acts, as a `Setting` holds it. Beside the three, there is "horizontal"."""
    replaced_by: tuple[str, ...] = ()
    """The coefficients whose field, if the model is given one, takes its place."""
    span: tuple[Any, Any] | None = None
    """The factors on it at which the model's own floor and cap take over, in each cell."""

    @property
    def is_used(self) -> bool:
        return self.value > 0 and any(np.any(part) for part in self.parts.values())

    def limited(self, part: Any, total: Any, least: Any, most: Any) -> Constant:
        """Return it for a model that keeps ``total``, of which it gives ``part``, between two limits."""
        low, high = (np.clip(1 + (limit - total) / np.fmax(part, 1e-9), -1e3, 1e3) for limit in (least, most))
        return self._replace(span=(np.where(np.greater(least, 0), low, -1e3), high))


class Mixing(NamedTuple):
    """What the model makes of the coefficients that it is given."""

    settings: dict[str, Setting]
    constants: dict[str, Constant]


class SavedKappa(NamedTuple):
    """The κ that a model says that it used."""

    values: Array
    """The values, as a `Setting` holds them, with NaN where they say nothing."""
    source: str
    is_interpolated: bool
    """Whether they are means of the κ in neighbouring cells, and not that κ itself."""


@dataclass(frozen=True)
class Geometry:
    """What some settings scale with. Maps are in the order of the files."""

    thickness: Array
    """The thickness of each level from the top, as (level, 1, 1)."""
    y: Array
    """Metres, or degrees of latitude."""
    spherical: bool
    widest: Array
    """The greater of Δx and Δy."""
    spacing: Array
    """The root of the harmonic mean of Δx² and Δy², as models define it for their viscosities."""
    mean_of: Callable[[str, Sequence[Path]], Array | None]
    """Gives a variable's mean as (level, y, x) over the time that counts, from the output or those files."""

    def saved(self, *names: str, files: Sequence[Path] = ()) -> Setting | None:
        """Return the mean of the first of these that the run saved."""
        means = (Setting(self.mean_of(name, tuple(files)), name) for name in names)
        return next((mean for mean in means if mean.value is not None), None)

    @property
    def top(self) -> Array:
        """Return the depth of the top of each level."""
        return self.thickness.cumsum(axis=0) - self.thickness

    def restoring_time(self, watts: float) -> float:
        """Return the top level's time scale under a heat flux of so many W/m² for each kelvin."""
        return self.thickness[0].item() * HEAT_CAPACITY / watts if watts else 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.thickness), *self.y.shape


class Setup:
    """The set-up of a model whose settings we cannot read. A model's own overrides what it knows."""

    reads_a_map: ClassVar[bool] = False
    """Whether κ must be the same at every depth."""
    limits_gms_flow: ClassVar[bool] = False
    """Whether the model itself keeps GM's flow from emptying a cell."""
    unreadable: ClassVar[Mapping[str, str]] = {}
    """The coefficients that it cannot be given as a field, each with the reason."""

    def __init__(self, output: xr.Dataset, means: Collection[str]) -> None:
        """Find the run's folder. ``means`` names the variables that hold its state."""
        self.output = output
        self.folder: Path | None = output.encoding.get("folder")
        self.paths = output.encoding.get("paths", ())
        held = (output.variables[name].encoding.get("paths", ()) for name in means)
        self.with_means = {path for paths in held for path in paths}

    def moved_to(self, folder: Path) -> Self:
        """Return the set-up of another run on the same grid."""
        other = type(self)(self.output, ())
        other.folder = folder
        return other

    @property
    def has_settings_files(self) -> bool:
        """Tell whether the folder holds the files from which the model reads its settings, and its κ."""
        return False

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        """Return the settings by the names of `Physics`. Any that is left out is given, or assumed."""
        return {}

    def rotation(self, spherical: bool) -> dict[str, Setting]:
        """Return those of the settings that give the Coriolis parameter."""
        return {}

    def cannot_read(self, coefficient: str, program: Path | None = None) -> str:
        """Say why this run, or the ``program`` that runs it, cannot be given that field, if it cannot."""
        return self.unreadable.get(coefficient, "")

    def obstacles(self) -> Iterator[str]:
        """Give each reason why this run's equations cannot be linearised."""
        return iter(())

    def schemes(self) -> Iterator[str]:
        """Name the settings by which the model works out κ for itself, so that only its output has that κ."""
        return iter(())

    def mixing(self, geometry: Geometry) -> Mixing:
        """Return what its schemes add, and the constants that it uses. Refuse a scheme whose κ is unknown."""
        refuse_schemes(list(self.schemes()))
        return Mixing({}, {})

    def pinned(self, coefficient: str, geometry: Geometry) -> Array | None:
        """Return the values that a new field must keep, on land too, with NaN wherever it is free."""
        return None

    def as_read(self, coefficient: str, field: Coefficient) -> Array:
        """Return what `settings` will make of a field, once the model has been given it."""
        return field.column_mean() if self.reads_a_map else field.values

    def keys_of(self, constant: str) -> list[str]:
        """List the settings that are changed together with a constant."""
        return [constant]

    def lines_for(self, constants: Mapping[str, float]) -> str:
        """Return the lines that set these constants, under the names of their files."""
        raise NotImplementedError

    def left_out(self) -> Iterator[str]:
        """Name each key that bears on the linear model, but that `settings` has not read."""
        return iter(())

    @property
    def start_time(self) -> float | None:
        """Return the time at which the settings have the run begin, in seconds on its output's clock."""
        return None

    @property
    def end_time(self) -> float | None:
        """Return the time at which the settings have the run end."""
        return None

    @property
    def has_seasons(self) -> bool | None:
        """Tell whether the run's forcing changes with time; None if the settings do not say."""
        return None

    @property
    def calendar(self) -> str | None:
        """Return CF's name for the calendar, if the settings have one and the output does not state it."""
        return None

    @property
    def bits(self) -> int:
        """Return the precision of the numbers in a κ file."""
        return 32

    def saved_kappa(self, geometry: Geometry) -> dict[str, SavedKappa]:
        """Return κ for "gm" and "redi", where the run saved it."""
        return {}

    def changed_since_the_run(self) -> Iterator[str]:
        """Name the settings that differ from the model's own record of those that it ran with."""
        return iter(())

    @property
    def was_cut_short(self) -> bool:
        """Tell whether the model's own log shows that it did not reach its end."""
        return False

    def written_at_start(self) -> list[Path]:
        """List the files that the model writes as it starts. An older mean is left from another run."""
        return []

    def experiment(self) -> dict[str, str]:
        """Return each setting that shapes the mean state, by name. A file stands for its content.

        Runs that agree in these differ only in κ, in their start and length, and in what they save.
        """
        return {}

    def initial_state(self) -> str:
        """Return text that differs between runs which start from different states. Refuse a lost one."""
        return ""

    def inputs(self) -> dict[str, str]:
        """Identify all that must stay the same in each round: without known settings, every file."""
        if self.has_settings_files or self.folder is None:
            return self.experiment() | {"the initial state": self.initial_state()}
        paths = (self.folder / path for path in inputs(self.folder, self.is_output))
        return {str(path.relative_to(self.folder)): digest([path]) for path in paths if path.is_file()}

    def prepare(self, folder: Path, kappa: Mapping[str, Coefficient], constants: Mapping[str, float]) -> None:
        """Fill an empty folder with the inputs of this run, but with the fields and constants that are given.

        Paths in the settings are changed, so that the new run reads what this one did and writes only there.
        """
        origin, outputs = self.folder, self._output_names()
        assert origin is not None
        copy_inputs(origin, folder, self.is_output, self._is_only_read)

        def moved(name: str) -> str:
            return as_output(name, origin) if name in outputs else as_input(name, origin)

        for file in self._files_with_paths():
            edit_text(folder / file, lambda text: with_texts(text, moved))
        self._give(folder, kappa, constants)
        for name, is_folder in self.moved_to(folder)._output_names().items():
            if leaves(name):
                raise InputError(f"a new run would write to {name}, outside its folder. Use a relative path.")
            (folder / (name if is_folder else Path(name).parent)).mkdir(parents=True, exist_ok=True)

    def _give(self, folder: Path, kappa: Mapping[str, Coefficient], constants: Mapping[str, float]) -> None:
        """Write κ into a copy of the run, set the model to read it, and set the constants."""

    def _files_with_paths(self) -> list[str]:
        """Return the settings files in which a quoted text may be a path from the run's folder."""
        return []

    def _output_names(self) -> dict[str, bool]:
        """Return the paths to which the settings have the model write, and whether each is a folder."""
        return {}

    def _is_only_read(self, path: Path) -> bool:
        """Tell whether the model has no reason to write to this input, which is relative to its folder."""
        return True

    def is_output(self, path: Path) -> bool:
        """Tell whether the run wrote this file of its folder, or `tune` did."""
        assert self.folder is not None
        file = self.folder / path
        is_program = path.name == "a.out" and os.access(file, os.X_OK)
        is_log = _LOG.fullmatch(path.name) and file.is_file() and not is_program
        return bool(is_log) or str(path) in (KAPPA_FILE, RETURNED_FILE, *(read.name for read in self.means))

    @property
    def means(self) -> list[Path]:
        """Return the files that were read, but for those of the grid."""
        return [path for path in self.paths if path in self.with_means or path.is_dir()]


def differences(one: Mapping[str, str], other: Mapping[str, str], but: Collection[str] = ()) -> list[str]:
    """Name the settings in which two experiments differ, but for some keys."""
    names = (name for name in one.keys() | other.keys() if name.split()[0].lower() not in map(str.lower, but))
    return sorted(name for name in names if one.get(name) != other.get(name))


def refuse_schemes(names: Sequence[str]) -> None:
    if names:
        raise InputError(
            f"the model works out κ for itself by {', '.join(names)}, which cannot be linearised. Make a run "
            "with that turned off."
        )


def not_saved(scheme: str, diagnostic: str, where: str) -> InputError:
    return InputError(
        f"under {scheme} the model works out κ for itself, and the run has no mean of that κ for the time "
        f"that is averaged. Add {diagnostic} to {where}, and run it again."
    )


def within(kappa: Array, least: Array | float, most: Array | float) -> Array:
    """Flag where a scheme's mean κ is off its limits, so that it can respond."""
    return (kappa > 1.02 * least) & (kappa < 0.98 * most)

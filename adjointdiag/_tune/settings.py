"""A run's physics: what the user gives, else what the run's own settings say, else what must be assumed."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._models.coefficient import COEFFICIENTS
from .._models.setup import KAPPA_FILE, Constant, Mixing, Setting, Setup
from .._results.opening import load
from .._results.tuning import tuned_coefficients
from .._support import units
from .._support.errors import InputError
from .._support.types import Array
from .dynamics.physics import Physics
from .kappa_files import read_field
from .period import YEAR
from .run import Run
from .saved import kappa_as_run

SETTINGS = {setting.name: setting for setting in fields(Physics)}
_KAPPAS = "kappa_gm", "kappa_redi"
_OF_MIXING = re.compile(r"kappa_(gm|redi)|gm_(structure|feedback)|\w+_(added|diffusivity)")
_EARTH = 7.2921e-5, 2e-11  # Ω, and a typical β
_MAY_BE_NEGATIVE = "f0", "beta", "rotation_rate"
_POSITIVE = "max_slope", "taper_width", "time_step", "adjustment_time", "acceleration"


@dataclass(frozen=True)
class Settings:
    physics: Physics
    lines: list[str]
    """Each value that was given or read, with its source."""
    given: dict[str, str]
    """Those of the lines that the user gave, by name."""
    constants: dict[str, Constant]
    """With their parts in the wet cells."""
    assumptions: list[str]
    doubts: list[str]
    """What a prediction cannot do without, and is unknown. Runs of the real model do not depend on it."""

    @property
    def used(self) -> list[str]:
        return [name for name, constant in self.constants.items() if constant.is_used]

    def constant_named(self, given: object) -> str:
        """Return the model's own spelling."""
        known = f"Those that it uses are {', '.join(self.used)}." if self.used else "None is known of it."
        for name in self.constants:
            if name.lower() == str(given).strip().lower():
                if name in self.used:
                    return name
                raise InputError(
                    f"{name} is 0 in this run, or acts nowhere, so there is nothing to scale. {known}"
                )
        raise InputError(f"the run's mixing does not depend on a constant {given}. {known}")

    def check_beside(self, constant: str, fields: Collection[str]) -> None:
        for field in {*fields} & {*self.constants[constant].replaced_by}:
            raise InputError(
                f"a field of {COEFFICIENTS[field].title} takes the place of {constant}. Choose one or the "
                "other."
            )

    def of_a_round(self, run: Run, kappa: Mapping[str, Array]) -> "Settings":
        """Return those of a copy of the run, which was given other fields and constants."""
        fields_ = {name: own for name, own in kappa.items() if name in COEFFICIENTS}
        if not run.setup.has_settings_files:
            if len(fields_) < len(kappa) or any(run.setup.schemes()) or self.physics.gm_feedback.any():
                raise InputError("it is not in the round's folder, beside the model's settings.")
            return replace(self, physics=self.physics.with_kappa(fields_))
        found, constants = _from_the_run(run, self.given)
        mixing = {
            name: _checked(name, own.value, run, own.source)
            for name, own in found.items()
            if _OF_MIXING.fullmatch(name) and name not in self.given and own.value is not None
        }
        for name in {"horizontal_diffusivity", "vertical_diffusivity"} & mixing.keys():
            if f"salinity_{name}" not in {*found, *self.given}:
                mixing[f"salinity_{name}"] = mixing[name]
        return replace(self, physics=replace(self.physics, **mixing).with_kappa(fields_), constants=constants)


def check_names(given: Mapping[str, Any] | None) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError("physics must map names to values, as in {'viscosity': 1000}.")
    for name in given or ():
        if name not in SETTINGS:
            close = difflib.get_close_matches(str(name).lower(), SETTINGS, 1)
            hint = f"Did you mean {close[0]}?" if close else f"The names are {', '.join(SETTINGS)}."
            raise InputError(f"--physics has no {name!r}. {hint}")
    return dict(given or {})


def settings_of(run: Run, given: Mapping[str, Any], *, among_others: bool = False) -> Settings:
    options = {name: Setting(value, "--physics") for name, value in given.items()}
    found, constants = _from_the_run(run, given)
    found |= from_kappa_file(run.setup, run.is_folder)
    in_use = [own for own in (*_KAPPAS, "gm_added") if own in found and (among_others or own not in given)]
    found |= kappa_as_run(run, {name: found[name] for name in in_use})
    if among_others:  # one κ cannot be that of them all
        options = {
            name: option for name, option in options.items() if not (name in _KAPPAS and name in found)
        }
    found |= options
    if "kappa_gm" not in found:
        raise InputError(
            f"the κ with which {run.name} was run is unknown. Give the folder that holds the model's own "
            "settings, or add --physics kappa_gm=VALUE or --physics kappa_gm=FILE."
        )
    rotation = {"f0", "beta", "rotation_rate"}
    if not (run.ocean.plane.spherical or found.keys() & {"f0", "beta"}):
        raise InputError(
            f"{run.name} is on a plane, and its Coriolis parameter is unknown. Add --physics f0=VALUE and "
            "--physics beta=VALUE."
        )

    values: dict[str, Any] = {}
    lines, assumptions, doubts, defaults = [], [], [], _defaults(run)
    if not found.keys() & {"sst_restoring", "temperature_sponge"}:
        doubts.append(
            f"How {run.name} restores its temperature is unknown, and its response to κ depends on that. Add "
            "--physics sst_restoring=TIME, which may be 0, or --physics temperature_sponge=FILE."
        )
    if (
        "kappa_gm" not in given
        and "gm_added" in found
        and "gm_feedback" not in found
        and any(run.setup.schemes())
    ):
        doubts.append(
            "The linear model freezes the pattern of the scheme's κ, so the real response may be two or "
            "three times the predicted one. Only the rounds of tune --run correct this."
        )
    for name, setting in SETTINGS.items():
        value, source = found.get(name, Setting(None, ""))
        like = name.removeprefix("salinity_")  # by default, salinity mixes as temperature does
        if value is None and like in values:
            values[name] = values[like]
        else:
            values[name] = _checked(name, defaults[name] if value is None else value, run, source)
        unit = setting.metadata["units"].removeprefix("1")
        described = f"{name} = {_described(values[name])} {unit}".rstrip()
        if name in rotation and value is None and found.keys() & rotation:
            values[name] = 0.0
        elif value is not None:
            lines.append(f"{described}, from {source}")
        elif _matters(name, values, run):
            assumptions.append(f"{described} is assumed (--physics {name}=VALUE overrules this).")
            if source:
                doubts.append(f"{source}, so {name} is unknown. Add --physics {name}=FILE.")

    if not (values["viscosity"].any() or values["biharmonic_viscosity"].any()):
        values["viscosity"] = run.from_files(defaults["viscosity"])
        assumptions.append(
            f"The run has no fixed viscosity, so {_described(values['viscosity'])} m2 s-1 is assumed."
        )
    if left_out := list(run.setup.left_out()):
        assumptions.append(f"The linear model leaves out these settings of the run: {', '.join(left_out)}.")
    own = {name: line for line in lines if (name := line.partition(" ")[0]) in options}
    return Settings(Physics(**values), lines, own, constants, assumptions, doubts)


def _from_the_run(run: Run, given: Collection[str]) -> tuple[dict[str, Setting], dict[str, Constant]]:
    found, start, period = run.setup.settings(run.geometry), run.setup.start_time, run.period
    if "kappa_gm" in given and (schemes := list(run.setup.schemes())):
        run.ocean.notes.assume(
            f"The prediction is for a run with {', '.join(schemes)} off, and the new κ in its place."
        )
        mixing = Mixing({}, {})
    else:
        mixing = run.setup.mixing(run.geometry)
    constants = {}
    for name, constant in mixing.constants.items():
        parts = {acting: np.nan_to_num(run.from_files(part)) for acting, part in constant.parts.items()}
        low, high = (np.nan_to_num(run.from_files(own), nan=1.0) for own in constant.span or (0.0, 0.0))
        constants[name] = constant._replace(parts=parts, span=constant.span and (low, high))
    middle = (period.start + period.end) / 2
    if start is not None and period.timeline.has_lengths and middle > start:
        found["adjustment_time"] = Setting(middle - start, "the times of the run")
    return found | mixing.settings, constants


def from_kappa_file(setup: Setup, is_folder: bool) -> dict[str, Setting]:
    """Take κ from a result of `tune` in the run's folder, for a model whose settings we cannot edit.

    Beside loose files, such a result may as well be the next step, so it counts only if `tune` put it there.
    """
    if setup.has_settings_files or setup.folder is None or not (setup.folder / KAPPA_FILE).is_file():
        return {}
    tuned = load(setup.folder / KAPPA_FILE)
    if tuned.attrs.get("adjointdiag_file") != "tuning" or not (is_folder or "round" in tuned.attrs):
        return {}
    return {
        COEFFICIENTS[scheme].setting: Setting(tuned[name], KAPPA_FILE)
        for scheme, name in tuned_coefficients(tuned).items()
    }


def _defaults(run: Run) -> dict[str, Any]:
    """Return the settings of a typical coarse model. The viscosity resolves a western boundary current."""
    spacing, period = run.geometry.spacing, run.period
    elapsed = (period.start + period.end) / 2 - period.timeline.starts[0]
    return dict.fromkeys(SETTINGS, 0.0) | {
        "gm_form": "advective",
        "taper": "gkw91",
        "max_slope": 1e-2,
        "taper_width": 1e-3,
        "advection": "third-order",
        "vertical_diffusivity": 3e-5,
        "convective_diffusivity": 1.0,
        "sst_restoring": 30 * 86400.0,
        "rotation_rate": _EARTH[0] if run.ocean.plane.spherical else 0.0,
        "viscosity": _EARTH[1] * spacing**3,
        "vertical_viscosity": 1e-4,
        "no_slip": False,
        "bottom_drag": 1e-3,
        "time_step": 86400.0,
        "acceleration": 1.0,
        "gm_structure": 1.0,
        "adjustment_time": elapsed if period.timeline.has_lengths else 20 * YEAR,
    }


def _matters(name: str, values: Mapping[str, Any], run: Run) -> bool:
    if name == "taper_width":
        return values["taper"] in ("dm95", "ldd97")
    if name in ("sss_restoring", "salinity_sponge"):
        return "salinity" in run.tracers
    return not re.fullmatch(
        r"kappa_(cap|floor)|gm_\w+|\w+_added|eady_depth|acceleration|salinity_\w+_diffusivity|f0|beta", name
    )


def _checked(name: str, value: Any, run: Run, source: str) -> Any:
    """Convert a setting to the type that `Physics` has. Text may be a number with units, or a file's name."""
    setting = SETTINGS[name]
    if choices := setting.metadata["choices"]:
        if str(value).lower() not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
        return str(value).lower()
    if setting.type is bool:
        if (word := str(value).lower().strip(".")) not in ("true", "false", "yes", "no", "1", "0"):
            raise InputError(f"{name} must be true or false, not {value!r}.")
        return word in ("true", "yes", "1")
    value = units.quantity(value, setting.metadata["units"], name)
    try:
        if setting.type is Array:
            is_the_models = isinstance(value, np.ndarray) and source != "--physics"
            whole = np.broadcast_to(value, run.geometry.shape) if is_the_models else value
            values = read_field(whole, run, setting.metadata["units"], *([] if name in _KAPPAS else [name]))
            if name in _POSITIVE and not values.all():
                raise InputError("it cannot be 0.")
            return values
        number = float(value)
    except (TypeError, ValueError) as error:
        cause = error if isinstance(error, InputError) else f"it cannot be {_described(value)}."
        raise InputError(f"{name}, from {source}: {cause}") from None
    least = -np.inf if name in _MAY_BE_NEGATIVE else 0.0
    if not (np.isfinite(number) and number >= least) or (name in _POSITIVE and number == 0):
        raise InputError(f"{name} cannot be {number:g}, as {source} has it.")
    return number


def _described(value: Any) -> str:
    if isinstance(value, np.ndarray):
        low, high = value.min(), value.max()
        return f"{low:.3g}" if np.isclose(low, high, rtol=1e-3, atol=0) else f"{low:.3g} to {high:.3g}"
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()

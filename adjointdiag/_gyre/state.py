"""Everything that a run has to remember, and the checkpoint file that holds it."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.interpolate import RectBivariateSpline

from .._input import limits
from .._input.files import local_paths, open_file
from .._support.errors import InputError
from .._support.netcdf import write_netcdf
from .._support.types import Array, PathLike
from .._version import __version__
from .averages import INTERFACE_FIELDS, Averages
from .configuration import DAY, Gyre, Schedule
from .model import LayeredModel

FORMAT_VERSION = 1


@dataclass
class State:
    model: LayeredModel
    schedule: Schedule
    averages: Averages
    energy: list[tuple[float, float]] = field(default_factory=list)  # (day, the basin's energy)
    ancestry: list[str] = field(default_factory=list)  # the commands that made the file it started from
    parent: str = ""  # that file's name

    @property
    def day(self) -> float:
        return self.model.steps * self.model.gyre.time_step / DAY


def begin(gyre: Gyre, schedule: Schedule, start_from: PathLike | None = None) -> State:
    """Begin a run at rest, or with the last PV of the means or checkpoint file ``start_from``."""
    averages = Averages(gyre, max(1, schedule.blocks))
    if start_from is None:
        return State(LayeredModel(gyre), schedule, averages)
    with _open(start_from, "means", "checkpoint") as earlier:
        if "q_snapshot" not in earlier:
            raise InputError(f"{start_from} has no q_snapshot. Start from a file that `simulate` wrote.")
        q, ancestry = earlier["q_snapshot"].values, earlier.attrs["history"].splitlines()
    if len(q) != len(gyre.thickness):
        raise InputError(
            f"{start_from} has {len(q)} layers and {gyre.name} has {len(gyre.thickness)}. "
            "Start from a run of the same gyre."
        )
    return State(
        LayeredModel(gyre, _regrid(q, gyre)), schedule, averages, [], ancestry, Path(start_from).name
    )


def save_checkpoint(state: State, path: PathLike, history: str) -> None:
    model, counts = state.model, state.averages.counts
    begun = np.count_nonzero(counts)
    variables: dict[str, tuple[tuple[str, ...], Array]] = {
        "q_snapshot": (("layer", "y", "x"), model.q),
        "tendencies": (("slot", "layer", "y", "x"), model.tendencies),
        "samples": (("block",), counts[:begun]),
        "energy": (("record", "column"), np.reshape(state.energy, (-1, 2))),
    }
    for name, sums in state.averages.sums.items():
        level = "interface" if name in INTERFACE_FIELDS else "layer"
        variables[f"sum_{name}"] = (("block", level, "y", "x"), sums[:begun])
    attributes = provenance("checkpoint", model.gyre, state.schedule) | {
        "history": history,
        "steps": model.steps,
        "ancestry": json.dumps(state.ancestry),
        "parent": state.parent,
    }
    write_netcdf(xr.Dataset(variables, attrs=attributes), path)


def load_checkpoint(path: PathLike, gyre: Gyre, schedule: Schedule) -> State:
    with _open(path, "checkpoint") as saved:
        then, now = json.loads(saved.attrs["settings"]), json.loads(_settings(gyre, schedule))
        if changed := [
            f"{name} was {then[name]}, not {now[name]}" for name in then if then[name] != now[name]
        ]:
            raise InputError(
                f"the checkpoint {path} is of another run: {'; '.join(changed)}. "
                "Repeat its settings, or begin a new run from it with --start-from."
            )
        model = LayeredModel(
            gyre, saved["q_snapshot"].values, saved["tendencies"].values, int(saved.attrs["steps"])
        )
        averages, begun = Averages(gyre, max(1, schedule.blocks)), saved.sizes["block"]
        averages.counts[:begun] = saved["samples"].values
        for name, sums in averages.sums.items():
            sums[:begun] = saved[f"sum_{name}"].values
        energy = [(day, value) for day, value in saved["energy"].values]
        ancestry = json.loads(saved.attrs["ancestry"])
        return State(model, schedule, averages, energy, ancestry, saved.attrs["parent"])


def provenance(kind: str, gyre: Gyre, schedule: Schedule) -> dict[str, object]:
    """Return the attributes that every file of the model carries."""
    return {
        "adjointdiag_file": kind,
        "format_version": FORMAT_VERSION,
        "source": f"adjointdiag {__version__}, quasi-geostrophic double gyre",
        "settings": _settings(gyre, schedule),
    }


def _settings(gyre: Gyre, schedule: Schedule) -> str:
    return json.dumps(asdict(gyre) | asdict(schedule))


def _open(path: PathLike, *kinds: str) -> xr.Dataset:
    dataset = open_file(*local_paths(path))
    try:
        if dataset.attrs.get("adjointdiag_file") not in kinds:
            wanted = f"a {' or '.join(kinds)} file that `adjointdiag simulate` wrote"
            raise InputError(f"{path} is another kind of file. Give {wanted}.")
        if dataset.attrs["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a later release. Upgrade adjointdiag to read it.")
        limits.check_whole(path, max((each.nbytes for each in dataset.variables.values()), default=0))
    except InputError:
        dataset.close()
        raise
    return dataset


def _regrid(q: Array, gyre: Gyre) -> Array:
    if q.shape == gyre.shape:
        return q
    old = np.linspace(0.0, gyre.size, q.shape[-1])
    return np.array([RectBivariateSpline(old, old, layer)(gyre.nodes, gyre.nodes) for layer in q])

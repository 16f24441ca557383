"""One call of ``invert``: checked before any solve, split into tasks, and gathered into a result."""

import hashlib
import json
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

import numpy as np
import xarray as xr

from .._errors import ConvergenceWarning, InputError, InputWarning, StackError
from .._files import check_writable, write_netcdf
from .._mesh.coarsening import Coarsening
from .._mesh.triangulation import Triangulation
from .._reading import Source
from .._results import dataset, table
from .._results.dataset import Piece
from .._stack import LOCK
from .._tape.problem import Model
from .._tape.signature import Signature
from .._types import PathLike
from .checkpoint import Checkpoint
from .observe import NothingToSolveError, chosen_layers, require
from .pairing import same_layers
from .plan import plan
from .running import Run
from .settings import Settings
from .task import Task


def tasks(
    source: Source, test: Source | None, settings: Settings, layers: Sequence[int] | int | None
) -> list[Task]:
    """Whatever is wrong with the request, and can be told from the header, is raised here."""
    gm = settings.on_interfaces
    indices = chosen_layers(source, layers, gm)
    for given in filter(None, (source, test)):
        require(given, gm)
    if test is not None and not (source.same_grid(test) and same_layers(source, test)):
        raise InputError(
            f"{test.name} must have the grid of {source.name}, and its layers in the same order."
        )
    blocks = source.block_durations
    if settings.roughness == "auto" and test is None and (blocks is None or len(blocks) < 2):
        raise InputError(
            "--roughness auto needs data to test on. Give a second data set with --test, or an input "
            "with time blocks, as 'adjointdiag average --blocks 8' makes."
        )
    source.check_memory(
        settings.coarsen, len(settings.closure.controls) * (source.layer_count - 1 if gm else 1)
    )
    with LOCK:
        signature = Signature.of(settings.closure, settings.norm, source.has)
    # Last, since a fingerprint reads the whole input.
    if test is not None and test.fingerprint() == source.fingerprint():
        message = f"{test.name} is the input itself, so its error is not out of sample."
        warnings.warn(message, InputWarning, stacklevel=3)
    model = Model(settings.closure, settings.norm, signature, settings.tape == "stock")
    return [Task(source, test, index, settings, model) for index in ([None] if gm else indices)]


class Inversion:
    def __init__(self, tasks: list[Task], output: PathLike | None, *, resume: bool) -> None:
        self._tasks, self._output = tasks, output
        self._source, self._test, self._settings = tasks[0].source, tasks[0].test, tasks[0].settings
        self._layers = [task.layer for task in tasks if task.layer is not None] or list(
            range(self._source.layer_count)
        )
        self.on_interfaces, self._checkpoint = self._settings.on_interfaces, None
        if output is not None:
            check_writable(output, [*self._source.paths, *(self._test.paths if self._test else ())])
            data = self._source.fingerprint(), self._test and self._test.fingerprint()
            recipe = self._recipe(), tasks[0].model.signature.digest, repr(self._settings.closure.controls)
            self._checkpoint = Checkpoint(output, _hash(data), _hash(recipe), resume=resume)
        elif resume:
            raise InputError("resume needs the output of the run that was stopped.")
        self.runs = [Run(plan(task), self._checkpoint) for task in tasks]

    def finish(self) -> xr.Dataset:
        """Once the runs have ended: gather them, write the output, and warn of any flagged level."""
        errors = [run.outcome for run in self.runs if isinstance(run.outcome, BaseException)]
        failures = [error for error in errors if not isinstance(error, NothingToSolveError)]
        if len(errors) == len(self.runs):
            error = (failures or errors)[0]
            if isinstance(error, BrokenExecutor | MemoryError):
                raise InputError(_explained(error)) from error
            raise error
        pieces = [
            run.outcome if isinstance(run.outcome, dict) else _unsolved(run.outcome) for run in self.runs
        ]
        result = self._dataset(dataset.stack(pieces))
        if self._output is not None and self._checkpoint is not None:
            write_netcdf(result, self._output)
            if not failures:
                self._checkpoint.discard()
        if table.flagged(result).any():
            warnings.warn(" ".join(table.notes(result)), ConvergenceWarning, stacklevel=3)
        return result

    def _dataset(self, values: Piece) -> xr.Dataset:
        source, settings = self._source, self._settings
        coarsening, controls = Coarsening(source.grid, settings.coarsen), settings.closure.controls
        fields, assumed = values.pop("controls"), "\n".join(values.pop("assumptions"))
        values["xi"], units = fields[:, 0], {"xi": controls[0].units}
        for c, control in enumerate(controls if len(controls) > 1 else ()):
            values[f"xi_{control.name}"], units[f"xi_{control.name}"] = fields[:, c], control.units
        values = dataset.in_order(values | _backdrop(source, coarsening, values))

        result = dataset.build(
            "result",
            values,
            source,
            coarsening,
            self._layers,
            on_interfaces=settings.on_interfaces,
            units=units,
        )
        if source.block_durations is not None:
            for name in (name for name in values if name.endswith("_standard_error")):
                result[name].attrs["degrees_of_freedom"] = len(source.block_durations) - 1
        result.attrs |= {
            "title": f"Eddy diffusivity of {source.name}",
            "assumptions": "\n".join(sorted(set(filter(None, assumed.splitlines())))),
            "closure": settings.closure.name,
            "norm": settings.norm.name,
            "optimiser": settings.optimiser,
            "settings": self._recipe(),
        }
        if settings.roughness not in (None, "auto") and self._tasks[0].model.regularised:
            result.attrs["target_roughness"] = float(settings.roughness)
        if self._test is not None:
            result.attrs |= {"test_input": self._test.name, "test_input_hash": self._test.fingerprint()}
        return result

    def _recipe(self) -> str:
        chosen = {"layers": [index + 1 for index in self._layers]}
        return json.dumps(self._settings.as_json() | chosen, default=_plain)


def _plain(value: object) -> object:
    """For what ``json`` cannot write itself."""
    return value.item() if isinstance(value, np.generic) else repr(value)


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _explained(error: BaseException | None) -> str:
    if isinstance(error, BrokenExecutor | MemoryError):
        return (
            "a worker died or memory ran out. Use fewer jobs or --coarsen; --resume keeps what is finished."
        )
    return str(error) if isinstance(error, InputError | StackError) else f"{type(error).__name__}: {error}"


def _unsolved(error: BaseException | None) -> Piece:
    dry = isinstance(error, NothingToSolveError)
    return {
        "status": np.array(["dry" if dry else "failed"]),
        "message": np.array(
            ["all land, or no water wide enough to solve on." if dry else f"FAILED: {_explained(error)}"]
        ),
        "unsolved_nodes": np.array([error.wet_nodes if isinstance(error, NothingToSolveError) else 0]),
    }


def _backdrop(source: Source, coarsening: Coarsening, values: Piece) -> Piece:
    """What the plots need beside the answer."""
    mesh = Triangulation.of_nodes(coarsening.grid, np.isfinite(values["force_function"]).max(axis=0))
    piece = {"cell_area": mesh.as_map(mesh.lumped_mass)}
    if source.has("psi"):
        try:
            psi = coarsening.sample(source.field("psi", 0))
        except InputError:  # a variable of that name may be something else altogether
            return piece
        coast = psi[mesh.active & ~mesh.interior & np.isfinite(psi)]
        piece["jet"] = mesh.as_map(psi - (np.median(coast) if coast.size else 0.0))
    return piece

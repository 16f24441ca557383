"""One call of ``invert``: its tasks set going, and gathered into a result."""

import hashlib
import json
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

import numpy as np
import xarray as xr

from ..._input.ocean import fingerprint, has, paths
from ..._plugins import axes, is_shared
from ..._results import opening
from ..._results.schema import PARAMETER
from ..._results.summary import delivered
from ..._results.tensors import COMPONENTS
from ..._support.errors import InputError
from ..._support.files import check_writable
from ..._support.netcdf import Streamed, write_netcdf
from ..._support.notes import as_attributes
from ..._support.types import Array, PathLike
from .. import dataset
from ..dataset import LevelResult
from ..fitting.task import Task
from ..fitting.verdict import doubtful, explained, without_kappa
from ..fluxes.base import EddyFlux
from ..fluxes.checks import NothingToSolveError
from ..fluxes.discretisation import on_edge
from ..fluxes.subgrid import Subgrid
from .checkpoint import Checkpoint, Gathering, maps
from .running import Job, run_all


class Inversion:
    def __init__(self, tasks: list[Task], output: PathLike | None, *, resume: bool) -> None:
        self._task, self._output = tasks[0], output
        self._ocean, self._test, self._settings = tasks[0].ocean, tasks[0].test, tasks[0].settings
        indices = [index for task in tasks for index in task.indices if index is not None]
        self._indices = indices or list(range(self._ocean.vertical.count))
        self.on_interfaces, self._checkpoint = self._settings.on_interfaces, None
        if output is not None:
            self._checkpoint = self._checkpoint_beside(output, resume)
        elif resume:
            raise InputError("resume needs the output of the run that was stopped.")
        self._gathering = Gathering(len(tasks), checkpoints=output is not None)
        self.jobs = [Job(task, self._checkpoint, self._gathering.keep) for task in tasks]

    def _checkpoint_beside(self, output: PathLike, resume: bool) -> Checkpoint:
        task, settings = self._task, self._settings
        check_writable(output, "result", [path for each in self._inputs for path in paths(each)])
        data = [fingerprint(each, task.needs.names) for each in self._inputs]
        recipe = self._json(settings.as_json()), task.plugins.signature.digest, settings.closure.controls
        varies = [control.varies for control in settings.closure.controls]
        return Checkpoint(output, _hash(data), _hash((recipe, varies)), resume=resume)

    def finish(self) -> xr.Dataset:
        """Once the jobs have ended, gather them, write the output, and warn of any flagged level."""
        errors = [job.outcome for job in self.jobs if isinstance(job.outcome, BaseException)]
        failures = [error for error in errors if not isinstance(error, NothingToSolveError)]
        if len(errors) == len(self.jobs):
            error = (failures or errors)[0]
            if isinstance(error, BrokenExecutor | MemoryError | ArithmeticError):
                raise InputError(explained(error)) from error
            raise error
        outcomes = (job.outcome for job in self.jobs)
        level_results = [each if isinstance(each, dict) else without_kappa(each) for each in outcomes]
        gathered = self._gathering
        backdrop = _jet(self._ocean, self._task.flux, gathered.wet)
        values = dataset.stack(level_results) | gathered.shared | backdrop
        notes = self._notes(values)
        result = self._dataset(values | (doubtful(values) if notes["doubts"] else {}), self._indices)
        result.attrs |= notes
        if self._output is not None and self._checkpoint is not None:
            if gathered.left_out:
                levels = Streamed(self._task.flux.kappa_dimension, self._levels(self._checkpoint))
                write_netcdf(result, self._output, levels)
                result = opening.opened(self._output)
            else:
                write_netcdf(result, self._output)
            if not failures:
                self._checkpoint.discard()
        return delivered(result, None)

    def _notes(self, values: LevelResult) -> dict[str, str]:
        """Take from ``values`` the notes that were made as each level was read, perhaps by a worker."""
        assumptions, doubts = (
            "\n".join(values.pop(own, ())).splitlines() for own in ("assumptions", "doubts")
        )
        doubts += [line for ocean in self._inputs for line in ocean.notes.doubts]
        return as_attributes(sorted(assumptions + self._ocean.notes.assumptions), doubts)

    @property
    def _inputs(self) -> list[xr.Dataset]:
        grid = self._task.flux.grid
        inputs = self._ocean, self._test, grid.model if isinstance(grid, Subgrid) else None
        return [ocean for ocean in inputs if ocean is not None]

    def _levels(self, checkpoint: Checkpoint) -> Iterator[tuple[list[int], xr.Dataset]]:
        """Yield the maps of each level from its checkpoint. If that has gone, the level is fitted again."""
        checkpoint.resume = True
        for position, finished in enumerate(self.jobs):
            if isinstance(finished.outcome, dict):
                run_all([job := Job(finished.task, checkpoint, maps)], None, lambda done, message: None)
                if isinstance(job.outcome, BaseException):
                    raise job.outcome
                yield [position], self._dataset(job.outcome or {}, [self._indices[position]])

    def _dataset(self, values: LevelResult, indices: list[int]) -> xr.Dataset:
        """Make a Dataset of any of the result's variables, on those levels."""
        ocean, settings = self._ocean, self._settings
        flux, controls = self._task.flux, settings.closure.controls
        units = {"xi": controls[0].units}
        units |= {f"xi_{control.name}": control.units for control in controls}
        for name in (PARAMETER + control.name for control in controls if is_shared(control)):
            for each in values.keys() & {name, f"{name}_standard_error"}:
                values[each] = np.array(np.fmax.reduce(values[each]))
        if (fields := values.pop("controls", None)) is not None:
            values["xi"] = fields[:, 0]
            for c, control in enumerate(controls if len(controls) > 1 else ()):
                values[f"xi_{control.name}"] = fields[:, c]

        result = dataset.build("result", dataset.in_order(values), ocean, flux, indices, units=units)
        if "kappa" in result:
            result["kappa"].attrs |= {"boundary": flux.grid.boundary, "coarsen": int(settings.coarsen)}
        for control in controls:
            if (parameter := result.get(PARAMETER + control.name)) is not None:
                if control.published is not None:
                    parameter.attrs["published"] = float(control.published)
                if control.setting and self.on_interfaces and is_shared(control):
                    parameter.attrs["setting"] = control.setting
        if "kappa_xx" in result:
            result["kappa"].attrs["ancillary_variables"] = " ".join(COMPONENTS)
        for name in (name for name in values if name.endswith("_standard_error")):
            result[name].attrs["degrees_of_freedom"] = self._task.blocks - 1
        result.attrs |= {
            "title": f"Eddy diffusivity of {ocean.name}",
            "closure": settings.closure.name,
            "varies": " ".join(map(axes, controls)),
            "norm": settings.norm.name,
            "optimiser": settings.optimiser,
            "settings": self._json(settings.as_json()),
        }
        if settings.roughness not in (None, "auto") and self._task.plugins.regularised:
            result.attrs["target_roughness"] = float(settings.roughness)
        if settings.resolution is not None and self._task.plugins.regularised:
            remark = ", assumed" if settings.assumed else ""
            result.attrs["target_resolution"] = f"{settings.resolution}{remark}"
        if self._test is not None:
            result.attrs |= {"test_input": self._test.name, "test_input_hash": fingerprint(self._test)}
        return result

    def _json(self, settings: dict[str, object]) -> str:
        numbers = [self._ocean.vertical.number(k, self._task.flux.target_dimension) for k in self._indices]
        return json.dumps(settings | {"layers": sorted(numbers)}, default=_plain)


def _plain(value: object) -> object:
    """Convert what ``json`` cannot write itself."""
    return value.item() if isinstance(value, np.generic) else repr(value)


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _jet(ocean: xr.Dataset, flux: EddyFlux, wet: Array) -> dict[str, Array]:
    """Return the top stream function less its value on the coast, if the input has one."""
    if not has(ocean, "psi"):
        return {}
    try:
        psi = flux.grid.thinned(ocean, flux.grid.field(ocean, "psi", 0), flux.coarsen)
    except InputError:  # a variable of that name may be something else altogether
        return {}
    coast = psi[wet & on_edge(wet, ocean.plane.periodic) & np.isfinite(psi)]
    return {"jet": np.where(wet, psi - (np.median(coast) if coast.size else 0.0), np.nan)}

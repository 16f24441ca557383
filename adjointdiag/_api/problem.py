from typing import Any

import numpy as np
import xarray as xr

from .._input.files import Data
from .._measure.fitting.settings import FitSettings
from .._measure.fitting.task import tasks
from .._measure.inverse.start import first_xi
from .._solve.tape.problem import TapedProblem
from .._solve.tape.vector import Vector
from .._support.errors import InputError
from .invert import invert, oceans
from .options import with_options_of


class Problem:
    """One inverse problem at one ε, for those who want the pyadjoint ``ReducedFunctional`` itself.

    The arguments are those of ``invert``. ``layer`` may be left out if there is only one, or if the
    levels form one problem.
    The control is one flat vector: ξ at the wet points, level after level and control after control,
    and then whatever the levels share.
    """

    reduced_functional: Any
    """J, exactly as defined, on a tape of its own. Its derivatives are plain partial derivatives."""

    @with_options_of(invert, "closure", "norm", "coarsen", "reading", "tape", "boundary", "onto", "tracer")
    def __init__(self, data: Data, *, epsilon: float, layer: int | None = None, **options: Any) -> None:
        settings = FitSettings.of(options | {"epsilon": epsilon})
        with oceans(data, None, settings) as (ocean, _):
            task, *others = tasks(ocean, None, settings, layer)
            if others:
                raise InputError(f"{ocean.name} has {ocean.vertical.count} layers; say which with layer=.")
            self._problem = TapedProblem(task.loaded().observe(), task.plugins)
            self._frame, self._dimension = task.flux.frame(ocean), task.flux.kappa_dimension
        self._start = first_xi(self._problem)
        self._problem.record(self._start)
        self._problem.set_epsilon(epsilon)
        self.reduced_functional = self._problem.functional
        self.reduced_functional(self.control())

    def control(self, values: Any = None) -> Any:
        """Make a control from a number or a flat array; by default, the one at which ``invert`` starts.

        ``np.asarray`` turns it, or a derivative, back into an array.
        """
        values = np.asarray(self._start if values is None else values, dtype=float)
        if values.shape not in ((), self._start.shape):
            raise InputError(f"the control has shape {self._start.shape}, not {values.shape}.")
        return Vector(np.broadcast_to(values, self._start.shape).copy())

    def kappa(self, control: Any) -> xr.DataArray:
        """Return the map of κ for that value of the control, m² s⁻¹."""
        maps = self._problem.observations.level_maps(self._problem.nodal_kappa(self.control(control).array))
        return self._frame.wrap(maps, (self._dimension,)).rename("kappa").assign_attrs(units="m2 s-1")

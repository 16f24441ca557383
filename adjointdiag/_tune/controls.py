"""One coefficient as a function of the optimiser's variables: a closure, kept within limits."""

from dataclasses import dataclass

import numpy as np
import scipy
import scipy.sparse as sp

from .._input.columns import Points
from .._input.derived import DerivedFields, is_derived
from .._plugins import Closure, Control, Expression, FieldName, Fields, is_field, is_shared
from .._solve.compat import ufl
from .._solve.tape.forms import Variables, call_closure
from .._solve.tape.signature import check_controls
from .._solve.tape.volumes import CentreSpace, values_at_centres
from .._support.errors import InputError
from .._support.types import Array
from .coarse_model import felt
from .dynamics.grid import OceanGrid
from .dynamics.lumping import Lumping
from .run import Run

_SHOULDER = 0.07  # of the range between the limits, in ln κ, over which κ levels off towards each


class Exponential(Closure):
    """κ = exp ξ, so that smoothing and damping act on ratios."""

    controls = (Control(units="1"),)

    def diffusivity(self, xi: Expression, fields: Fields) -> Expression:
        return ufl.exp(xi)


@dataclass(frozen=True)
class Window:
    """Where a step starts in each cell, and how low and how high it may take κ."""

    centre: Array
    lower: Array
    upper: Array
    first: Array
    """The first run's κ, from which the whole change is measured."""
    unit: float = 1.0
    """All these are in so many m²/s, so that 1 is next to nothing."""
    span: tuple[Array, Array] | None = None
    """For a constant, the factors on it at which the model's own limits take over."""

    @property
    def shoulders(self) -> tuple[Array, Array]:
        """Return the two values between which no limit bends κ."""
        margin = (self.upper / self.lower) ** _SHOULDER
        return self.lower * margin, self.upper / margin


class Controls:
    """The variables x are the closure's controls, scaled so that a change of 1 changes κ about e times."""

    def __init__(
        self, closure: Closure, run: Run, window: Window, as_map: bool, lumping: Lumping | None = None
    ) -> None:
        """Lay out the variables. With a ``lumping`` they lie on its lumps, and are interpolated."""
        check_controls(closure)
        grid, space = run.grid, CentreSpace(run.grid, np.ones(run.grid.size, bool), run.grid.volume)
        controls, _, kappa = call_closure(closure, space, _variables(run), run.tracers["temperature"])
        if kappa.ufl_shape:
            raise InputError(f"the closure {closure.name} gives a tensor, and a model reads one number.")
        self.window, self._column = window, grid.column
        self._formula = values_at_centres(space, kappa, controls)
        limited = _limited(kappa, window, space)
        self._given = self.load = values_at_centres(space, limited, controls)
        """The κ that is felt in each cell, from the values of the controls there."""
        if window.span is not None:
            centre, least, most = map(space.function, (window.centre, *window.span))
            self.load = values_at_centres(space, centre * felt(limited / centre, least, most), controls)

        points = grid if lumping is None else lumping.grid
        self.parts = [_sharing(control, points, as_map) for control in closure.controls]
        """For each control, a matrix from its variables to the cells or the lumps."""
        to_cells = self.parts
        if lumping is not None:
            interpolation = lumping.interpolation(below_the_floor=True)
            to_cells = [interpolation @ part for part in self.parts]
        self.smoothed = [is_field(control) for control in closure.controls]
        xi = self._nearest(closure, unscaled := sp.block_diag(to_cells, format="csr"), window.centre)
        is_first = np.array_equal(window.first, window.centre)
        first = xi if is_first else self._nearest(closure, unscaled, window.first)
        scales, sizes = self._scales(closure, unscaled @ xi), [part.shape[1] for part in self.parts]
        self.spread = sp.block_diag([s * part for s, part in zip(scales, to_cells, strict=True)], "csr")
        self.start, self.origin = np.array([xi, first]) / np.repeat(scales, sizes)
        """The x whose κ is nearest to the run's, and to the first run's."""
        if as_map and not self._is_a_map(self.kappa(self.start)):
            raise InputError(
                f"this model reads one map of κ, and the closure {closure.name} varies with depth."
            )

    def kappa(self, x: Array) -> Array:
        return self.window.unit * self._given.value(self.spread @ x)

    def sensitivity(self, x: Array) -> sp.csr_array:
        """Return the derivative of ln κ by x, as if κ had no limits."""
        values = self.spread @ x
        size = np.maximum(abs(self._formula.value(values)), 1.0)
        return sp.csr_array(sp.diags_array(1 / size) @ self._formula.jacobian(values) @ self.spread)

    def _is_a_map(self, kappa: Array) -> bool:
        first, same = np.unique(self._column, return_index=True, return_inverse=True)[1:]
        return np.allclose(kappa, kappa[first][same], rtol=1e-6)

    def _nearest(self, closure: Closure, spread: sp.csr_array, kappa: Array) -> Array:
        """Find the controls nearest to a κ, in least squares on asinh κ: a logarithm that allows κ ≤ 0."""
        if isinstance(closure, Exponential) and spread.nnz == spread.shape[0]:  # each cell has one variable
            return spread.T @ np.log(kappa) / spread.sum(axis=0)
        wanted = np.arcsinh(kappa)

        def misses(xi: Array) -> Array:
            return np.arcsinh(self._formula.value(spread @ xi)) - wanted

        def slopes(xi: Array) -> sp.csr_array:
            scale = sp.diags_array(1 / np.hypot(1, self._formula.value(spread @ xi)))
            return scale @ self._formula.jacobian(spread @ xi) @ spread

        def uniform(value: float) -> Array:
            values = [value if control.initial is None else control.initial for control in closure.controls]
            return np.repeat(np.array(values, float), [part.shape[1] for part in self.parts])

        def badness(xi: Array) -> float:
            return float(np.nan_to_num(np.sum(misses(xi) ** 2), nan=np.inf, posinf=np.inf))

        with np.errstate(all="ignore"):
            first = min(map(uniform, np.outer(10.0 ** np.arange(-12, 13), [1, -1]).ravel()), key=badness)
            if badness(first) == np.inf:
                raise InputError(f"the closure {closure.name} is not finite on this run for any uniform ξ.")
            return scipy.optimize.least_squares(misses, first, slopes, x_scale="jac", max_nfev=50).x

    def _scales(self, closure: Closure, values: Array) -> Array:
        uniform = sp.kron(sp.eye_array(len(self.parts)), np.ones((len(self._column), 1)))
        slopes = self._formula.jacobian(values) @ uniform
        sizes = np.sqrt(np.mean((slopes.toarray() / self.window.centre[:, None]) ** 2, axis=0))
        for control, size in zip(closure.controls, sizes, strict=True):
            if not 0 < size < np.inf:
                raise InputError(f"the κ of the closure {closure.name} does not change with {control.name}.")
        return 1 / sizes


def _limited(kappa: Expression, window: Window, space: CentreSpace) -> Expression:
    """Limit κ on the tape, so that the step that is predicted is the step that is taken."""
    lower, upper = space.function(window.lower), space.function(window.upper)
    low, high = map(space.function, window.shoulders)
    below = low - (low - lower) * ufl.tanh(ufl.Min((low - kappa) / (low - lower), 20.0))
    above = high + (upper - high) * ufl.tanh(ufl.Min((kappa - high) / (upper - high), 20.0))
    return ufl.conditional(ufl.lt(kappa, low), below, ufl.conditional(ufl.gt(kappa, high), above, kappa))


def _sharing(control: Control, grid: OceanGrid, as_map: bool) -> sp.csr_array:
    """Give each cell the variable that it takes."""
    level = 0 if as_map or is_shared(control) else grid.level
    labels = level * grid.plane.area.size + (grid.column if is_field(control) else 0)
    variables = np.unique(grid.in_cells(0) + labels, return_inverse=True)[1]
    return sp.csr_array((np.ones(grid.size), np.array([np.arange(grid.size), variables], np.int32)))


def _variables(run: Run) -> Variables:
    own = {"depth": run.grid.depth[run.grid.level], **run.tracers}

    derived = DerivedFields(run.ocean, Points())

    def has(name: str) -> bool:
        return name in own or not derived.lacks(name)

    def values(name: FieldName) -> Array:
        if name in own:
            return own[str(name)]
        if remedy := derived.lacks(name):
            what = repr(name) if isinstance(name, str) else name
            raise InputError(f"it needs {what}, which {run.name} lacks. {remedy}")
        if is_derived(run.ocean, name):
            return run.grid.in_cells(
                np.array([derived.on_level(name, k) for k in range(len(run.grid.depth))])
            )
        return run.field(str(name))

    return Variables(has, values)

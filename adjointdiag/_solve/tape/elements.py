"""A plugin on nodes: UFL differentiates its forms, and DOLFIN compiles them and assembles them for SciPy."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._grid import Grid
from ..._plugins import Expression
from ..._support.types import Array
from ..compat import ufl
from ..compat.elements import compiled, dolfin, function_space
from ..mesh.observations import Level
from ..mesh.triangulation import Triangulation
from .expressions import degrees, lowered, with_metric
from .operators import Functional, Load

_MAX_QUADRATURE_DEGREE = 4
_AT_NODES = {"quadrature_rule": "vertex", "quadrature_degree": 1}


class _Rectangle:
    """DOLFIN's own mesh and numbering. They are slow to make, so the problems on one mesh share them."""

    def __init__(self, mesh: Triangulation, library: Any) -> None:
        cy, cx = mesh.grid.cell_shape
        corners = dolfin.Point(0, 0), dolfin.Point(cx, cy)
        self.cells = library.RectangleMesh(dolfin.MPI.comm_self, *corners, cx, cy)
        self.in_metres = _is_cartesian(mesh.grid)
        if self.in_metres:
            x, y = (np.append(0, np.cumsum(gaps)) for gaps in (mesh.grid.dx[0], mesh.grid.dy[:, 0]))
            self.cells.coordinates()[:] = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

        seams = _Seams(mesh.grid) if any(mesh.grid.periodic) else None
        self.p1 = function_space(self.cells, ufl.FiniteElement("P", ufl.triangle, 1), seams)
        ny, nx = mesh.grid.shape
        dofs = dolfin.vertex_to_dof_map(self.p1).reshape(cy + 1, cx + 1)[:ny, :nx].ravel()
        self.dofs = None if np.array_equal(dofs, np.arange(mesh.size)) else dofs

        self.wet = dolfin.MeshFunction("size_t", self.cells, 2)
        self.wet.array()[:] = mesh.wet
        self.tensor = dolfin.EigenMatrix()
        if library is dolfin:  # its mesh and UFL's refer to each other, and would wait for the collector
            weakref.finalize(self, vars(self.cells).clear)


class ElementSpace:
    """P1 functions on the grid's whole rectangle, with land left out of every integral.

    A plain Cartesian grid is meshed in metres. Any other is meshed in its indices, and :meth:`integral`
    puts the metric into each gradient and into the measure, so a plugin is written once for all grids.
    """

    def __init__(self, mesh: Triangulation, library: Any = dolfin) -> None:
        """``library`` is DOLFIN, or dolfin-adjoint for functions that its annotation can follow."""
        self.mesh, self.library = mesh, library
        build = partial(_Rectangle, mesh, library)
        self._rectangle: _Rectangle = mesh.kept("rectangle", None, build) if library is dolfin else build()
        self.cells, self.p1, self._dofs = self._rectangle.cells, self._rectangle.p1, self._rectangle.dofs
        self.test, self.trial = dolfin.TestFunction(self.p1), dolfin.TrialFunction(self.p1)

    def function(self, field: Array | None = None) -> Expression:
        function = self._function(self.p1)
        if field is not None:
            self.assign(function, field)
        return function

    def step_function(self, values: Array, on_land: float = 0.0) -> Expression:
        """Return a function with one value on each wet triangle."""
        everywhere = np.full(len(self.mesh.wet), on_land)
        everywhere[self.mesh.wet] = values
        function = self._function(self._p0)
        function.vector().set_local(everywhere)
        function.vector().apply("insert")
        return function

    def constant(self, value: float) -> Expression:
        return self.library.Constant(value)

    def assign(self, function: Expression, field: Array) -> None:
        if self._dofs is not None:
            values, field = field, np.empty_like(field)
            field[self._dofs] = values
        vector = function.vector()
        if isinstance(vector, dolfin.EigenVector):
            vector.array_view()[:] = field
        else:
            vector.set_local(field)
            vector.apply("insert")

    def diffusion_densities(self, kappa: Expression, mean: Expression, level: Level) -> list[Expression]:
        means = [mean, *map(self.function, level.means[1:])]
        densities = [ufl.dot(ufl.grad(self.test), kappa * ufl.grad(q)) for q in means]
        if level.conductance is None:
            return densities
        conductance = self.step_function(level.conductance)
        return [density * conductance for density in densities]

    def diffusion(
        self, kappa: Expression, mean: Expression, level: Level, controls: Sequence[Expression]
    ) -> FormLoad:
        return FormLoad(self, self.diffusion_densities(kappa, mean, level), controls)

    def source(self, density: Expression, variables: Sequence[Expression]) -> FormLoad:
        return FormLoad(self, [density * self.test], variables)

    def functional(self, density: Expression, variables: Sequence[Expression]) -> FormFunctional:
        return FormFunctional(self, [density], variables)

    def field(self, vector: Any) -> Array:
        """Return a DOLFIN vector in the grid's order of nodes."""
        return vector.get_local() if self._dofs is None else vector.get_local()[self._dofs]

    def integral(self, density: Expression, *, at_nodes: bool = False, wet_only: bool = True) -> Any:
        """Return the form ∫ density. Its quadrature is fixed here, so that its derivatives are exact."""
        density = lowered(density)
        degree = min(ufl.algorithms.estimate_total_polynomial_degree(density), _MAX_QUADRATURE_DEGREE)
        rule = _AT_NODES if at_nodes else {"quadrature_degree": max(degree, 1)}
        if not self._rectangle.in_metres:
            a, b, c = self._frames
            density = with_metric(density, ufl.as_matrix([[1 / a, -b / (a * c)], [0, 1 / c]])) * (a * c)
        if not wet_only:
            return density * ufl.dx(domain=self.cells, metadata=rule)
        return density * ufl.dx(1, domain=self.cells, subdomain_data=self._rectangle.wet, metadata=rule)

    def vector(self, form: Any) -> Array:
        return self.field(_assembled(form))

    def matrix(self, form: Any) -> sp.csr_array:
        """Assemble into one kept tensor: finding the sparsity takes as long as the assembly."""
        indptr, indices, values = dolfin.assemble(form, tensor=self._rectangle.tensor).data()
        matrix = sp.csr_array((values, indices, indptr), shape=(self.mesh.size, self.mesh.size))
        return matrix if self._dofs is None else matrix[self._dofs][:, self._dofs]

    def nodal(self, expression: Expression) -> Array:
        """Evaluate at the nodes. What jumps between triangles is averaged over those that meet there."""
        if isinstance(expression, dolfin.Function):
            return self.mesh.as_field(self.field(expression.vector()))
        if isinstance(expression, ufl.classes.Zero):
            return np.zeros(self.mesh.size)
        # FFC writes invalid C++ for a P1 test function whose quadrature points are the nodes. Three constants
        # on each triangle, times the barycentric coordinates, pick out the same corners.
        s, t = ufl.classes.CellCoordinate(self.cells)
        corner = ufl.dot(dolfin.TestFunction(self._corners), ufl.as_vector([1 - s - t, s, t]))
        shares = _assembled(compiled(self.integral(expression * corner, at_nodes=True))).get_local()
        shares = shares.reshape(3, -1).T[self.mesh.wet]
        totals = np.bincount(self.mesh.triangles.ravel(), shares.ravel(), self.mesh.size)
        return np.divide(totals, self.mesh.lumped_mass, out=np.zeros_like(totals), where=self.mesh.active)

    def at_quadrature(self, expression: Expression) -> Array:
        """Return the mean on each wet triangle."""
        if isinstance(expression, dolfin.Function):
            return self.mesh.average @ self.nodal(expression)
        if isinstance(expression, ufl.classes.Zero):
            return np.zeros_like(self.mesh.areas)
        totals = _assembled(compiled(self.integral(expression * dolfin.TestFunction(self._p0))))
        return totals.get_local()[self.mesh.wet] / self.mesh.areas

    def _function(self, space: Any) -> Expression:
        """Make a function. Assembly reads Eigen's vectors thrice as fast, but stock solves need PETSc's."""
        if self.library is not dolfin:
            return self.library.Function(space)
        vector = dolfin.EigenVector(dolfin.MPI.comm_self, space.dim())
        vector.zero()
        return dolfin.Function(space, vector)

    @cached_property
    def _p0(self) -> Any:
        return function_space(self.cells, ufl.FiniteElement("DG", ufl.triangle, 0))

    @cached_property
    def _corners(self) -> Any:
        return function_space(self.cells, ufl.VectorElement("DG", ufl.triangle, 0, dim=3))

    @cached_property
    def _frames(self) -> list[Expression]:
        pairs = zip(self.mesh.frames, (1.0, 0.0, 1.0), strict=True)
        return [self.step_function(lengths, on_land) for lengths, on_land in pairs]


def _assembled(form: Any) -> Any:
    return dolfin.assemble(form, tensor=dolfin.EigenVector(dolfin.MPI.comm_self))


def _is_cartesian(grid: Grid) -> bool:
    rectilinear = (grid.dx == grid.dx[:1]).all() and (grid.dy == grid.dy[:, :1]).all()
    return bool(rectilinear and grid.shear is None and not any(grid.periodic))


class _Seams(dolfin.SubDomain):
    """Identifies the last column or row of a mesh in index coordinates with the first."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(1e-6)
        self._periods = grid.cell_shape[::-1]
        self._axes = [axis for axis, wraps in enumerate(grid.periodic[::-1]) if wraps]

    def inside(self, x: Array, on_boundary: bool) -> bool:
        first = any(x[axis] < 0.25 for axis in self._axes)
        return on_boundary and first and not any(self._last(x, axis) for axis in self._axes)

    def map(self, x: Array, y: Array) -> None:
        y[:] = x
        for axis in self._axes:
            if self._last(x, axis):
                y[axis] = 0.0

    def _last(self, x: Array, axis: int) -> bool:
        return bool(x[axis] > self._periods[axis] - 0.25)


class _Forms:
    def __init__(
        self, space: ElementSpace, densities: Sequence[Expression], variables: Sequence[Expression]
    ) -> None:
        super().__init__(degrees(lowered(densities[0]), variables))  # type: ignore[call-arg]
        self._space, self._variables = space, variables
        self._forms = [space.integral(density) for density in densities]

    def assign(self, x: Array) -> None:
        for variable, field in zip(self._variables, x.reshape(len(self._variables), -1), strict=True):
            self._space.assign(variable, field)

    def fingerprint(self) -> tuple[list[str], list[float]]:
        constants = [c for form in self._forms for c in form.coefficients() if isinstance(c, dolfin.Constant)]
        return [form.signature() for form in self._forms], list(map(float, constants))

    @cached_property
    def _value_forms(self) -> list[Any]:
        return _compile(self._forms)

    def _derivatives(self, form: Any, direction: Expression) -> list[Any]:
        """Differentiate by each variable in turn. A derivative that is zero is None."""
        if form is None:
            return [None] * len(self._variables)
        forms = (
            ufl.algorithms.expand_derivatives(ufl.derivative(form, v, direction)) for v in self._variables
        )
        return [None if derivative.empty() else derivative for derivative in forms]

    def _second_derivatives(self, functional: Any) -> list[list[Any]]:
        first = self._derivatives(functional, self._space.test)
        return [_compile(self._derivatives(form, self._space.trial)) for form in first]

    def _blocks(self, forms: list[list[Any]]) -> sp.csr_array:
        zero = sp.csr_array((self._space.mesh.size,) * 2)
        blocks = [[zero if form is None else self._space.matrix(form) for form in row] for row in forms]
        return blocks[0][0] if len(blocks) == len(blocks[0]) == 1 else sp.block_array(blocks, format="csr")


def _compile(forms: list[Any]) -> list[Any]:
    return [None if form is None else compiled(form) for form in forms]


class FormLoad(_Forms, Load):
    """The loads of several densities lie end to end."""

    def _value(self) -> Array:
        return np.concatenate([self._space.vector(form) for form in self._value_forms])

    def _jacobian(self) -> sp.csr_array:
        return self._blocks(self._jacobian_forms)

    def _curvature(self, adjoint: Array) -> sp.csr_array:
        parts = []
        fields = np.split(adjoint, len(self._forms))
        for (function, forms), field in zip(self._curvature_forms, fields, strict=True):
            self._space.assign(function, field)
            parts.append(self._blocks(forms))
        return sum(parts[1:], parts[0])

    @cached_property
    def _jacobian_forms(self) -> list[list[Any]]:
        return [_compile(self._derivatives(form, self._space.trial)) for form in self._forms]

    @cached_property
    def _curvature_forms(self) -> list[tuple[Expression, list[list[Any]]]]:
        adjoints = [self._space.function() for _ in self._forms]
        return [
            (adjoint, self._second_derivatives(ufl.replace(form, {self._space.test: adjoint})))
            for adjoint, form in zip(adjoints, self._forms, strict=True)
        ]


class FormFunctional(_Forms, Functional):
    def _value(self) -> float:
        return dolfin.assemble(self._value_forms[0])

    def _gradient(self) -> Array:
        zero = np.zeros(self._space.mesh.size)
        return np.concatenate([zero if f is None else self._space.vector(f) for f in self._gradient_forms])

    def _hessian(self) -> sp.csr_array:
        return self._blocks(self._hessian_forms)

    @cached_property
    def _gradient_forms(self) -> list[Any]:
        return _compile(self._derivatives(self._forms[0], self._space.test))

    @cached_property
    def _hessian_forms(self) -> list[list[Any]]:
        return self._second_derivatives(self._forms[0])

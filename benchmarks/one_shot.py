"""The paper's method: Ψp, its multiplier λ and ξ from one coupled system, in plain DOLFIN.

It shares no numerics with the package, so the tests use it as independent truth.
"""

from typing import Any

import numpy as np
import xarray as xr

from adjointdiag._solve.compat import ufl
from adjointdiag._solve.compat.elements import dolfin
from adjointdiag._support.types import Array


class Square:
    """One layer of a data set on a uniform rectangle, as DOLFIN functions."""

    def __init__(self, layer: xr.Dataset, library: Any = dolfin) -> None:
        x, y = layer["x"].values, layer["y"].values
        self.shape, self.library = (len(y), len(x)), library
        corners = dolfin.Point(x[0], y[0]), dolfin.Point(x[-1], y[-1])
        self.mesh = library.RectangleMesh(*corners, len(x) - 1, len(y) - 1)
        self.space = dolfin.FunctionSpace(self.mesh, "P", 1)
        self.q = self.function(layer["q"].values)

        flux = ufl.as_vector([self.function(layer[name].values) for name in ("flux_x", "flux_y")])
        trial, test = dolfin.TrialFunction(self.space), dolfin.TestFunction(self.space)
        self.laplacian = ufl.dot(ufl.grad(trial), ufl.grad(test)) * ufl.dx
        self.wall = library.DirichletBC(self.space, library.Constant(0), "on_boundary")
        self.target = library.Function(self.space)
        matrix, load = dolfin.assemble_system(
            self.laplacian, -ufl.dot(ufl.grad(test), flux) * ufl.dx, self.wall
        )
        dolfin.solve(matrix, self.target.vector(), load)

    def function(self, values: Array) -> Any:
        function = self.library.Function(self.space)
        function.vector()[:] = values.astype(float).ravel()[dolfin.dof_to_vertex_map(self.space)]
        return function

    def values(self, function: Any) -> Array:
        return function.compute_vertex_values(self.mesh).reshape(self.shape)


class OneShot:
    """For GEN with the L2 norm the system is linear, so one Newton step solves it."""

    def __init__(self, square: Square, solver: str = "mumps") -> None:
        self.square, self.solver = square, solver
        space = dolfin.FunctionSpace(square.mesh, ufl.MixedElement([square.space.ufl_element()] * 3))
        self.state, self.epsilon = dolfin.Function(space), dolfin.Constant(1)
        psi, multiplier, xi = ufl.split(self.state)
        lagrangian = (
            (psi - square.target) ** 2
            + ufl.dot(ufl.grad(multiplier), ufl.grad(psi) - xi * ufl.grad(square.q))
            + self.epsilon * ufl.grad(xi) ** 2
        ) * ufl.dx
        self.residual = ufl.derivative(lagrangian, self.state)
        self.jacobian = ufl.derivative(self.residual, self.state)
        self.walls = [dolfin.DirichletBC(space.sub(k), 0, "on_boundary") for k in (0, 1)]

    def step(self, epsilon: float) -> Array:
        """Assemble, factor and solve once, and return κ."""
        self.epsilon.assign(epsilon)
        self.state.vector().zero()
        matrix, right = dolfin.assemble_system(self.jacobian, -self.residual, self.walls)
        solver = dolfin.PETScLUSolver(dolfin.as_backend_type(matrix), self.solver.removesuffix(", symmetric"))
        if self.solver.endswith(", symmetric"):  # DOLFIN's own parameter for this has no effect
            solver.ksp().getPC().setType("cholesky")
            solver.ksp().getPC().setFactorSolverType("mumps")
        solver.solve(self.state.vector(), right)
        return self.square.values(self.state.sub(2, deepcopy=True))


def relative_error(kappa: Array, truth: Array) -> float:
    return float(np.linalg.norm(kappa - truth) / np.linalg.norm(truth))

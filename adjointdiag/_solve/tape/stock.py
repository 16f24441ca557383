"""The same J, taped by dolfin-adjoint's own ``solve`` and ``assemble``: slow, and the reference."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._plugins import Closure, Expression, FieldName, Norm, is_field
from ..._support.errors import InputError
from ..._support.types import Array
from ..compat import pyadjoint, recording, ufl
from ..compat.elements import compiling, dolfin, dolfin_adjoint
from ..mesh.observations import Observations
from .elements import ElementSpace
from .forms import ClosureForm, NormForm, Variables
from .layout import Layout
from .vector import Vector


def record(
    start: Array,
    layout: Layout,
    observations: Observations,
    closure: Closure,
    norm: Norm,
    variables: Callable[[dict[FieldName, Array]], Variables],
) -> tuple[Any, Callable[[float], None]]:
    """Return the ``ReducedFunctional``, and a function that sets its ε."""
    mesh, *others = set(observations.meshes)
    if others or mesh.floating.any():
        raise InputError(
            "the stock tape needs a boundary, and for GM the same coast in every layer. Use the fast tape."
        )
    stock, tape, xi = dolfin_adjoint(), pyadjoint.Tape(), Vector(start)
    dolfin.set_log_level(dolfin.LogLevel.WARNING)  # or it announces every solve
    with recording(tape), compiling():
        space = ElementSpace(mesh, stock)  # type: ignore[arg-type]
        control, epsilon = pyadjoint.Control(xi), stock.Constant(1.0)
        laplacian = space.integral(ufl.dot(ufl.grad(space.trial), ufl.grad(space.test)), wet_only=False)
        coast = stock.DirichletBC(space.p1, stock.Constant(0.0), _coast(space), 1)

        def solve(density: Expression, solution: Expression) -> Expression:
            stock.solve(laplacian == space.integral(density), solution, coast)
            return solution

        cost, loads = pyadjoint.AdjFloat(0.0), []
        for level, spread in zip(observations.levels, layout.spread, strict=True):
            form = ClosureForm(closure, space, level, variables(level.fields))
            loads.append(space.diffusion_densities(form.kappa, form.fields.mean, level))
            for c, (declared, function) in enumerate(zip(closure.controls, form.controls, strict=True)):
                _FunctionBlock(space, spread[c * space.mesh.size : (c + 1) * space.mesh.size])(xi, function)
                if is_field(declared):
                    weight = epsilon * stock.Constant(level.weight * declared.weight)
                    cost += stock.assemble(space.integral(weight * ufl.grad(function) ** 2))

        for target in observations.targets:
            load = sum(stock.Constant(c) * loads[k][target.tracer] for k, c in target.couplings.items())
            fit = solve(load, space.function())
            distance = NormForm(norm, space, variables(target.fields))
            mismatch = {distance.mismatch: fit - space.function(target.weight * target.force_function)}
            for source, solution in distance.potentials:
                solve(ufl.replace(source, mismatch) * space.test, solution)
            cost += stock.assemble(space.integral(ufl.replace(distance.density, mismatch)))

    def set_epsilon(value: float) -> None:
        pyadjoint.Control(epsilon).update(stock.Constant(value))

    return pyadjoint.ReducedFunctional(cost, control, tape=tape), set_epsilon


def _coast(space: ElementSpace) -> Any:
    """Mark with 1 the edges that join two nodes where Ψ = 0."""
    grid, cells = space.mesh.grid, space.cells
    cells.init(1)
    rows, columns = np.divmod(np.reshape(cells.topology()(1, 0)(), (-1, 2)), grid.cell_shape[1] + 1)
    edges = dolfin.MeshFunction("size_t", cells, 1)
    interior = space.mesh.interior.reshape(grid.shape)
    edges.array()[:] = ~interior[rows % grid.shape[0], columns % grid.shape[1]].any(1)
    return edges


class _FunctionBlock(pyadjoint.Block):
    """Fills a dolfin-adjoint ``Function`` from the control vector, so that both tapes share one control."""

    def __init__(self, space: ElementSpace, spread: sp.csr_array) -> None:
        super().__init__()
        self.space, self.spread = space, spread

    def __call__(self, xi: Vector, function: Expression) -> None:
        self.add_dependency(xi)
        self.space.assign(function, self.spread @ xi.array)
        pyadjoint.get_working_tape().add_block(self)
        self.add_output(function.create_block_variable())

    def recompute_component(self, inputs: Any, *_: Any) -> Expression:
        return self.space.function(self.spread @ np.asarray(inputs[0]))

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *_: Any) -> Expression:
        return self.recompute_component(tlm_inputs)

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, *_: Any) -> Array:
        return self.spread.T @ self.space.field(adj_inputs[0])

    def evaluate_hessian_component(self, inputs: Any, hessian_inputs: Any, *_: Any) -> Array:
        return self.evaluate_adj_component(inputs, hessian_inputs)

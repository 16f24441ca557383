"""The package's sparse solver on a preconditioner's matrix, against MUMPS's LDLᵀ without pivoting."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from adjointdiag._input.level import maps_of
from adjointdiag._input.ocean import open_ocean
from adjointdiag._solve.compat.elements import PETSc
from adjointdiag._solve.mesh.triangulation import Triangulation
from adjointdiag._solve.sparse import Dissection, Factor
from adjointdiag._support.types import Array

from ._common import options, race, show, spread
from ._data import gyre
from .one_shot import relative_error

ORDERINGS = {"AMF": 2, "SCOTCH": 3, "PORD": 4}


class Mumps:
    def __init__(self, matrix: sp.csr_array, ordering: int) -> None:
        self._matrix = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        settings = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_cntl_1": 0}
        for name, value in (settings | {"mat_mumps_icntl_7": ordering, "mat_mumps_icntl_6": 0}).items():
            PETSc.Options("benchmark_")[name] = value
        self._factor = PETSc.PC().create()
        self._factor.setOptionsPrefix("benchmark_")
        self._factor.setOperators(self._matrix)
        self._factor.setFromOptions()
        self._factor.setUp()

    def update(self, *_: sp.csr_array) -> None:
        self._matrix.assemble()  # marks it as changed
        self._factor.setUp()

    def solve(self, right: Array) -> Array:
        solution = self._matrix.createVecRight()
        self._factor.apply(PETSc.Vec().createWithArray(right), solution)
        return solution.array


def main() -> None:
    given = options(__doc__)
    source = open_ocean(gyre(given.cells))
    mesh = Triangulation.of_nodes(source.plane.grid, np.ones(source.plane.grid.shape, bool))
    inside, slope = mesh.interior, mesh.gradient @ maps_of(source, 1)["q"].ravel()
    coupling = (mesh.gradient.T @ sp.diags_array(slope) @ sp.vstack([mesh.average] * 2)).tocsr()[inside]
    laplacian = mesh.stiffness[inside][:, inside]
    upper = 1e-5 * (mesh.stiffness + sp.diags_array(1e-3 * mesh.lumped_mass / mesh.area))
    lower = laplacian @ sp.diags_array(1 / mesh.lumped_mass[inside]) @ laplacian
    matrix = sp.block_array([[upper, coupling.T], [coupling, -lower]], format="csr")
    unit = sp.diags_array(np.abs(matrix.diagonal()) ** -0.5)  # MUMPS needs it
    matrix = (unit @ matrix @ unit).tocsr().sorted_indices()
    nodes = np.append(np.arange(mesh.size), np.flatnonzero(inside))
    head, tail = slice(mesh.size), slice(mesh.size, None)
    blocks = matrix[head, head], matrix[tail, head], -matrix[tail, tail]

    def ours() -> Factor:
        factor = Factor(Dissection.of(matrix, *mesh.position(nodes), mesh.size))
        factor.update(*blocks)
        return factor

    makers: dict[str, Any] = {f"MUMPS, {name}": partial(Mumps, matrix, k) for name, k in ORDERINGS.items()}
    first, factors = race({"adjointdiag": ours} | makers, given.repeats)
    again, _ = race(
        {name: partial(factor.update, *blocks) for name, factor in factors.items()}, given.repeats
    )
    right = matrix @ np.random.default_rng(0).random(len(nodes))
    solves, answers = race(
        {name: partial(factor.solve, right) for name, factor in factors.items()}, given.repeats
    )
    residuals = {name: relative_error(matrix @ answer, right) for name, answer in answers.items()}
    rows = [
        [
            name,
            *(spread(t[name] / t["adjointdiag"]) for t in (first, again, solves)),
            f"{residuals[name]:.0e}",
        ]
        for name in factors
    ]
    show(["time / ours", "analyse and factor", "factor again", "solve", "residual"], *rows)
    print("ours, CPU s:", *(spread(t["adjointdiag"]) for t in (first, again, solves)), sep="   ")


if __name__ == "__main__":
    main()

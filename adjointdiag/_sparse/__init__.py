"""A direct solver for the symmetric systems that arise on a structured grid.

The inversion spends most of its time factoring and applying one quasi-definite matrix. General solvers
must search for an ordering and keep small supernodes. Here the grid gives a nested dissection for nothing
and quasi-definiteness removes the need to pivot, which leaves a short multifrontal method over dense BLAS.
``python -m benchmarks.factor`` sets it beside MUMPS.
"""

from .border import Bordered
from .dissection import Dissection, saddle_pattern
from .factor import Factor, NotQuasiDefiniteError

__all__ = ["Bordered", "Dissection", "Factor", "NotQuasiDefiniteError", "saddle_pattern"]

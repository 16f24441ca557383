"""Direct solvers for the systems that arise on a structured grid.

The inversion spends most of its time factoring and applying one quasi-definite matrix. General solvers
must search for an ordering and keep small supernodes. Here the grid gives a nested dissection for nothing
and quasi-definiteness removes the need to pivot, which leaves a short multifrontal method over dense BLAS.
``python -m benchmarks.factor`` sets it beside MUMPS.

The coarse model's equations are not symmetric. Their LU factors follow the same dissection.
"""

from .border import Bordered
from .dissection import Dissection, saddle_pattern
from .factor import Factor, NotQuasiDefiniteError
from .lu import LU

__all__ = ["LU", "Bordered", "Dissection", "Factor", "NotQuasiDefiniteError", "saddle_pattern"]

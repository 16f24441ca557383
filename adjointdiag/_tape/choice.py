"""Which space suits a mesh."""

from .._mesh.cells import Cells
from .._mesh.mesh import Mesh
from .space import Space


def space_on(mesh: Mesh) -> Space:
    """DOLFIN is imported only for a mesh that needs it."""
    if isinstance(mesh, Cells):
        from .volumes.space import CellSpace

        return CellSpace(mesh)
    from .elements.space import ElementSpace

    return ElementSpace(mesh)  # type: ignore[arg-type]

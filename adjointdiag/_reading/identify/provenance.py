"""What the files, and the model that wrote them, say of the run as a whole."""

from dataclasses import dataclass

from ..conventions import Conventions
from ..options import ReadOptions
from . import tracers
from .roles import RoleAssignment
from .vertical import Vertical


@dataclass(frozen=True)
class Run:
    model_name: str
    tracer_name: str
    """Empty if there is no tracer, or if it is yet to be chosen."""
    quantity: str
    """What that tracer is, as `Conventions.quantity` says."""
    tracers: list[str]
    """All that are found without being named."""
    vertical_kind: str
    edges: str | None
    """As `Model.edges` gives them."""
    walls: str
    """The directions in which the whole domain is known to end in walls."""
    ghost_cells: bool
    mask_marks_land: bool
    constants: dict[str, float]
    seawater: dict[str, tuple[str, str]]


def find_run(
    conventions: Conventions, assigned: RoleAssignment, vertical: Vertical, options: ReadOptions
) -> Run:
    files, author = conventions.files, conventions.author
    averaged = files.attribute("adjointdiag_file") == "means"
    kind = files.attribute("vertical_kind") if averaged else author.vertical_kind(files)
    if not kind or vertical.kind == "isopycnal":  # any model's output may have been binned by density
        kind = "isopycnal" if "coupling" in assigned else vertical.kind
    chosen = "q" in assigned and "q" not in assigned.doubts
    return Run(
        (averaged and files.attribute("model")) or author.name,
        tracers.tracer_name(files, assigned.names["q"]) if chosen else "",
        (chosen and conventions.quantity(files[assigned.names["q"]])) or "",
        [tracers.tracer_name(files, name) for name in tracers.candidates(files, conventions, set())],
        kind,
        # The first format holds no faces on the rims, and does not say which of them were walls.
        "open" if averaged and "open_edge" not in assigned else author.edges(files),
        author.walls(files),
        author.ghost_cells,
        "mask" in assigned and conventions.marks_land(files[assigned.names["mask"]]),
        author.constants(files),
        tracers.seawater(files, conventions, options),
    )

"""What the files, and the model that wrote them, say of the run as a whole."""

from dataclasses import dataclass, replace

from ..._grid.vertical import VerticalAxis
from ..conventions import Conventions
from ..options import ReadOptions
from . import tracers
from .roles import RoleAssignment


@dataclass(frozen=True)
class Provenance:
    model_name: str
    tracer_name: str
    """Empty if there is no tracer, or if it is yet to be chosen."""
    quantity: str
    """What that tracer is, as `Conventions.quantity` says."""
    tracers: list[str]
    """All that are found without being named."""
    edges: str | None
    """As `Model.edges` gives them."""
    walls: str
    """The directions in which the whole domain is known to end in walls."""
    has_own_grid: bool
    """Whether the grid is that which the model wrote into its run folder."""
    ghost_cells: bool
    mask_marks_land: bool
    constants: dict[str, float]
    equation_of_state: str
    seawater: dict[str, tuple[str, str]]
    has_uniform_salinity: bool


def find_provenance(conventions: Conventions, assigned: RoleAssignment, options: ReadOptions) -> Provenance:
    files, author = conventions.files, conventions.author
    averaged = files.attribute("adjointdiag_file") == "means"
    chosen = "q" in assigned and "q" not in assigned.doubts
    return Provenance(
        (averaged and files.attribute("model")) or author.name,
        tracers.tracer_name(files, assigned.names["q"]) if chosen else "",
        (chosen and conventions.quantity(files[assigned.names["q"]])) or "",
        [tracers.tracer_name(files, name) for name in tracers.candidates(files, conventions, set())],
        # The first format holds no faces on the rims, and does not say which of them were walls.
        "open" if averaged and "open_edge" not in assigned else author.edges(files),
        author.walls(files),
        bool(files.run_folders),
        author.ghost_cells,
        "mask" in assigned and conventions.marks_land(files[assigned.names["mask"]]),
        author.constants(files),
        author.equation_of_state(files),
        tracers.seawater(files, conventions, options),
        author.has_uniform_salinity(files),
    )


def stated_vertical(conventions: Conventions, assigned: RoleAssignment, axis: VerticalAxis) -> VerticalAxis:
    """With what the model, or the file of means, says that the levels are."""
    files = conventions.files
    averaged = files.attribute("adjointdiag_file") == "means"
    kind = files.attribute("vertical_kind") if averaged else conventions.author.kind_of_levels(files, axis)
    if not kind or axis.kind == "isopycnal":  # any model's output may have been binned by density
        kind = "isopycnal" if "coupling" in assigned else axis.kind
    return replace(axis, stated_kind=kind)

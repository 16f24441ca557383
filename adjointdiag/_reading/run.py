"""What the files, and the model that wrote them, say of the run as a whole."""

from dataclasses import dataclass

from . import tracers
from .conventions import Conventions
from .options import ReadOptions
from .roles import Cast
from .vertical import Vertical


@dataclass(frozen=True)
class Run:
    model_name: str
    tracer_name: str
    """Empty if there is no tracer, or if it is yet to be chosen."""
    vertical_kind: str
    edges: str | None
    """As `Model.edges` gives them."""
    ghost_cells: bool
    mask_marks_land: bool
    constants: dict[str, float]
    seawater: dict[str, tuple[str, str]]


def find_run(conventions: Conventions, cast: Cast, vertical: Vertical, options: ReadOptions) -> Run:
    files, author = conventions.files, conventions.author
    averaged = files.attribute("adjointdiag_file") == "means"
    kind = files.attribute("vertical_kind") if averaged else author.vertical_kind(files)
    if not kind or vertical.kind == "isopycnal":  # any model's output may have been binned by density
        kind = "isopycnal" if "coupling" in cast else vertical.kind
    chosen = "q" in cast and "q" not in cast.doubts
    return Run(
        (averaged and files.attribute("model")) or author.name,
        tracers.tracer_name(files, cast.names["q"]) if chosen else "",
        kind,
        # The first format holds no faces on the rims, and does not say which of them were walls.
        "open" if averaged and "open_edge" not in cast else author.edges(files),
        author.ghost_cells,
        "mask" in cast and conventions.marks_land(files[cast.names["mask"]]),
        author.constants(files),
        tracers.seawater(files, conventions, options),
    )

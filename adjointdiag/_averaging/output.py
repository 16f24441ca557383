"""Lay the means out as a Dataset of Dask arrays, one task for each slab of levels."""

from functools import partial
from typing import Any

import dask
import dask.array
import xarray as xr
from dask.delayed import Delayed

from .._grid.stencils import AXES
from .._reading import UserCoordinates
from .._reading.identify.user_coordinates import portable_name
from .._reading.levels.faces import thickness_roles
from .._reading.vocabulary import BLOCKED, COEFFICIENTS, EDDY_FLUX, FACE_AREA, FLOW, ROLES, STRESS, VELOCITY
from .._support import units
from .._support.notes import as_attributes
from .._support.types import Array
from .._version import __version__
from .recipe import Recipe

FORMAT_VERSION = 2
"""The second adds open_edge, the tracer's own name, and further tracers."""
_OF_TRACER = ("q", *EDDY_FLUX)


def means_dataset(
    recipes: list[Recipe], groups: list[Array], tasks: dict[tuple[int, int], Delayed]
) -> xr.Dataset:
    """Of several tracers, each has its name appended to those of its roles, as in flux_x_THETA."""
    recipe, reader = recipes[0], recipes[0].reader
    frame, vertical, metrics = reader.domain.frame, reader.domain.vertical, reader.metrics
    means = xr.Dataset(coords=frame.coordinates | vertical.coordinates(range(vertical.count)))
    means["layer"].attrs["long_name"] = "position in the input, from 1"  # which is not a result's numbering
    for number, own in enumerate(recipes):
        for role in _roles(own, len(groups) > 1):
            of_tracer = role.removeprefix("block_") in _OF_TRACER
            if number and not of_tracer:
                continue
            name = role
            if of_tracer and len(recipes) > 1:
                name += "_" + portable_name(own.reader.provenance.tracer_name)
            dims = ["interface" if "stress" in role else "layer", *frame.dims]
            if role.startswith("block_"):
                dims.insert(0, "block")
            means[name] = dims, _lazy(frame, number, role, len(groups), tasks), _attributes(own, role)

    sizes = {f"face_width_{d}": metrics.widths[d] for d in AXES if recipe.on_faces}
    if reader.has("spacing_x") and reader.has("spacing_y"):
        sizes |= {f"spacing_{d}": metrics.distances[d] for d in AXES}
    if recipe.on_faces:
        sizes["cell_area"] = metrics.cell_grid.area
    for role, values in sizes.items():
        means[role] = frame.dims, _place(frame, values), _attributes(recipe, role)
    if recipe.layered:
        for role, dim in (("thickness", "layer"), ("coupling", "interface")):
            means[role] = dim, reader.profile(role), _attributes(recipe, role)
    for role in COEFFICIENTS:
        if (value := reader.constant(role)) is not None:
            means[role] = (), value, {"long_name": ROLES[role].meaning, "units": ROLES[role].unit or "1"}
    if len(groups) > 1:
        durations = [recipe.weights[group].sum() for group in groups]
        means["block_duration"] = (
            "block",
            durations,
            {"long_name": ROLES["block_duration"].meaning, "units": "s"},
        )

    names = ", ".join(own.clock.name for own in recipes)
    return means.assign_attrs(
        title=f"Time means of {len(recipe.weights)} records of {names}",
        source=f"adjointdiag {__version__}",
        adjointdiag_file="means",
        format_version=FORMAT_VERSION,
        periodic=reader.domain.seams.summary,
        model=reader.provenance.model_name,
        vertical_kind=reader.domain.vertical.kind,
        **as_attributes(reader.notes.assumptions, reader.notes.doubts),
    )


def _roles(recipe: Recipe, blocks: bool) -> list[str]:
    wanted = {"psi": "psi" in recipe.series, "eddy_energy": recipe.energy}
    wanted |= dict.fromkeys(STRESS, recipe.stress) | dict.fromkeys(_OF_TRACER, "q" in recipe.series)
    wanted |= dict.fromkeys((*VELOCITY, *FACE_AREA), VELOCITY[0] in recipe.series)
    roles = [role for role in BLOCKED if wanted.get(role, True)]
    if blocks:  # their flow follows from their psi, if that is where it came from
        roles += [f"block_{role}" for role in roles if role not in FLOW or role in recipe.series]
    if recipe.on_faces and thickness_roles(recipe.reader):
        roles += ["cell_thickness", "face_thickness_x", "face_thickness_y"]
    return [*roles, "open_edge"] if recipe.on_faces else roles


def _lazy(
    frame: UserCoordinates, number: int, role: str, blocks: int, tasks: dict[tuple[int, int], Delayed]
) -> Any:
    plane = tuple(nodes.size for nodes in frame.nodes)
    pieces = []
    for (start, stop), task in tasks.items():
        levels = stop - start - 1 if "stress" in role else stop - start
        shape = (blocks, levels, *plane) if role.startswith("block_") else (levels, *plane)
        piece = dask.delayed(partial(_pick, frame))(task, number, role, shape)
        pieces.append(dask.array.from_delayed(piece, shape, float))
    return dask.array.concatenate(pieces, axis=-3)


def _pick(
    frame: UserCoordinates, slab: list[dict[str, Array]], number: int, role: str, shape: tuple[int, ...]
) -> Array:
    return _place(frame, slab[number][role]).reshape(shape)


def _place(frame: UserCoordinates, values: Array) -> Array:
    """Put values in the user's order. Each face goes with the node to its west or south."""
    ny, nx = (nodes.max() + 1 for nodes in frame.nodes)
    return frame.arrange(values[..., -ny:, -nx:])


def _attributes(recipe: Recipe, role: str) -> dict[str, str]:
    reader, meaning = recipe.reader, ROLES[role]
    unit = units.parse(str(meaning.unit or "q").replace("q", f"({reader.tracer_units})"))
    attributes = {"long_name": meaning.meaning, "units": unit.si}
    if role.endswith("eddy_energy") and not recipe.flux:
        parts = "kinetic plus potential" if recipe.layered else "kinetic"
        attributes["long_name"] = f"{parts} {meaning.meaning}"
    if role == "q":
        attributes["tracer"] = reader.provenance.tracer_name
        if reader.provenance.quantity in ("", "surface"):
            return attributes
        attributes["standard_name"] = f"sea_water_{reader.provenance.quantity.replace(' ', '_')}"
    if meaning.direction and (recipe.on_faces or meaning.metric):
        against = meaning.direction == "y" and reader.domain.geometry.mirrored  # the nodes run against j
        attributes |= (
            {"staggering": "west-south", "components": "east-north"}
            if against
            else {"staggering": "east-north"}
        )
    elif meaning.direction:
        attributes |= {"staggering": "none", "components": "grid"}
    return attributes

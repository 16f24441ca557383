"""Open any input as one lazy Dataset: in SI, named by role, with levels from the top, along (time, z, y, x).

u lies on each cell's east face and v on its north face. What lies on an interface belongs to the level above.
A variable that plays no role is called ``other_NAME``, and ``ROLE_rim`` holds the faces on the western or
southern edge. The coordinates are ``level``, which counts from 0 at the top, and each record's ``duration``.

Its attributes, which xarray also gives as ``ocean.plane`` and so on, are:

    name, model     for messages; and the name of the model that wrote it
    plane, vertical the horizontal grid, and the levels
    origins, faults what the files say of each variable; and why any other cannot be read
    forcing         the roles that say what the eddies do
    on_c_grid       whether that flux, or else the flow, lies on faces
    tracer          the name of the tracer in the role q, with its tracer_units and its quantity
    others          the same input for other tracers: see `of_tracer`
    seawater        how to choose the temperature and the salinity, and what kind each is
    times           those of its records
    run             what the run's settings say
    notes           what was assumed, and what is in doubt
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from .. import _models
from .._grid.stencils import AXES
from .._models.output import said, spellings
from .._models.setup import Setup
from .._support.errors import InputError
from .._support.notes import Notes, suggestion
from . import files, tracers
from .assembly import assemble
from .files import Data
from .limits import ANY_SIZE
from .merging import open_output, paths_of
from .misreading import check_seams
from .options import ReadOptions, checked, without_roles
from .placing import Origin
from .vocabulary import FLOW, OF_TRACER, OTHER, ROLES, SCORED, SEAWATER, SQUARES, STREAM, TRANSPORT

FIELD = "field_"
"""Begins the name of a variable whose plain time mean is wanted."""


class RunFacts(NamedTuple):
    """What the files, and the model that wrote them, say of the run as a whole."""

    edges: str | None
    walls: str
    ghost_cells: bool
    has_own_grid: bool
    """Whether the grid is that which the model wrote into its run folder."""
    constants: dict[str, float]
    rotation: dict[str, float]
    equation_of_state: str
    has_uniform_salinity: bool
    has_unstated_temperature: bool
    """Whether nothing says if its temperature is in situ or potential."""


def open_ocean(
    data: Data,
    options: ReadOptions | None = None,
    tracer: Sequence[str] = (),
    *,
    coarsen: int = 1,
    as_state: bool = False,
    longest_mean: float = np.inf,
) -> xr.Dataset:
    """Read the headers and the coordinates of a path, of several paths or of a Dataset.

    Args:
        data: The input. A run's folder stands for the files that hold its grid and its means.
        options: What the files do not say for themselves.
        tracer: Each is "NAME", "NAME:X,Y" or "NAME:flux_x=X,flux_y=Y". The first takes the role q.
        coarsen: That of the work to be done, for the limit on the grid's size.
        as_state: Whether only the mean state is wanted, so that any records can be averaged.
        longest_mean: Of sets of means of several lengths, one of at most so many seconds is preferred.
    """
    options, notes = checked(options), Notes()
    if SCORED in options.variables:
        raise InputError(f"only score reads a κ. Leave out --var {SCORED}={options.variables[SCORED]}.")
    output = open_output(data, options, notes, longest_mean, as_state)
    close = partial(files.close_all, output.encoding["closers"])
    try:
        if said(output, "adjointdiag_file") == "means":
            for kind, note in (("assumptions", notes.assume), ("doubts", notes.doubt)):
                for line in said(output, kind).splitlines():
                    note(line)
        ocean = assemble(output, options, notes, next(iter(tracer), None), coarsen=coarsen, as_state=as_state)
        model = _models.named(output.encoding["model"])
        seawater = tracers.seawater(output, model, options)
        ocean.attrs |= {"run": _run_facts(output, ocean, seawater), "seawater": seawater, "others": {}}
        ocean.encoding = {"output": output}
        wanted = [*tracer[1:], *(spec for spec, _ in seawater.values())]
        ocean = with_tracers(ocean, [spec for spec in wanted if spec != ocean.spec])
        check_seams(ocean)
    except BaseException:
        close()
        raise
    ocean.set_close(close)
    return ocean


def open_grid(data: Data, options: ReadOptions | None = None) -> xr.Dataset:
    """Open a model's grid alone, whatever else its files hold."""
    unused = [*OF_TRACER, *FLOW, *STREAM, *TRANSPORT, "psi", *SEAWATER]
    return open_ocean(data, without_roles(options, unused), coarsen=ANY_SIZE, as_state=True)


def _run_facts(output: xr.Dataset, ocean: xr.Dataset, seawater: dict[str, tuple[str, str]]) -> RunFacts:
    model = _models.named(output.encoding["model"])
    # The first format of `average` holds no faces on the rims, and does not say which of them were walls.
    has_lost_edges = said(output, "adjointdiag_file") == "means" and "open_edge" not in ocean
    rotation = model.setup(output, ()).rotation(ocean.plane.spherical)
    return RunFacts(
        "open" if has_lost_edges else model.edges(output),
        model.walls(output),
        model.ghost_cells,
        bool(output.encoding["run_folders"]),
        model.constants(output),
        {name: setting.value for name, setting in rotation.items()},
        model.equation_of_state(output),
        model.has_uniform_salinity(output),
        "temperature" in seawater and tracers.has_unstated_kind(output, model, seawater["temperature"][0]),
    )


def with_tracers(ocean: xr.Dataset, specs: Iterable[str]) -> xr.Dataset:
    """Prepare further tracers for `of_tracer`. Nothing is said of one until it is chosen."""
    others = dict(ocean.others)
    for spec in specs:
        if spec not in others:
            other = assemble(ocean.encoding["output"], ocean.options, Notes(quiet=True), spec, like=ocean)
            others[spec] = other.assign_attrs(run=ocean.run, seawater=ocean.seawater)
    return ocean.assign_attrs(others=others)


def of_tracer(ocean: xr.Dataset, spec: str) -> xr.Dataset:
    """Return the same input with another tracer, and its flux, in the roles."""
    if spec == ocean.spec:
        return ocean
    others = {**ocean.others, ocean.spec: ocean.assign_attrs(others={})}
    chosen = others.pop(spec)
    if chosen.notes is not ocean.notes:
        ocean.notes.adopt(chosen.notes)
    chosen = chosen.assign_attrs(others=others, notes=ocean.notes)
    chosen.encoding = ocean.encoding
    return chosen


def for_each_tracer(change: Callable[[xr.Dataset], xr.Dataset], ocean: xr.Dataset) -> xr.Dataset:
    return change(ocean).assign_attrs(others={spec: change(other) for spec, other in ocean.others.items()})


def strip(ocean: xr.Dataset, rows: slice) -> xr.Dataset:
    """Select some rows of the grid."""
    return ocean.isel(y=rows, missing_dims="ignore").assign_attrs(plane=ocean.plane.strip(rows), others={})


def key_of(ocean: xr.Dataset, name: str) -> str | None:
    """Return the role that ``name`` is or plays, or else the Dataset's name for that variable."""
    if name in ocean.origins or name in ocean.faults:
        return name
    if name in ROLES:
        return None
    own = {key: origin.name for key, origin in ocean.origins.items() if key != "mask"}
    own |= {key: key.removeprefix(OTHER) for key in ocean.faults if key.startswith(OTHER)}
    exact = [key for key in own if own[key] == name]
    alike = exact or [key for key in own if own[key].casefold() == name.casefold()]
    return alike[0] if len({own[key] for key in alike}) == 1 else None


def has(ocean: xr.Dataset, *names: str) -> bool:
    """Tell whether the input has all these roles or variables, even if one of them cannot be read."""
    derived = [*AXES, *["eddy_energy"] * ({*FLOW, *SQUARES} <= ocean.origins.keys())]
    return all(name in derived or key_of(ocean, name) for name in names)


def origin(ocean: xr.Dataset, name: str) -> Origin:
    """Return what the files say of a role or a variable, or raise the reason why it cannot be read."""
    if (key := key_of(ocean, name)) is None:
        remedy = f" If one of these is {name}, add --var {name}=NAME." if name in ROLES else ""
        raise InputError(f"{ocean.name} has no {name!r}. {suggestion(name, ocean.names)}{remedy}")
    if key in ocean.faults:
        raise InputError(*ocean.faults[key].args)
    return ocean.origins[key]


def with_fields(ocean: xr.Dataset, names: Iterable[str]) -> xr.Dataset:
    """Mark roles or variables whose plain time means are wanted, as plugins read them."""
    keys = {key for name in names if (key := key_of(ocean, name)) in ocean.variables and key != "eddy_energy"}
    return ocean.assign({f"{FIELD}{key}": ocean.variables[key] for key in keys})


def constant(ocean: xr.Dataset, role: str) -> float | None:
    """Return a constant that the user, the files or the run's namelist gives."""
    if role in ocean.constants:
        return ocean.constants[role]
    if role in ocean.faults:
        raise ocean.faults[role]
    if (value := ocean.run.constants.get(role)) is not None:
        ocean.notes.assume(f"{role} is {value:g}, as in the run's namelist.")
    return value


def setup_of(ocean: xr.Dataset) -> Setup:
    """Return the run's settings, and the files in its folder."""
    output = ocean.encoding["output"]
    flows = [ocean.origins[role].name for role in (*FLOW, *TRANSPORT) if role in ocean.origins]
    state = [name for spec, _ in ocean.seawater.values() for name in spellings(output, spec)]
    return _models.named(ocean.model).setup(output, [*flows, *state])


def paths(ocean: xr.Dataset) -> list[Path]:
    """Return every file that is read; none for a Dataset."""
    output = ocean.encoding["output"]
    return list({*paths_of(output, list(output.variables)), *filter(Path.is_file, output.encoding["paths"])})


def fingerprint(ocean: xr.Dataset, fields: Iterable[str] = ()) -> str:
    """Return text that changes with the content of the tracers, the grid, the settings or ``fields``."""
    output = ocean.encoding["output"]
    if (original := output.encoding["original"]) is not None:
        if "hash" not in output.encoding:
            output.encoding["hash"] = files.hash_dataset(original)
        return output.encoding["hash"]
    wanted = {key_of(ocean, name) for name in fields}
    origins = (pair for each in (ocean, *ocean.others.values()) for pair in each.origins.items())
    names = [own.name for key, own in origins if key in wanted or not key.startswith(OTHER)]
    return files.hash_files(paths_of(output, [*names, *map(str, output.coords)]))

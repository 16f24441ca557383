"""GM in a primitive-equation model. Each interface between two levels is a problem of its own.

The eddy streamfunction there is the horizontal eddy flux of buoyancy over the mean stratification, and its
closure is κ times the slope of the isopycnals. Its divergence is the eddy-induced vertical velocity.

A plugin sees quasi-geostrophic layers a distance w apart, with a nominal f₀ that cancels:
the mean b w / f₀, which is the jump in the stream function, and the coupling f₀² / (N² w).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._errors import InputError
from .._grid import CellLevel
from .._mesh.observations import Level, Observations, Target
from .._reading import Source
from .._types import Array
from .checks import ENERGY, NothingToSolveError, complete
from .discretisation import Volumes
from .seawater import DENSITY, GRAVITY, Seawater

DERIVED = "thickness", "coupling", "stratification"
TAPER = "taper"

STEEPEST = 0.01
"""A face counts in full up to half this slope, and not at all beyond it."""
UNSTRATIFIED = 1e-9
"""N² in s⁻², below which a cell's faces do not count."""
MIXED = 0.03
"""kg m⁻³. An interface is in the mixed layer if the level below it is no denser than the top one by this."""
_F0 = 1e-4


@dataclass(frozen=True)
class _Interface:
    beside: list[CellLevel]
    """The levels above and below."""
    buoyancy: Array
    stratification: Array
    thickness: Array | float
    mixed: Array
    stream: Array
    """The eddy streamfunction times the width of each face, m³ s⁻¹."""


def applies(source: Source) -> bool:
    """Unless the input is quasi-geostrophic."""
    layered = source.has("coupling") or source.has("stress_x") or source.has("buoyancy_force_function")
    return not layered and (bool(source.seawater) or source.vertical_kind == "isopycnal")


def require(source: Source) -> None:
    if source.layer_count < 2:
        raise InputError(f"GM lies between levels, and {source.name} has only one.")
    if source.vertical_kind == "isopycnal":
        if not source.has_stream_transport and not source.has_bolus:
            raise InputError(
                f"GM between the layers of {source.name} needs their thickness, velocity and volume "
                "transport. Save all three, or give snapshots to adjointdiag average."
            )
        return
    if source.vertical_kind == "terrain" or source.depths is None:
        raise InputError(
            f"the levels of {source.name} are not at known depths, nor layers of constant density, so GM "
            "cannot be fitted between them. Give data on z-levels, with their depths in metres."
        )
    if not (np.diff(source.depths) * (-1 if source.bottom_first else 1) > 0).all():
        raise InputError(f"the levels of {source.name} are out of order. Sort them by depth, and save that.")
    for tracer in Seawater.of(source).tracers.values():
        tracer.require("tracer", *["flux"] * (not source.has_stream_transport))


def observe(grid: Volumes, source: Source, k: int, needs: Sequence[str]) -> Observations:
    where = f"the interface between levels {k + 1} and {k + 2} of {source.name}"
    if source.seawater:  # whichever tracer the input was opened for, this one says where the water is
        source = source.with_tracer(next(iter(source.seawater.values())))
    interface = (_between_layers if source.vertical_kind == "isopycnal" else _between_depths)(grid, source, k)
    one, other = interface.beside
    wet, passable = one.wet & other.wet, (one.face_thickness > 0) & (other.face_thickness > 0)
    mesh = grid.mesh(source, wet, one.exposed | other.exposed, passable, where)

    def taper() -> Array:
        usable = (stratification > UNSTRATIFIED) & ~interface.mixed.ravel()
        slope = np.hypot(mesh.slope(buoyancy), mesh.tangent(buoyancy)) / mesh.at_gradients(stratification)
        return usable[mesh.before] * usable[mesh.after] * np.clip(2 - 2 * slope / STEEPEST, 0, 1)

    buoyancy = mesh.as_field(interface.buoyancy)
    stratification = np.maximum(mesh.as_field(interface.stratification), UNSTRATIFIED)
    informative = mesh.before[taper() * mesh.slope(buoyancy) != 0]
    mesh = mesh.basins_with(np.bincount(informative, minlength=mesh.size) > 0)
    if mesh.empty:
        error = NothingToSolveError(
            f"{where} is everywhere level, unstratified, too steep or in the mixed layer."
        )
        error.wet_nodes = int(wet.sum())
        raise error

    weight = taper()
    load = mesh.outflow(np.where(weight > 0, weight * interface.stream[mesh.opened], 0.0))
    psi = mesh.poisson(load)
    if not np.isfinite(psi).all() or not psi.any():
        raise InputError(
            f"the eddy streamfunction on {where} is zero or missing, so there is nothing to fit."
        )

    thickness = np.broadcast_to(interface.thickness, wet.shape).ravel()
    nominal, faces = float(thickness[mesh.active].mean()), np.concatenate(mesh.links)
    fields = {
        "thickness": thickness,
        "stratification": stratification,
        "coupling": _F0**2 * thickness / (stratification * nominal**2),
        TAPER: np.bincount(faces, np.tile(weight, 2), mesh.size)
        / np.maximum(np.bincount(faces, minlength=mesh.size), 1),
    }
    for name in {*needs, *[ENERGY] * source.has(ENERGY)} - fields.keys():
        fields[name] = _field(grid, source, name, k, interface.beside)
    fields = complete(fields, mesh, needs, where)
    conductance = weight * _F0 / (nominal * mesh.at_gradients(stratification))
    mean = mesh.as_field(buoyancy) * nominal / _F0
    level = Level(mesh, wet.ravel(), mean[None], load[None], fields, conductance=conductance)
    return Observations((level,), (Target(mesh, psi, fields, {0: 1.0}),))


def _between_depths(grid: Volumes, source: Source, k: int) -> _Interface:
    assert source.depths is not None
    water, indices = Seawater.of(source), _downward(source, k)
    tracers, depths = list(water.tracers.values()), source.depths[indices]
    resolved = all(map(_has_flux, tracers))
    levels = [[grid.read(tracer, index, flux=resolved) for tracer in tracers] for index in indices]
    upper, lower = ([level.mean for level in both] for both in levels)
    top = [grid.read(tracer, int(source.depths.argmin()), flux=False).mean for tracer in tracers]
    distance, beyond = float(depths[1] - depths[0]), grid.grid(source).beyond()

    def on_faces(values: Array) -> Array:
        return (values + values.ravel()[beyond]) / 2

    stratification = (water.buoyancy(upper, depths.mean()) - water.buoyancy(lower, depths.mean())) / distance
    stream = _own_stream(grid, source, k)
    for both, means, depth in zip(levels, (upper, lower), depths, strict=True) if resolved else ():
        for level, slope in zip(both, water.slopes(means, depth), strict=True):
            flux = on_faces(slope) * level.eddy / level.face_thickness
            stream = stream + flux / 2 / on_faces(np.maximum(stratification, UNSTRATIFIED))
    return _Interface(
        [_together(both) for both in levels],
        (water.buoyancy(upper, depths[0]) + water.buoyancy(lower, depths[1])) / 2,
        stratification,
        distance,
        water.buoyancy(top, 0.0) - water.buoyancy(lower, 0.0) < GRAVITY * MIXED / DENSITY,
        stream,
    )


def _between_layers(grid: Volumes, source: Source, k: int) -> _Interface:
    """The streamfunction is the bolus transport above the interface, less its share of the whole column's."""
    depths, boluses = np.zeros((2, *grid.shape(source))), np.zeros((2, 2, *grid.shape(source)))
    for index in range(source.layer_count):
        layer = grid.gather(source, index, partial(_thickness_as_tracer, index=index))
        below = int((index > k) != source.bottom_first)
        depths[below] += np.nan_to_num(layer.mean)
        boluses[below] += 0.0 if layer.eddy is None else np.nan_to_num(layer.eddy)
    depth, beyond = depths[0], grid.grid(source).beyond()
    upper, whole = (values + values.ravel()[beyond] for values in (depth, depths.sum(axis=0)))
    with np.errstate(invalid="ignore"):
        stream = boluses[0] - upper / whole * boluses.sum(axis=0)
    beside = [grid.read(source, index, flux=False, tracer=False) for index in _downward(source, k)]
    thickness = (beside[0].cell_thickness + beside[1].cell_thickness) / 2
    # Buoyancy rises by the reduced gravity across the layers' mean thickness, wherever the interface is.
    gradient = _reduced_gravity(source, k) / np.nanmean(thickness) if np.isfinite(thickness).any() else 1.0
    stream = stream + _own_stream(grid, source, k)
    return _Interface(
        beside,
        gradient * depth,
        np.full(depth.shape, gradient),
        thickness,
        np.zeros(depth.shape, bool),
        stream,
    )


def _thickness_as_tracer(source: Source, index: int) -> CellLevel:
    level = source.cells(index, flux=False, tracer=False)
    flat = replace(
        level,
        mean=level.cell_thickness,
        cell_thickness=level.cell_thickness * 0 + 1,
        face_thickness=level.face_thickness * 0 + 1,
    )
    if (bolus := source.bolus(index)) is None:
        return flat
    carried = (level.cell_thickness + level.cell_thickness.ravel()[source.cell_grid.beyond()]) / 2
    return replace(flat, eddy=bolus, flow=(source.volume_transport(index) - bolus) / carried)


def _own_stream(grid: Volumes, source: Source, k: int) -> Array:
    """What the model's own scheme adds to the resolved eddies."""
    if not source.has_stream_transport:
        return np.zeros((2, *grid.shape(source)))

    def read(strip: Source) -> CellLevel:
        level = strip.cells(k, flux=False, tracer=False)
        return replace(level, eddy=strip.stream_transport(k), flow=0 * level.face_thickness)

    stream = grid.gather(source, k, read).eddy
    assert stream is not None
    return stream


def _reduced_gravity(source: Source, k: int) -> float:
    """From the layers' densities, if they are known. Only a closure that reads the coupling can tell."""
    for name, coordinate in source.layer_coordinates([k, k + 1]).items():
        if (
            name != "layer"
            and coordinate.dtype.kind == "f"
            and (step := abs(float(coordinate[1] - coordinate[0])))
        ):
            return GRAVITY * step / DENSITY
    return 0.01


def _downward(source: Source, k: int) -> list[int]:
    return [k + 1, k] if source.bottom_first else [k, k + 1]


def _has_flux(tracer: Source) -> bool:
    try:
        tracer.require("flux")
    except InputError:
        return False
    return True


def _together(levels: list[CellLevel]) -> CellLevel:
    """Where temperature and salinity are both known."""
    wet, exposed = np.all([lv.wet for lv in levels], axis=0), np.any([lv.exposed for lv in levels], axis=0)
    return replace(
        levels[0],
        wet=wet,
        exposed=exposed,
        face_thickness=np.min([lv.face_thickness for lv in levels], axis=0),
    )


def _field(grid: Volumes, source: Source, name: str, k: int, beside: list[CellLevel]) -> Array:
    """On an interface, the thickness-weighted mean of the two levels."""
    if source.field_dimension(name) != "layer":
        return grid.field(source, name, k)
    order = _downward(source, k)
    one, other = (level.cell_thickness for level in beside)
    return (one * grid.field(source, name, order[0]) + other * grid.field(source, name, order[1])) / (
        one + other
    )

"""From a reader's levels to observations on a mesh. Data that cannot determine a κ are refused here."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._errors import InputError
from .._mesh.coarsening import Coarsening
from .._mesh.force_function import force_function, grounded, load
from .._mesh.observations import Layer, Level, Observations
from .._mesh.triangulation import Triangulation
from .._reading import Flux, Forcing, Outflow, Source
from .._types import Array

ENERGY = "eddy_energy"


class NothingToSolveError(InputError):
    """The level is all land, or has no water wide enough to hold an unknown."""

    wet_nodes = 0


def require(source: Source, gm: bool) -> None:
    """Name whatever variable is missing."""
    source.require(*(["gm"] if gm else ["tracer", "flux"]))


def chosen_layers(source: Source, layers: Iterable[int] | int | None, gm: bool = False) -> list[int]:
    """From the user's numbers, which count from 1, to indices."""
    if layers is None:
        return list(range(source.layer_count))
    if gm:
        raise InputError(
            "GM solves all the interfaces together, so it cannot be given a layer. Leave out --layer."
        )
    numbers = list(layers) if isinstance(layers, Iterable) else [layers]
    if not numbers:
        raise InputError("the list of layers is empty. Leave it out to take them all.")
    for number in numbers:
        if isinstance(number, bool) or number not in range(1, source.layer_count + 1):
            raise InputError(
                f"there is no layer {number}: {source.name} has layers 1 to {source.layer_count}."
            )
    return sorted({int(number) - 1 for number in numbers})


def observations(
    source: Source,
    layer: int | None,
    coarsening: Coarsening,
    closure_needs: Sequence[str] = (),
    norm_needs: Sequence[str] = (),
) -> Observations:
    """Of one layer, or of GM's interfaces if ``layer`` is None. Ψe is solved before the grid is coarsened."""
    if layer is None:
        fine = _interfaces(source, closure_needs, norm_needs)
    else:
        fine = _layer(source, layer, [*closure_needs, *norm_needs])
    if coarsening.grid.shape == source.grid.shape:
        return fine
    coarse = fine.coarsened(coarsening)
    if coarse is None:
        raise NothingToSolveError("no water is left after coarsening. Use a smaller --coarsen.")
    return coarse


def _layer(source: Source, index: int, needs: Sequence[str]) -> Observations:
    read, where = source.layer(index), f"layer {index + 1} of {source.name}"
    mesh = _informative(_Meshes(source).of(read.wet, where), read.mean, f"the tracer is constant in {where}")
    psi = force_function(mesh, read.forcing)
    if np.abs(psi).max() <= _round_off(mesh, read.forcing):
        raise InputError(
            f"the eddy flux in {where} is zero or has no divergence, so there is nothing to fit."
        )
    fields = {name: _layer_field(source, name, index) for name in _with_energy(source, needs)}
    fields = _checked(fields, mesh, needs, where)
    varying = read.forcing.thickness if isinstance(read.forcing, Outflow) else None
    thickness = None if varying is None else varying.ravel()
    level = Level(mesh, read.wet.ravel(), mesh.as_field(read.mean), fields, thickness=thickness)
    return Observations((level,), (Layer(mesh, psi, fields, {0: 1.0}),))


def _interfaces(source: Source, closure_needs: Sequence[str], norm_needs: Sequence[str]) -> Observations:
    thickness, meshes = source.thickness, _Meshes(source)
    levels = []
    for k in range(source.layer_count - 1):
        jump = source.stream_function(k) - source.stream_function(k + 1)
        wet, where = np.isfinite(jump), f"the interface below layer {k + 1} of {source.name}"
        if not wet.any():
            raise InputError(f"{where} is all land. For GM, save the data without the layers below it.")
        mesh = _informative(meshes.of(wet, where), jump, f"the mean flow has no shear across {where}")
        fields = {name: _interface_field(source, name, k) for name in _with_energy(source, closure_needs)}
        fields = _checked(fields, mesh, closure_needs, where)
        levels.append(
            Level(mesh, wet.ravel(), mesh.as_field(jump), fields, (thickness[k] + thickness[k + 1]) / 2)
        )
    layers = buoyancy_layers(source, norm_needs, meshes)
    if not any(layer.force_function.any() for layer in layers):
        raise InputError(
            f"the eddy stress in {source.name} is zero or has no divergence, so there is nothing to fit."
        )
    return Observations(tuple(levels), tuple(layers))


def buoyancy_layers(
    source: Source, needs: Sequence[str] = (), meshes: "_Meshes | None" = None
) -> list[Layer]:
    """Each layer with the force function of its flux (S above − S below) / H."""
    thickness, coupling, meshes = source.thickness, source.coupling, meshes or _Meshes(source)
    wet = [np.isfinite(source.stream_function(i)) for i in range(source.layer_count)]
    loads = {
        k: load(meshes.of(wet[k] & wet[k + 1], f"the interface below layer {k + 1} of {source.name}"), stress)
        for k in range(len(coupling))
        if (stress := source.stress(k)) is not None
    }
    layers = []
    for i, depth in enumerate(thickness):
        mesh = meshes.of(wet[i], where := f"layer {i + 1} of {source.name}")
        signs = {k: sign for k, sign in ((i - 1, 1.0), (i, -1.0)) if 0 <= k < len(coupling)}
        given = None if loads else source.buoyancy_force_function(i)
        if given is None:
            target = mesh.poisson(np.sum([sign * loads[k] for k, sign in signs.items()], axis=0)) / depth
        else:
            target = grounded(mesh, mesh.as_field(given))
        if not np.isfinite(target).all():
            raise InputError(f"the eddy stress or its force function is missing at wet nodes of {where}.")
        fields = _checked({name: _layer_field(source, name, i) for name in needs}, mesh, needs, where)
        layers.append(
            Layer(mesh, target, fields, {k: sign * coupling[k] for k, sign in signs.items()}, depth)
        )
    return layers


class _Meshes:
    """One mesh for each distinct coast, so that levels share their operators and factors."""

    def __init__(self, source: Source) -> None:
        self._grid = source.grid
        self._made: dict[bytes, Triangulation] = {}

    def of(self, wet: Array, where: str) -> Triangulation:
        if (key := wet.tobytes()) not in self._made:
            self._made[key] = Triangulation.of_nodes(self._grid, wet)
        if self._made[key].empty:
            error = NothingToSolveError(f"{where} is all land, or has no water three nodes wide.")
            error.wet_nodes = int(wet.sum())
            raise error
        return self._made[key]


def _informative(mesh: Triangulation, mean: Array, complaint: str) -> Triangulation:
    """Less any basin where the mean field is flat to round-off, since any κ at all would fit there."""
    values = mesh.as_field(mean)
    corners = values[mesh.triangles]
    sloping = np.abs(corners[:, 1:] - corners[:, :1]).sum(axis=1) > 1e-14 * np.abs(values).max()
    if not sloping.any():
        raise InputError(
            f"{complaint}: with no gradient, no diffusivity can be found. Check --var, or leave it out."
        )
    nodes = np.zeros(mesh.size, bool)
    nodes[mesh.triangles[sloping, 0]] = True
    return mesh.basins_with(nodes)


def _round_off(mesh: Triangulation, forcing: Forcing) -> float:
    """The force function that rounding alone leaves of a flux with no divergence."""
    if not isinstance(forcing, Flux):
        return 0.0
    return 1e-14 * mesh.area**0.5 * float(mesh.as_field(np.hypot(forcing.x, forcing.y)).max())


def _with_energy(source: Source, needs: Sequence[str]) -> set[str]:
    """The statistics use the eddy energy whenever there is one."""
    return {*needs, ENERGY} if source.has(ENERGY) else set(needs)


def _layer_field(source: Source, name: str, index: int) -> Array:
    if source.field_dimension(name) == "interface":
        raise InputError(f"{name} lies on the interfaces, so only a closure inside GM(...) can read it.")
    return source.field(name, index)


def _interface_field(source: Source, name: str, k: int) -> Array:
    above, below = source.thickness[k : k + 2]
    if name == "thickness":
        return np.full(source.grid.shape, (above + below) / 2)
    if source.field_dimension(name) != "layer":
        return source.field(name, k)
    return (above * source.field(name, k) + below * source.field(name, k + 1)) / (above + below)


def _checked(
    fields: dict[str, Array], mesh: Triangulation, needs: Sequence[str], where: str
) -> dict[str, Array]:
    fields = {name: mesh.as_field(values) for name, values in fields.items()}
    for name in needs:
        if missing := np.count_nonzero(~np.isfinite(fields[name])):
            raise InputError(
                f"{name} is missing at {missing} wet nodes in {where}. Fill them, or mask them as land."
            )
    if ENERGY in fields:
        energy = fields[ENERGY]
        if ENERGY in needs and energy.min() < -1e-4 * energy.max():
            raise InputError(f"{ENERGY} is negative, down to {energy.min():g} m² s⁻², in {where}.")
        fields[ENERGY] = np.maximum(energy, 0)  # a mean square less a squared mean can round below zero
    return fields

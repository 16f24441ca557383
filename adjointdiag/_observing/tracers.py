"""Diffusion along one level, of one tracer or of several."""

from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._mesh.observations import Level, Observations, Target
from .._reading import Source
from .._types import Array
from .checks import ENERGY, complete, sloping
from .discretisation import Discretisation


def observe(
    grid: Discretisation, sources: Sequence[Source], index: int, needs: Sequence[str]
) -> Observations:
    """There is a source for each tracer, and the first gives any other field."""
    samples, source = [grid.sample(each, index) for each in sources], sources[0]
    first, where, informative = samples[0], f"level {index + 1} of {source.name}", []
    for sample, own in zip(samples, sources, strict=True):
        name = own.tracer_name if len(sources) > 1 else "the tracer"
        if sample.mesh is not first.mesh:
            raise InputError(
                f"{name} and {source.tracer_name} are missing at different points in {where}. "
                "Give them one mask, with --var mask=NAME."
            )
        informative.append(sloping(first.mesh, sample.mean, f"{name} is constant in {where}"))
        if np.abs(sample.force_function).max() <= sample.round_off:
            raise InputError(
                f"the eddy flux of {name} in {where} is zero or has no divergence, so there is nothing to "
                "fit."
            )

    mesh = first.mesh.basins_with(np.any(informative, axis=0))
    names = {*needs, ENERGY} if source.has(ENERGY) else set(needs)  # the statistics use the energy
    fields = complete({name: level_field(grid, source, name, index) for name in names}, mesh, needs, where)
    level = Level(
        mesh,
        first.wet,
        np.array([mesh.as_field(sample.mean) for sample in samples]),
        np.array([mesh.as_field(sample.load) for sample in samples]),
        fields,
        thickness=first.thickness,
        conductance=first.conductance(mesh),
        fluxes=None
        if len(samples) == 1 or first.flux is None
        else np.array([sample.flux for sample in samples]),
    )
    targets = [
        Target(mesh, mesh.as_field(s.force_function), fields, {0: 1.0}, tracer=k)
        for k, s in enumerate(samples)
    ]
    if len(targets) > 1:  # so that no norm, however it is written, can tell their units
        targets = [target.scaled(mesh.area**0.5 / mesh.norm(target.force_function)) for target in targets]
    return Observations((level,), tuple(targets))


def level_field(grid: Discretisation, source: Source, name: str, index: int) -> Array:
    if source.field_dimension(name) == "interface":
        raise InputError(f"{name} lies on the interfaces, so only a closure inside GM(...) can read it.")
    return grid.field(source, name, index)

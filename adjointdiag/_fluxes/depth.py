"""GM between levels at fixed depths, where the eddy streamfunction is the eddies' buoyancy flux over N²."""

from dataclasses import replace

import numpy as np

from .._grid import CellLevel
from .._reading import Obstacle, Source
from .._support.errors import InputError
from .._support.types import Array
from .seawater import DENSITY, GRAVITY, Seawater
from .streamfunction import UNSTRATIFIED, EddyStreamfunction, Interface, downward

MIXED = 0.03
"""kg m⁻³. An interface is in the mixed layer if the level below it is no denser than the top one by this."""


class StreamfunctionAtDepth(EddyStreamfunction):
    @classmethod
    def _obstacles_on_interfaces(cls, source: Source) -> list[Obstacle]:
        if source.vertical.depths is None:
            return [
                Obstacle(
                    "the levels are not at known depths, nor layers of constant density, so GM cannot be "
                    "fitted between them. Give data on z-levels, with their depths in metres."
                )
            ]
        from_the_top = (
            source.vertical.depths[::-1] if source.vertical.bottom_first else source.vertical.depths
        )
        if not (np.diff(from_the_top) > 0).all():
            return [Obstacle("the levels are out of order. Sort them by depth, and save that.")]
        try:
            tracers = Seawater.of(source).tracers
        except InputError as error:
            return [Obstacle.of(error)]
        needs = ("tracer",) if source.has_stream_transport else ("tracer", "flux")
        return [
            obstacle.about(source.seawater[role])
            for role, tracer in tracers.items()
            for obstacle in tracer.obstacles(*needs)
        ]

    def _interface(self, source: Source, k: int) -> Interface:
        assert source.vertical.depths is not None
        water, indices = Seawater.of(source), downward(source, k)
        tracers, depths = list(water.tracers.values()), source.vertical.depths[indices]
        has_eddies = not any(tracer.obstacles("flux") for tracer in tracers)
        above, below = (
            [self.grid.read(each, index, flux=has_eddies) for each in tracers] for index in indices
        )
        top = [self.grid.read(each, int(source.vertical.depths.argmin()), flux=False) for each in tracers]

        def buoyancy(levels: list[CellLevel], depth: float) -> Array:
            return water.buoyancy([level.mean for level in levels], depth)

        distance, midway = float(depths[1] - depths[0]), depths.mean()
        stratification = (buoyancy(above, midway) - buoyancy(below, midway)) / distance
        streamfunction = self._parameterised(source, k)
        if has_eddies:
            flux_above = self._buoyancy_flux(source, water, above, depths[0])
            flux_below = self._buoyancy_flux(source, water, below, depths[1])
            on_faces = self._on_faces(source, np.maximum(stratification, UNSTRATIFIED))
            streamfunction = streamfunction + (flux_above + flux_below) / 2 / on_faces
        return Interface(
            _where_all_are_known(above),
            _where_all_are_known(below),
            (buoyancy(above, depths[0]) + buoyancy(below, depths[1])) / 2,
            stratification,
            distance,
            buoyancy(top, 0.0) - buoyancy(below, 0.0) < GRAVITY * MIXED / DENSITY,
            streamfunction,
        )

    def _buoyancy_flux(self, source: Source, water: Seawater, levels: list[CellLevel], depth: float) -> Array:
        """Of the eddies, through each face, for each metre of depth. ``levels`` has one for each tracer."""
        derivatives = water.buoyancy_derivatives([level.mean for level in levels], depth)
        fluxes = [
            self._on_faces(source, derivative) * level.eddy / level.face_thickness
            for derivative, level in zip(derivatives, levels, strict=True)
        ]
        return np.sum(fluxes, axis=0)

    def _on_faces(self, source: Source, values: Array) -> Array:
        return (values + values.ravel()[self.grid.grid(source).beyond()]) / 2


def _where_all_are_known(levels: list[CellLevel]) -> CellLevel:
    return replace(
        levels[0],
        wet=np.all([level.wet for level in levels], axis=0),
        open_boundary=np.any([level.open_boundary for level in levels], axis=0),
        face_thickness=np.min([level.face_thickness for level in levels], axis=0),
    )

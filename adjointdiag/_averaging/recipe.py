"""Decide what is to be averaged, and with what weights."""

from dataclasses import dataclass

import numpy as np

from .._reading import needs
from .._reading.fields.reader import Reader
from .._reading.levels.faces import thickness_roles
from .._reading.storage import times
from .._reading.storage.archive import Series
from .._reading.vocabulary import FLOW, SQUARES, STRESS, VELOCITY
from .._support.errors import InputError
from .._support.types import Array

_LONGEST_MEAN = 10 * 86400.0
"""Mesoscale eddies last for weeks, so means of over ten days hide much of their flux."""


@dataclass(frozen=True)
class Recipe:
    reader: Reader
    series: dict[str, Series]
    """The roles that change with time."""
    weights: Array
    """Seconds that each record stands for."""
    on_faces: bool
    flux: tuple[str, ...]
    """If the records are themselves means, the roles that hold the flux within each."""
    layered: bool
    """Whether there is a stream function, with the stratification that gives it potential energy."""

    @property
    def clock(self) -> Series:
        return next(iter(self.series.values()))

    @property
    def vectors(self) -> tuple[str, ...]:
        return (FLOW if "u" in self.series else ()) + self.flux

    @property
    def energy(self) -> bool:
        """Records that are means must bring their own energy, or that of faster eddies would be lost."""
        return not self.flux or "eddy_energy" in self.series or {*SQUARES} <= self.series.keys()

    @property
    def stress(self) -> bool:
        return self.layered and not self.on_faces and (not self.flux or "stress_x" in self.series)


def find_recipe(reader: Reader) -> Recipe:
    notes = reader.notes
    flow = FLOW if reader.has("u") or reader.has("v") or not reader.has("psi") else ("psi",)
    flux = reader.assigned.forcing if len(reader.assigned.forcing) == 2 else ()
    thick = reader.on_c_grid and reader.has("cell_thickness") and not reader.fault("cell_thickness")
    moving = thick and reader.field("cell_thickness").varies
    essential = [*flow, *flux]
    if "q" in reader.assigned or not moving:  # layers have a bolus flow even without a tracer
        essential.insert(0, "q")
    needs.refuse(reader, [*needs.unreadable(reader, *essential, *filter(reader.has, ["mask"]))])

    vectors = (flow if flow == FLOW else ()) + flux
    on_faces = bool(vectors) and reader.on_faces(vectors[:2])
    if flow != FLOW and (on_faces or "uq" in flux):
        needs.refuse(reader, [*needs.unreadable(reader, *FLOW)])
    if vectors:
        needs.check_vectors(reader, vectors)
    optional = ["psi", "mask", *(["eddy_energy", *SQUARES, *STRESS] if flux else [])]
    optional += thickness_roles(reader) if on_faces else []
    optional += VELOCITY if moving and on_faces and reader.lies_on_faces(VELOCITY) else ()
    found = {role: reader.field(role).series for role in (*essential, *filter(reader.has_own, optional))}

    tracer = found[essential[0]]
    if len(tracer) < 2:
        raise InputError(
            f"{tracer.name} has only one time, so there is nothing to average. Give all the "
            "files; if these are already time means, give them to invert."
        )
    # A mask or a thickness that each file merely repeats has no dimension of time.
    series = {
        role: each
        for role, each in found.items()
        if role in essential or (len(each) > 1 and (role == "psi" or "time" in reader.field(role).dims))
    }
    tracer.check_distinct()
    for each in series.values():
        each.check_simultaneous(tracer)

    means = tracer.is_mean
    worked_out = reader.field(essential[0]).variable.attrs.get("online_operation") == "instant"
    presumed = bool(flux) if means is None and (flux or not worked_out) else means
    weights = times.weights(tracer.timed_by(series.values()), presumed, notes)
    if flux:
        notes.assume(f"Each record is a time mean, with its own flux in {reader.field(flux[0]).name}.")
    elif means:
        notes.warn(
            "The records are time means and hold no flux, so eddies faster than one record are lost.",
            doubt=bool(np.median(weights) > _LONGEST_MEAN),
        )
    elif worked_out:
        notes.assume(
            f"{tracer.name} is marked as instant, as NEMO also marks its thickness-weighted means. If it is "
            "one of those, eddies faster than one record are lost."
        )
    if flow != FLOW:
        notes.assume("The velocity is taken from psi, by centred differences.")
    stratified = reader.domain.vertical.count > 1 and reader.has("thickness") and reader.has("coupling")
    return Recipe(reader, series, weights, on_faces, flux, stratified and "psi" in series)

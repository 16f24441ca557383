"""Decide what is to be averaged, and with what weights."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from .._reading import needs
from .._reading.sheet import FLOW, Sheet
from .._types import Array
from . import times
from .archive import Archive, Series

STRESS = "stress_x", "stress_y"


@dataclass(frozen=True)
class Recipe:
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
    def vectors(self) -> tuple[str, ...]:
        return (FLOW if "u" in self.series else ()) + self.flux

    @property
    def energy(self) -> bool:
        """Records that are means must bring their own energy, or that of faster eddies would be lost."""
        return not self.flux or "eddy_energy" in self.series

    @property
    def stress(self) -> bool:
        return self.layered and not self.on_faces and (not self.flux or "stress_x" in self.series)


def find_recipe(archive: Archive) -> Recipe:
    reader, notes = archive.reader, archive.reader.notes
    flow = FLOW if reader.has("u") or reader.has("v") or not reader.has("psi") else ("psi",)
    flux = reader.cast.forcing if len(reader.cast.forcing) == 2 else ()
    essential = ["q", *flow, *flux]
    needs.refuse(reader, [*needs.unreadable(reader, *essential, *filter(reader.has, ["mask"]))])

    vectors = (flow if flow == FLOW else ()) + flux
    on_faces = bool(vectors) and reader.on_faces(vectors[:2])
    if flow != FLOW and (on_faces or "uq" in flux):
        needs.refuse(reader, [*needs.unreadable(reader, *FLOW)])
    if vectors:
        needs.check_vectors(reader, vectors)
    optional = ["psi", "mask", *(["eddy_energy", *STRESS] if flux else [])]
    optional += Sheet(reader, 0).faces(vectors).roles if on_faces else []
    found = archive.series(list(dict.fromkeys([*essential, *filter(reader.has, optional)])))

    tracer = found["q"]
    if len(tracer) < 2:
        raise InputError(
            f"{reader.field('q').name} has only one time, so there is nothing to average. Give all the "
            "files; if these are already time means, give them to invert."
        )
    # A mask or a thickness that each file merely repeats has no dimension of time.
    series = {
        role: each
        for role, each in found.items()
        if role in essential or (len(each) > 1 and (role == "psi" or "time" in reader.field(role).dims))
    }
    archive.check_distinct(reader.field("q").name, tracer)
    for role, each in series.items():
        if not _simultaneous(each, tracer):
            raise InputError(
                f"{reader.field(role).name} and {reader.field('q').name} are not at the same times (they "
                f"have {len(each)} and {len(tracer)}). Give the same stretch of the run for every variable."
            )

    if flux:
        notes.assume(f"Each record is a time mean, with its own flux in {reader.field(flux[0]).name}.")
    elif "time: mean" in str(reader.field("q").variable.attrs.get("cell_methods")):
        notes.doubt("The records are time means and hold no flux, so eddies faster than one record are lost.")
    if flow != FLOW:
        notes.assume("The velocity is taken from psi, by centred differences.")
    stratified = reader.layout.vertical.count > 1 and reader.has("thickness") and reader.has("coupling")
    return Recipe(series, _weights(archive, tracer), on_faces, flux, stratified and "psi" in series)


def _simultaneous(ours: Series, theirs: Series) -> bool:
    if len(ours) != len(theirs) or ours.instants is None or theirs.instants is None:
        return len(ours) == len(theirs)
    return bool((abs(ours.instants - theirs.instants) < 0.1 * np.diff(theirs.instants).min()).all())


def _weights(archive: Archive, tracer: Series) -> Array:
    if tracer.spans is not None:
        return tracer.spans
    if tracer.instants is not None:
        return times.weights(tracer.instants, archive.reader.notes)
    archive.reader.notes.assume("The records have no times, and are weighted alike in the order given.")
    return np.ones(len(tracer))

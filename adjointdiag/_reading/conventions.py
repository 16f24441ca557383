"""Recognise the model that wrote some files, and answer questions about their names."""

import re
from collections.abc import Iterator

from .. import _models
from .._models import Form, Model, Tracer
from .._models.catalogue import Catalogue, Entry
from .._models.cf import QUANTITIES


def matches(pattern: str, name: str) -> bool:
    return bool(pattern and re.fullmatch(pattern, name, re.IGNORECASE))


def names_for(model: Model, role: str) -> list[str]:
    """What one model calls the variable in a role, the best first."""
    for roles, names in model.names.items():
        if role in (keys := roles.split(",")):
            return [pair.split(",")[keys.index(role)] for pair in names.split()]
    return []


class Conventions:
    """The author's come first. People rename and mix what models write, so the others' count too."""

    def __init__(self, files: Catalogue) -> None:
        words = {*files.names, *(str(dim) for _, data in files.files for dim in data.dims)}
        self.files = files
        self._models = sorted(_models.every(), key=lambda model: -sum(matches(model.marks, w) for w in words))
        self.author = self._models[0]
        if files.attribute("adjointdiag_file"):  # our own files follow no model's conventions
            self.author = _models.named("cf")

    def names(self, role: str) -> list[str]:
        found = dict.fromkeys([role, *(name for model in self._models for name in names_for(model, role))])
        return [name for name in found if not self.is_ignored(name)]

    def is_ignored(self, name: str) -> bool:
        return matches(self.author.ignored_names, name)

    def says(self, fact: str, name: str) -> bool:
        """Whether a model lists ``name`` under one of the patterns of `Model`."""
        return any(matches(getattr(model, fact), name) for model in self._models)

    def form(self, name: str) -> Form:
        """What the name tells of a flux."""
        if self.says("integrated", name):
            return Form.TRANSPORT
        return Form.FRACTION if self.says("times_fraction", name) else Form.DENSITY

    def is_staggered(self, name: str) -> bool:
        """Whether its model writes this variable on faces, so that it is never presumed to lie on nodes."""
        return self.form(name) is not Form.DENSITY or self.says("staggered", name)

    def faces(self, *words: str) -> str | None:
        """The faces on which a variable lies, if its name or that of a dimension tells."""
        return next((m.faces for m in self._models if any(matches(m.placed, word) for word in words)), None)

    def marks_land(self, mask: Entry) -> bool:
        """Whether a mask is non-zero over land. A model's own name for it beats its standard name."""
        if any(mask.name in names_for(model, "mask") for model in self._models if model.name != "cf"):
            return False
        meanings = mask.attribute("option_1") or mask.attribute("flag_meanings").rpartition(" ")[2]
        if meanings.lower() in ("land", "water", "sea", "ocean"):
            return meanings.lower() == "land"
        return matches("land_?mask", mask.name) or mask.attribute("standard_name") == "land_binary_mask"

    def _tracers(self, name: str) -> Iterator[Tracer]:
        for model in self._models:
            yield from (kind for kind in model.tracers if matches(kind.names.replace(" ", "|"), name))

    def quantity(self, entry: Entry) -> str | None:
        """What a tracer is: "" for one that does not set the density, and None for no known tracer."""
        by_name = next((kind.quantity for kind in self._tracers(entry.name)), None)
        declared = QUANTITIES.get(entry.attribute("standard_name").lower())
        if declared is None or re.match("conservative|absolute", by_name or ""):
            declared = by_name
        if (
            declared and self.author.name != "cf"
        ):  # no model steps the in-situ temperature, whatever its label
            declared = declared.replace("in-situ", "potential")
        return declared and self.author.quantity(self.files, declared)

    def totals(self, tracer: Entry) -> list[tuple[str, str]]:
        """The pairs of variables whose names say that they are total fluxes of ``tracer``."""
        kinds, substance = list(self._tracers(tracer.name)), (self.quantity(tracer) or "").partition(" ")[2]
        if substance:  # any temperature may go with any model's flux of temperature
            kinds += [k for model in self._models for k in model.tracers if k.quantity.endswith(substance)]
        digits = re.sub(r"\D", "", tracer.name)
        texts = [kind.totals.replace("{}", digits) for kind in kinds]
        pairs = [pair.split(",") for text in texts for pair in text.split()]
        for model in self._models:
            pairs += [
                [name.replace("{}", tracer.name) for name in p.split(",")] for p in model.totals.split()
            ]
        found = [(self.files.spellings(x), self.files.spellings(y)) for x, y in pairs]
        return list(dict.fromkeys((x[0], y[0]) for x, y in found if len(x) == len(y) == 1))

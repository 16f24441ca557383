"""Published climatologies. Their names hold on any model's axes, since people regrid them."""

import re
from typing import NamedTuple

import xarray as xr

from .base import Tracer
from .output import said


class Climatology(NamedTuple):
    name: str
    temperature: Tracer
    salinity: Tracer
    mark: str = ""
    """Pattern: where its names are plain words, what its axes, its file's name or its history must hold."""


_IN_SITU, _PRACTICAL = "in-situ temperature", "practical salinity"
CLIMATOLOGIES = (
    # The analysed fields. WOA05 and earlier put the period in the name.
    Climatology(
        "World Ocean Atlas", Tracer(r"t_an t\d{2,4}an1", _IN_SITU), Tracer(r"s_an s\d{2,4}an1", _PRACTICAL)
    ),
    Climatology(
        "Roemmich–Gilson Argo",
        Tracer("ARGO_TEMPERATURE_MEAN", _IN_SITU),
        Tracer("ARGO_SALINITY_MEAN", _PRACTICAL),
    ),
    Climatology(
        "EN4",
        Tracer("temperature", "potential temperature"),
        Tracer("salinity", _PRACTICAL),
        r"\bEN\.4\.|temperature_observation_weights",
    ),
    Climatology(
        "PHC",
        Tracer("temp", _IN_SITU),
        Tracer("salt", _PRACTICAL),
        r"\bphc3\.0_(annual|monthly|summer|winter)\.nc",
    ),
    # As Ferret and the IRI's Data Library give it.
    Climatology(
        "Levitus",
        Tracer("temp", _IN_SITU),
        Tracer("salt sal", _PRACTICAL),
        r"AXLEVITR|World Ocean Atlas CD-ROM",
    ),
)


def published(output: xr.Dataset, name: str) -> str | None:
    """Say what a variable is, if it is a climatology's temperature or salinity."""
    variable = output.variables[name]
    for each in CLIMATOLOGIES:
        for tracer in (each.temperature, each.salinity):
            if re.fullmatch(tracer.names.replace(" ", "|"), name, re.IGNORECASE):
                words = [
                    variable.encoding.get("file", ""),
                    said(variable, "history"),
                    *map(str, output.variables),
                ]
                if re.search(each.mark, " ".join(words), re.IGNORECASE):
                    return tracer.quantity
    return None

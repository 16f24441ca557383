"""Published climatologies. Their names hold on any model's axes, since people regrid them."""

import re

import xarray as xr

from .output import matches, said

CLIMATOLOGIES = {
    # The analysed fields. WOA05 and earlier put the period in the name.
    "World Ocean Atlas": (r"t_an|t\d{2,4}an1", "in-situ", r"s_an|s\d{2,4}an1", ""),
    "Roemmich–Gilson Argo": ("ARGO_TEMPERATURE_MEAN", "in-situ", "ARGO_SALINITY_MEAN", ""),
    "EN4": ("temperature", "potential", "salinity", r"\bEN\.4\.|temperature_observation_weights"),
    "PHC": ("temp", "in-situ", "salt", r"\bphc3\.0_(annual|monthly|summer|winter)\.nc"),
    "Levitus, from Ferret or the IRI": ("temp", "in-situ", "salt|sal", "AXLEVITR|World Ocean Atlas CD-ROM"),
}
"""Its temperature, the kind of that, and its practical salinity. Where those names are plain words, the last
pattern must be found in its variables' names, its file's name or its history."""


def published(output: xr.Dataset, name: str) -> str | None:
    """Say what a variable is, if it is a climatology's temperature or salinity."""
    variable = output.variables[name]
    for temperature, kind, salinity, mark in CLIMATOLOGIES.values():
        if matches(f"{temperature}|{salinity}", name):
            words = variable.encoding.get("file", ""), said(variable, "history"), *map(str, output.variables)
            if re.search(mark, " ".join(words), re.IGNORECASE):
                return f"{kind} temperature" if matches(temperature, name) else "practical salinity"
    return None

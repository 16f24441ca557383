"""What the paper states, each statement as a test of our results, and the table of the outcomes."""

from collections.abc import Mapping

import xarray as xr

from . import five_layer, general, three_layer
from .claims import Claim

SECTIONS = {
    "The method and the gyres": general.method,
    "Three layers: PV diffusion": three_layer.pv_diffusion,
    "Three layers: GM": three_layer.buoyancy_mixing,
    "Five layers: PV diffusion": five_layer.pv_diffusion,
    "Five layers: GM": five_layer.buoyancy_mixing,
    "The paper's conclusions": general.conclusions,
}


def compare(results: Mapping[str, xr.Dataset]) -> dict[str, list[Claim]]:
    """``results`` are those of `cases.paper`, each under ``CASE/NAME``."""
    return {title: list(section(results)) for title, section in SECTIONS.items()}


def table(sections: Mapping[str, list[Claim]]) -> str:
    """The comparison in Markdown."""
    verdicts = [claim.agrees for claims in sections.values() for claim in claims]
    lines = [f"{sum(verdicts)} of {len(verdicts)} statements agree."]
    for title, claims in sections.items():
        lines += ["", f"### {title}", "", "| the paper | our measure | ours | agrees |", "|---|---|---|---|"]
        lines += [
            f"| {c.statement} | {c.measure} | {c.ours} | {'yes' if c.agrees else '**no**'} |" for c in claims
        ]
    return "\n".join(lines) + "\n"

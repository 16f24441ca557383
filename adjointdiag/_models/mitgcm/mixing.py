"""MITgcm's schemes, and the constants of its mixing. Defaults are those of pkg/gmredi/gmredi_readparms.F."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._support.types import Array
from ..setup import Constant, Geometry, Mixing, Setting, not_saved, refuse_schemes, within
from .settings import RunSettings


def mixing(
    given: RunSettings, geometry: Geometry, fixed: Mapping[str, Setting], schemes: Sequence[str]
) -> Mixing:
    """Return what the schemes add to the backgrounds in ``fixed``, and the constants that they use."""
    refuse_schemes([name for name in schemes if name not in ("GM_Visbeck_alpha", "GM_useGEOM")])
    found, constants, added = {}, {}, []

    def number(key: str, default: float = 0.0) -> float:
        return given.number("data.gmredi", key, default=default).value

    def saved(scheme: str, diagnostic: str) -> Array:
        if (mean := geometry.saved(diagnostic)) is None:
            raise not_saved(scheme, diagnostic, "data.diagnostics")
        added.append(mean)
        return mean.value

    if "GM_Visbeck_alpha" in schemes:  # pkg/gmredi/gmredi_calc_tensor.F
        kappa, to_redi = saved("GM_Visbeck_alpha", "GM_VisbK"), number("GM_isoFac_calcK", 1.0)
        limits = number("GM_Visbeck_minVal_K"), number("GM_Visbeck_maxVal_K", 2500.0)
        alpha = Constant(number("GM_Visbeck_alpha"), {"gm": kappa, "redi": to_redi * kappa})
        constants["GM_Visbeck_alpha"] = alpha.limited(kappa, kappa, *limits)
        found = {
            "redi_added": Setting(to_redi * kappa, "GM_VisbK"),
            "gm_feedback": Setting(kappa * within(kappa, *limits), "GM_VisbK"),
            "eady_depth": given.number("data.gmredi", "GM_Visbeck_depth", default=1000.0),
        }
        number("GM_Visbeck_length")  # which is in the saved κ
    if "GM_useGEOM" in schemes:  # pkg/gmredi/gmredi_calc_geom.F
        kappa = saved("GM_useGEOM", "GM_GEOMK")
        at_the_top = kappa[min(1, len(kappa) - 1)]  # it lies on the top faces
        limits = number("GEOM_minVal_K"), number("GEOM_maxVal_K", 2500.0)
        alpha = Constant(number("GEOM_alpha"), {"gm": kappa})
        constants["GEOM_alpha"] = alpha.limited(at_the_top, at_the_top, *limits)
    if added:
        values, sources = zip(*added, strict=True)
        found["gm_added"] = Setting(sum(values), " and ".join(sources))

    for scheme, key in (("gm", "GM_background_K"), ("redi", "GM_isopycK")):
        setting = fixed.get(f"kappa_{scheme}", Setting(0.0, ""))
        for name in {key, "GM_background_K"} & {setting.source.partition(" ")[0]}:
            parts = {**constants.get(name, Constant(0.0, {})).parts, scheme: setting.value}
            constants[name] = Constant(number(name), parts, tuple(parts))

    if (background := fixed.get("vertical_diffusivity")) is not None:
        name, is_tied = background.source.partition(" ")[0], "salinity_vertical_diffusivity" not in fixed
        if name in ("diffKrT", "diffKzT") and (is_tied or not given.flag("data", "saltStepping", True)):
            value = given.number("data", name).value
            constants[name] = Constant(value, {"vertical": value}, ("vertical",))
        if total := geometry.saved("KPPdiffT", "GGL90Kr"):  # each includes the background
            found["vertical_added"] = Setting(np.fmax(total.value - background.value, 0.0), total.source)
    return Mixing(found, constants)

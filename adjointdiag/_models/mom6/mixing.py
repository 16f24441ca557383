"""MOM6's schemes, and the constants of its mixing. By MOM_thickness_diffuse.F90, GM's κ is

structure(z) × limits((KHTH + Visbeck's + MEKE's) × the functions of resolution and of depth).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from ..._grid.geometry import filled
from ..._support.errors import InputError
from ..._support.types import Array
from ..setup import Constant, Geometry, Mixing, Setting, not_saved, refuse_schemes, within
from .parameters import Parameters, files_with

_SCALES = "RESOLN_SCALED_KHTH", "DEPTH_SCALED_KHTH"
_STRUCTURES = "KHTH_USE_EBT_STRUCT", "KHTH_USE_SQG_STRUCT"
_REFUSED = "USE_QG_LEITH_GM", "DETANGLE_INTERFACES"
_ON_LEVELS = "KHTH_u", "KHTH_t", "diftrblo"


def _terms(given: Parameters) -> list[str]:
    """Name the constant of each scheme that adds to KHTH."""
    names = ["KHTH_SLOPE_CFF"] if given.number("KHTH_SLOPE_CFF") else []
    if given.flag("USE_MEKE") and given.flag("MEKE_GEOMETRIC"):
        return [*names, "MEKE_GEOMETRIC_ALPHA"]
    return names + ["MEKE_KHTH_FAC"] * bool(given.flag("USE_MEKE") and given.number("MEKE_KHTH_FAC"))


def gm_schemes(given: Parameters) -> list[str]:
    if not given.flag("THICKNESSDIFFUSE"):
        return []
    return [*_terms(given), *filter(given.flag, (*_SCALES, *_REFUSED))]


def redi_schemes(given: Parameters) -> list[str]:
    """Name the schemes that set Redi's κ in src/tracer/MOM_tracer_hor_diff.F90."""
    numbers = ["KHTR_SLOPE_CFF", "KHTR_PASSIVITY_COEFF", *["MEKE_KHTR_FAC"] * given.flag("USE_MEKE")]
    return [*filter(given.number, numbers), *filter(given.flag, ["RESOLN_SCALED_KHTR"])]


def lacks_scale(given: Parameters, folder: Path) -> bool:
    """Tell whether nothing shows by how much a background would be scaled, beside a scheme."""
    is_saved = not given.flag("DEPTH_SCALED_KHTH") and files_with(folder, "ocean_model", ["Res_fn"])
    return any(map(given.flag, _SCALES)) and bool(_terms(given)) and not is_saved


@dataclass(frozen=True)
class Diagnosed:
    """The mixing of a run, by its own output."""

    given: Parameters
    folder: Path
    geometry: Geometry

    def _in_cells(self, *names: str, on_any_layers: bool = False) -> Setting | None:
        files = files_with(self.folder, "ocean_model", names) if on_any_layers else ()
        if (saved := self.geometry.saved(*names, files=files)) is None:
            return None
        values, (ny, nx) = saved.value, self.geometry.y.shape
        if values.shape[1:] == (ny, nx + 1):
            values = (values[..., 1:] + values[..., :-1]) / 2
        return (
            saved._replace(value=np.where(values > 0, values, np.nan))
            if values.shape[1:] == (ny, nx)
            else None
        )

    def _map(self, *names: str) -> Array | None:
        saved = self._in_cells(*names, on_any_layers=True)
        return None if saved is None else _whole(saved.value[0])

    def at_the_surface(self) -> Setting | None:
        """Return GM's κ where no vertical structure acts."""
        saved = self._in_cells("KHTH_u1", "KHTH_u", "KHTH_t1", *_ON_LEVELS[1:], on_any_layers=True)
        if saved is None:
            return None
        surface = saved.value[0]
        if "_u" not in saved.source:  # beside a wall, it takes in a face that has no κ
            surface = np.where(scipy.ndimage.binary_erosion(np.isfinite(surface)), surface, np.nan)
        return Setting(surface, saved.source)

    def mixing(self, fixed: Mapping[str, Setting], cap: Array) -> Mixing:
        found, constants = self._gm(fixed, cap) if self.given.flag("THICKNESSDIFFUSE") else Mixing({}, {})
        given, count = self.given, len(self.geometry.thickness)
        acting = "redi" if given.flag("USE_NEUTRAL_DIFFUSION") else "horizontal"
        setting = "kappa_redi" if acting == "redi" else "horizontal_diffusivity"
        kappa = fixed[setting].value
        part: Array | float = given.number("KHTR")
        if schemes := redi_schemes(given):
            if (kappa := self._map("KHTR_u", "KHTR_h", "diftrelo")) is None:
                raise not_saved(schemes[0], "KHTR_h", "diag_table")
            found[setting] = Setting(kappa, f"the saved κ, under {schemes[0]}")
            if given.flag("RESOLN_SCALED_KHTR"):
                scale = self._map("Res_fn")
                part = kappa if len(schemes) == 1 else 0.0 if scale is None else part * scale
        total = kappa if schemes else part
        limits = given.number("KHTR_MIN"), given.number("KHTR_MAX") or np.inf
        constants["KHTR"] = Constant(given.number("KHTR"), {acting: part}).limited(part, total, *limits)

        constants["KD"] = Constant(given.number("KD"), {"vertical": given.number("KD")})
        saved = self._in_cells("Kd_heat", "difvho", "Kd_interface", "Kd_ePBL")
        if saved is not None and len(saved.value) == count + 1:  # on the interfaces of the means' own levels
            added = np.fmax(saved.value[:-1] - given.number("KD") * (saved.source != "Kd_ePBL"), 0.0)
            found["vertical_added"] = Setting(added, saved.source)
        return Mixing(found, constants)

    def _gm(self, fixed: Mapping[str, Setting], cap: Array) -> Mixing:
        given, background = self.given, fixed["kappa_gm"].value
        refuse_schemes(list(filter(given.flag, _REFUSED)))
        on_interfaces = fixed["gm_added"].value if "gm_added" in fixed else 0.0
        found, structure, total, terms = {}, self._structure(on_interfaces), background, _terms(given)
        scale, sources = np.ones(()), list(filter(given.flag, _STRUCTURES + _SCALES))
        if schemes := gm_schemes(given):
            if (saved := self.at_the_surface()) is None:
                raise not_saved(schemes[0], "KHTH_u1 or KHTH_t", "diag_table")
            total = _whole(saved.value) - on_interfaces
        if any(map(given.flag, _SCALES)):
            if not terms:
                scale = total / np.maximum(background, 1e-9)
            elif not lacks_scale(given, self.folder) and (function := self._map("Res_fn")) is not None:
                scale = function
            elif np.any(background):
                refuse_schemes(list(filter(given.flag, ["DEPTH_SCALED_KHTH"])))
                raise not_saved("RESOLN_SCALED_KHTH", "Res_fn", "diag_table")
        if sources:
            found["gm_structure"] = Setting(scale * structure, f"the saved κ, under {' and '.join(sources)}")

        parts = {} if given.flag("READ_KHTH") else {"KHTH": given.number("KHTH") * scale}
        if terms:
            rest = np.maximum(total - background * scale, 0.0)
            source = f"the saved κ, under {' and '.join(terms)}"
            found["gm_added"] = Setting(on_interfaces + rest * structure, source)
            parts |= self._shares(terms, rest, scale)
        limits, constants = (given.number("KHTH_MIN"), cap), {}
        for name, part in parts.items():
            value = given.number(name, 0.05 * (name == "MEKE_GEOMETRIC_ALPHA"))
            constant = Constant(value, {"gm": part * structure}, ("gm",) * (name == "KHTH"))
            constants[name] = constant.limited(part, total if terms else part, *limits)
        if "KHTH_SLOPE_CFF" in parts:  # calc_Visbeck_coeffs_old, in MOM_lateral_mixing_coeffs.F90
            free = parts["KHTH_SLOPE_CFF"] * structure * within(total, *limits)
            found["gm_feedback"] = Setting(free, "KHTH_SLOPE_CFF")
            found["eady_depth"] = Setting(self.geometry.thickness.sum(), "the whole column")
        return Mixing(found, constants)

    def _shares(self, terms: list[str], rest: Array, scale: Array) -> dict[str, Array]:
        if len(terms) == 1:
            return {terms[0]: rest}
        if (of_meke := self._map("MEKE_KH")) is None:
            raise not_saved(" and ".join(terms), "MEKE_KH", "diag_table")
        factor = self.given.number(terms[1]) if terms[1] == "MEKE_KHTH_FAC" else 1
        of_meke = np.minimum(scale * of_meke * factor, rest)
        return {terms[0]: rest - of_meke, terms[1]: of_meke}

    def _structure(self, added: Array | float) -> Array:
        """Return how κ falls with depth."""
        count, names = len(self.geometry.thickness), list(filter(self.given.flag, _STRUCTURES))
        if not names:
            return np.ones(())
        if (saved := self._in_cells(*_ON_LEVELS)) is None or len(saved.value) - count not in (0, 1):
            raise InputError(
                f"under {names[0]}, MOM6 works out how κ falls with depth. Add the mean of KHTH_t to "
                "diag_table, beside the temperature, and run it again."
            )
        shape = (saved.value - added) / (saved.value[0] - added)
        if len(shape) > count:  # on the interfaces
            shape = (shape[1:] + shape[:-1]) / 2
        return np.maximum(np.nan_to_num([_whole(level) for level in shape], nan=1.0), 0.0)


def _whole(values: Array) -> Array:
    return filled(values, np.isfinite(values))

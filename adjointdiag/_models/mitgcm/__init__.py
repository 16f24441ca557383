"""MITgcm, as its MDS files, its MNC files or xmitgcm name it. Paths are in the model's source."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np
import xarray as xr

from ..._grid.vertical import VerticalAxis
from ..._support.errors import InputError
from ..._support.notes import Notes
from ..._support.types import Array
from ..base import Model, Slope, Tracer, under_teos10
from ..coefficient import Coefficient, netcdf_names
from ..output import first, matches, said
from .folder import KAPPA_FILES
from .mds import LOG, open_runs
from .settings import RunSettings
from .setup import MITgcmSetup
from .tiles import read_binary, write_binary

_OF_HEAT = "UVELTH,VVELTH UTHMASS,VTHMASS ADVx_TH,ADVy_TH"
_OF_SALT = "UVELSLT,VVELSLT USLTMASS,VSLTMASS ADVx_SLT,ADVy_SLT"


class MITgcm(Model):
    name = "mitgcm"
    marks = r"hFac[CWS]|d[xy][CG]|drF|[XY]G|[ij]_g|[XY]p1|[UV]VEL(TH|MASS)|[UV]THMASS|ADV[xy]_\w+|\w+tave"
    names: ClassVar = {
        "x,y": "XC,YC",
        "u,v": "UVEL,VVEL uVeltave,vVeltave UVELMASS,VVELMASS hUtave,hVtave",
        "uu,vv": "UVELSQ,VVELSQ",
        "stream_x,stream_y": "GM_PsiX,GM_PsiY",  # κ times the slope: pkg/gmredi/gmredi_calc_psi_bolus.F
        "mask": "maskC",
        "coriolis": "fCori",  # model/src/write_grid.F
        "spacing_x,spacing_y": "dxC,dyC",
        "face_width_x,face_width_y": "dyG,dxG",
        "cell_area": "rA",
        "cell_thickness": "drF",
        "cell_fraction": "hFacC",
        "face_fraction_x,face_fraction_y": "hFacW,hFacS",
        "convecting": "CONVADJ",  # at the top of each cell: pkg/diagnostics/diagnostics_main_init.F
    }
    tracers = (
        Tracer("THETA Ttave Temp T", "potential temperature", f"{_OF_HEAT} UTtave,VTtave"),
        Tracer("SALT Stave S", "practical salinity", f"{_OF_SALT} UStave,VStave"),
        Tracer(r"TRAC\d\d", "", "UTRAC{},VTRAC{} ADVxTr{},ADVyTr{}"),
    )
    levels = "depth"
    faces = "west-south"
    placed = "d[xy][CG]|hFac[WS]"
    staggered = r"[UV]VEL(TH|SLT|SQ|tave)?|GM_Psi[XY]"
    # pkg/diagnostics/diagnostics_fill_state.F, pkg/ptracers/ptracers_diagnostics_state.F, and
    # pkg/timeave/timeave_statvars.F until that package was removed
    times_fraction = r"[UV]((VEL|TH|SLT)MASS|TRAC\w\w|[TS]tave)|h[UV]tave"
    integrated = r"ADV[xy](_TH|_SLT|Tr\w\w)"  # pkg/generic_advdiff/gad_advection.F
    on_upper_interfaces = "GM_Psi[XY]"
    slope = Slope(at_lower_pressure=True)  # model/src/do_oceanic_phys.F and grad_sigma.F
    setup = MITgcmSetup

    def owns(self, path: Path) -> bool:
        return path.suffix in (".data", ".meta") or (path.is_dir() and any(path.glob("[!.]*.meta")))

    def open(self, paths: list[Path], notes: Notes, longest: float) -> list[xr.Dataset]:
        return open_runs(paths, notes, longest)

    def mean_files(self, folder: Path, as_state: bool) -> list[Path]:
        """List the means. pkg/mnc may write each leg of the run into a new folder: mnc_readparms.F."""
        if self.is_run_folder(folder) and not any(folder.glob("XC.*meta")):
            names = ["grid", *(place.name for place in RunSettings([folder]).places_of_sets())]
            found = sorted([*folder.glob("*.t[0-9]*.nc"), *folder.glob("*/*.t[0-9]*.nc")])
            if found := [path for path in found if path.name.partition(".")[0] in names]:
                return found
        return [folder] if self.owns(folder) else []

    def is_run_folder(self, folder: Path) -> bool:
        return (folder / "data").is_file() and (folder / "data.pkg").is_file()

    def derive(self, output: xr.Dataset) -> dict[str, xr.Variable]:
        """Label the levels that MNC numbers in diag_levels: pkg/diagnostics/diagnostics_mnc_out.F."""
        heights, found = first(output, "RC", "Z"), {}
        for name, levels in output.variables.items():
            if matches("diag_levels", name) and heights is not None and heights.ndim == levels.ndim == 1:
                chosen = np.rint(levels.values).astype(int) - 1
                if 0 <= chosen.min() <= chosen.max() < heights.size:
                    attributes = {"units": "m", "positive": "up"}
                    found[str(levels.dims[0])] = xr.Variable(levels.dims, heights.values[chosen], attributes)
        return found

    def kind_of_levels(self, output: xr.Dataset, levels: VerticalAxis) -> str:
        return "terrain" if RunSettings.of(output).number("data", "selectSigmaCoord").value else "depth"

    def settings_files(self, output: xr.Dataset) -> list[Path]:
        logs = [log for folder in output.encoding["run_folders"] if (log := folder / LOG).is_file()]
        return [*RunSettings.of(output).paths.values(), *logs[:1]]

    def check(self, output: xr.Dataset) -> None:
        settings = RunSettings.of(output)
        settings.check()
        for name in (path.name for path in output.encoding["paths"] if path.suffix == ".nc"):
            if (flags := settings.flags(name.partition(".")[0]))[1:3].strip():
                raise InputError(
                    f"by its fileFlags, {flags!r}, {name} is weighted by hFac or has lost its levels. Save "
                    "it without those flags."
                )

    def wraps(self, output: xr.Dataset) -> dict[str, int]:
        """Wrap both ways, as every domain does unless land closes it or pkg/obcs opens its edges."""
        if self.edges(output) != "closed":
            return {}
        return {direction: 0 for direction in "xy" if direction not in self.walls(output)}

    def walls(self, output: xr.Dataset) -> str:
        def closed(direction: str, fraction: xr.Variable | None) -> bool:
            seam = {f"{direction.upper()}G": 0}
            return fraction is not None and not any(level.isel(seam).to_numpy().any() for level in fraction)

        seams = {"x": "hFacW", "y": "hFacS"} if self.edges(output) == "closed" else {}
        return "".join(
            direction for direction, name in seams.items() if closed(direction, first(output, name))
        )

    def edges(self, output: xr.Dataset) -> str | None:
        """Say what the edges are, in a run folder alone: nothing else is sure to hold the whole domain."""
        if not output.encoding["run_folders"]:
            return None
        return "open" if RunSettings.of(output).uses("obcs") else "closed"

    def equation_of_state(self, output: xr.Dataset) -> str:
        """Name the equation of state. The default is in model/src/set_defaults.F."""
        settings = RunSettings.of(output)
        return (settings.text("data", "eosType").upper() or "LINEAR") if settings.files.get("data") else ""

    def constants(self, output: xr.Dataset) -> dict[str, float]:
        """Read the coefficients of a linear density. The defaults are in model/src/ini_eos.F."""
        if self.equation_of_state(output) != "LINEAR":
            return {}
        settings = RunSettings.of(output)
        return {
            "thermal_expansion": settings.number("data", "tAlpha", default=2e-4).value,
            "haline_contraction": settings.number("data", "sBeta", default=7.4e-4).value,
        }

    def quantity(self, output: xr.Dataset, usual: str) -> str:
        """Say what THETA and SALT are, also under TEOS-10: pkg/diagnostics/diagnostics_main_init.F."""
        own = (output.variables[name] for name in ("THETA", "SALT") if name in output.variables)
        is_titled = any(re.search("Conservative|Absolute", said(each, "long_name")) for each in own)
        return under_teos10(usual) if is_titled or self.equation_of_state(output) == "TEOS10" else usual

    def mismatch(self, output: xr.Dataset, roles: Mapping[str, str], named: Collection[str]) -> str:
        """Object where GM's flow is added to the one that advects: pkg/gmredi/gmredi_residual_flow.F."""
        total, flow, settings = roles.get("uq", ""), roles.get("u", ""), RunSettings.of(output)
        advective = "GM_PsiX" in output.variables
        if "data.gmredi" in settings:
            apart = (settings.flag("data.gmredi", key) for key in ("GM_AdvSeparate", "GM_InMomAsStress"))
            is_on = settings.uses("gmredi") and settings.flag("data.gmredi", "GM_AdvForm")
            advective = is_on and not any(apart)
        is_resolved = matches("UVEL(MASS)?|uVeltave|hUtave", flow)
        if not (advective and is_resolved and matches(self.integrated, total)):
            return ""
        return (
            f"under GM_AdvForm, {total} includes the parameterised flow and {flow} does not, so the fit "
            "would count that flow as eddies. Save UVELTH and VVELTH, or their like for this tracer, and use "
            "them with --var uq=UVELTH --var vq=VVELTH."
        )

    def doubts(self, output: xr.Dataset, roles: Mapping[str, str]) -> Iterator[str]:
        weighted = matches(f"{self.integrated}|{self.times_fraction}", roles.get("uq", ""))
        if weighted and "cell_fraction" not in roles:
            yield "There is no hFacC, so no cell is taken to be partly filled. Add the grid's files."

    def has_uniform_salinity(self, output: xr.Dataset) -> bool:
        """Tell whether salinity stays uniform. Without a file it starts as sRef: model/src/ini_salt.F."""
        settings = RunSettings.of(output)
        given = settings.text("data", "hydrogSaltFile") or settings.text("data", "sRefFile")
        layered = len({*settings.entries("data", "sRef")}) > 1
        return not (settings.flag("data", "saltStepping", True) or given or layered)

    def write_kappa(self, field: Coefficient, scheme: str, folder: Path) -> tuple[Path, str]:
        """Write κ at the tracer points, in place of the constant: pkg/gmredi/gmredi_init_fixed.F."""
        file = KAPPA_FILES[scheme]
        write_binary(field.values, path := folder / file.name, field.bits)
        lines = [
            f"It holds {field.size_in(3)} big-endian {field.bits}-bit values, so readBinaryPrec must be "
            f"{field.bits}.",
            "That size must be the model's Nx × Ny × Nr. If it is not, export with --grid.",
            f"Put it in the run folder. Build the model with this in {file.header}:",
            file.option,
            f"In {file.namelist}, under &{file.group}:",
            f" {file.key}='{path.name}',",
        ]
        if scheme == "vertical":  # model/src/calc_3d_diffusivity.F
            return path, "\n".join([*lines, "It lies on the top face of each cell, and serves every tracer."])
        # The run stops without the last once GM's κ is not Redi's: pkg/gmredi/gmredi_check.F.
        lines.append(
            "It needs gmredi in packages.conf, useGMRedi=.TRUE. in data.pkg, and #define GM_EXTRA_DIAGONAL."
        )
        if scheme == "gm":  # pkg/gmredi/gmredi_readparms.F
            lines.append("Tracers are still mixed by GM_isopycK, which defaults to GM_background_K.")
        lines += [
            "Set GM_taper_scheme too, such as 'gkw91'. Unset, it clips slopes at GM_maxSlope, 0.01 by "
            "default.",
            "Either cuts the flux where isopycnals are steep. Any κ from GM_Visbeck_alpha, GM_useGEOM or "
            "GM_useBatesK3d is still added.",
        ]
        return path, "\n".join(lines)

    def wrote_kappa(self, path: Path) -> bool:
        return not (re.fullmatch(r"\.(nc4?|h5|zip|gz|tar)", path.suffix) or netcdf_names(path))

    def read_exported(self, path: Path, shape: tuple[int, ...]) -> Array:
        return read_binary(path, shape)

"""A run of MOM6, from its parameter files. Each default is that of the parameter's get_param."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.files import read_text
from ..._support.netcdf import write_netcdf
from ..._support.types import Array
from ..coefficient import Coefficient, for_fortran
from ..setup import Geometry, Setting, Setup, copy_inputs, replaceable
from .parameters import Parameters, overridden, parameter_files

READ_KHTH = {
    "THICKNESSDIFFUSE": "True",
    "READ_KHTH": "True",
    "KHTH": "0.0",
    "KHTH_FILE": '"khth.nc"',
    "KHTH_VARIABLE": '"khth"',
}
"""What makes it read `write_khth`'s file: src/parameterizations/lateral/MOM_thickness_diffuse.F90."""
_LEFT_OUT = (
    "SMAGORINSKY_KH SMAGORINSKY_AH LEITH_KH LEITH_AH USE_KPP ENERGETICS_SFC_PBL USE_JACKSON_PARAM "
    "MIXEDLAYER_RESTRAT KHTH_USE_FGNV_STREAMFUNCTION INT_TIDE_DISSIPATION"
)
_LOG = re.compile(r"ocean\.stats.*|.*\.out|MOM_parameter_doc\..*|available_diags.*|CPU_stats|exitcode")


class MOM6Setup(Setup):
    reads_a_map = True
    coefficients = ("gm",)

    @cached_property
    def _parameters(self) -> Parameters:
        return Parameters(self.folder)

    @property
    def has_settings_files(self) -> bool:
        return bool(self._parameters)

    def _number(self, name: str, default: float = 0.0) -> Setting:
        source = f"{name} in MOM_input" if name in self._parameters else f"the default of {name}"
        return Setting(self._parameters.number(name, default), source)

    def obstacles(self) -> Iterator[str]:
        if self._parameters.number("OBC_NUMBER_OF_SEGMENTS"):
            yield "it has open boundaries (OBC_NUMBER_OF_SEGMENTS)"

    def varying_kappa(self) -> Iterator[str]:
        given = self._parameters
        yield from filter(given.number, ["KHTH_SLOPE_CFF"])
        yield from filter(given.flag, ["RESOLN_SCALED_KHTH", "DEPTH_SCALED_KHTH", "KHTH_USE_EBT_STRUCT"])
        if given.flag("USE_MEKE") and (given.number("MEKE_KHTH_FAC") or given.flag("MEKE_GEOMETRIC")):
            yield "USE_MEKE"

    def left_out(self) -> Iterator[str]:
        return filter(self._parameters.flag, _LEFT_OUT.split())

    def settings(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        if not given:
            return {}
        found = {
            "kappa_gm": self._kappa(geometry),
            "taper": Setting("mom6", "MOM6's own"),
            "max_slope": self._number("KHTH_SLOPE_MAX", 0.01),
            "time_step": self._number("DT_THERM" if "DT_THERM" in given else "DT"),
            "advection": Setting("third-order", "MOM6's upwind schemes"),
            "vertical_diffusivity": self._number("KD"),
        }
        if cap := given.number("KHTH_MAX"):
            found["kappa_cap"] = Setting(cap, "KHTH_MAX in MOM_input")
        # src/tracer/MOM_tracer_hor_diff.F90
        mixing, none = self._number("KHTR"), Setting(0.0, "USE_NEUTRAL_DIFFUSION in MOM_input")
        neutral = given.flag("USE_NEUTRAL_DIFFUSION")
        found["kappa_redi"], found["horizontal_diffusivity"] = (mixing, none) if neutral else (none, mixing)
        return found | self._momentum(geometry) | self._restoring(geometry)

    def _kappa(self, geometry: Geometry) -> Setting:
        given = self._parameters
        if not given.flag("THICKNESSDIFFUSE"):
            return Setting(0.0, "THICKNESSDIFFUSE in MOM_input")
        kappa = self._number("KHTH")
        if given.flag("READ_KHTH"):
            path = self._inputs / given.text("KHTH_FILE", "khth.nc")
            kappa = Setting(_read_map(path, given.text("KHTH_VARIABLE", "khth"), geometry), path.name)
        capped = np.minimum(kappa.value, given.number("KHTH_MAX") or np.inf)
        return Setting(np.maximum(capped, given.number("KHTH_MIN")), kappa.source)

    def _momentum(self, geometry: Geometry) -> dict[str, Setting]:
        given = self._parameters
        found = {
            "no_slip": Setting(given.flag("NOSLIP"), "NOSLIP in MOM_input"),
            "vertical_viscosity": self._number("KV"),
        }
        for name, used, key, power in (  # src/parameterizations/lateral/MOM_hor_visc.F90
            ("viscosity", given.flag("LAPLACIAN"), "KH", 1),
            ("biharmonic_viscosity", given.flag("BIHARMONIC", True), "AH", 3),
        ):
            value = np.maximum(given.number(key), given.number(f"{key}_VEL_SCALE") * geometry.spacing**power)
            found[name] = Setting(value if used else 0.0, f"{key} and {key}_VEL_SCALE in MOM_input")

        # src/parameterizations/vertical/MOM_set_viscosity.F90
        drag = given.number("CDRAG", 0.003) if given.flag("BOTTOMDRAGLAW", True) else 0.0
        found["bottom_drag"] = Setting(
            drag * given.number("DRAG_BG_VEL"), "CDRAG and DRAG_BG_VEL in MOM_input"
        )
        found["quadratic_drag"] = Setting(0.0 if given.flag("LINEAR_DRAG") else drag, "CDRAG in MOM_input")

        return found | self.rotation(geometry.spherical)

    def rotation(self, spherical: bool) -> dict[str, Setting]:
        """src/initialization/MOM_shared_initialization.F90."""
        given = self._parameters
        kind = given.text("ROTATION", "2omegasinlat")
        if given and kind == "2omegasinlat":
            return {"rotation_rate": self._number("OMEGA", 7.2921e-5)}
        if kind not in ("beta", "betaplane"):
            return {}
        metres = {"k": 1e3, "m": 1.0}.get(given.text("AXIS_UNITS", "degrees")[:1], 111.2e3)
        origin = given.number("BETA") * given.number("BETA_LAT_REF") * metres
        return {"f0": Setting(given.number("F_0") - origin, "F_0 in MOM_input"), "beta": self._number("BETA")}

    def _restoring(self, geometry: Geometry) -> dict[str, Setting]:
        """FLUXCONST is in m/day: config_src/drivers/solo_driver/MOM_surface_forcing.F90."""
        given, found = self._parameters, {}
        for name, key in (("sst_restoring", "FLUXCONST_T"), ("sss_restoring", "FLUXCONST_S")):
            piston = given.number(key, given.number("FLUXCONST")) / 86400
            if given.flag("RESTOREBUOY") and piston:
                found[name] = Setting(geometry.thickness[0].item() / piston, "FLUXCONST in MOM_input")
            elif given.text("BUOY_CONFIG").lower() in ("zero", "none"):
                found[name] = Setting(0.0, "BUOY_CONFIG in MOM_input")

        path = self._inputs / given.text(
            "SPONGE_DAMPING_FILE"
        )  # src/initialization/MOM_state_initialization.F90
        if not given.flag("SPONGE"):
            sponge = Setting(0.0, "SPONGE in MOM_input")
        elif given.text("SPONGE_CONFIG", "file") == "file" and path.is_file():
            sponge = Setting(_read_map(path, given.text("SPONGE_IDAMP_VAR", "Idamp"), geometry), path.name)
        else:
            sponge = Setting(None, "SPONGE is on in MOM_input, and its rates are not in the folder")
        return found | {"temperature_sponge": sponge, "salinity_sponge": sponge}

    @property
    def _inputs(self) -> Path:
        assert self.folder is not None
        return self.folder / self._parameters.text("INPUTDIR", ".")

    def is_output(self, path: Path) -> bool:
        assert self.folder is not None
        if len(path.parts) > 1:
            return path.parts[0] == "RESTART"
        written = any(_is_of(path, name) for name in _diagnostics(self.folder))
        return written or super().is_output(path) or bool(_LOG.fullmatch(path.name))

    def prepare(self, folder: Path, kappa: Mapping[str, Coefficient]) -> None:
        if self.folder is None or not self._parameters:
            raise InputError("to start a new run, MOM6's folder must have its MOM_input.")
        last = parameter_files(self.folder)[-1].relative_to(self.folder)
        if not (folder / last).resolve().is_relative_to(folder.resolve()):
            raise InputError(f"the last parameter file, {last}, must be in the run's folder. Copy it there.")

        copy_inputs(self.folder, folder, self.is_output)
        (folder / "RESTART").mkdir(exist_ok=True)
        settings, inputs = dict(READ_KHTH), Path(self._parameters.text("INPUTDIR", "."))
        if inputs.is_absolute() or ".." in inputs.parts:  # which other runs share, so κ stays in this folder
            shared = (self.folder / inputs).resolve()
            settings["INPUTDIR"] = _quoted(shared)
            settings["KHTH_FILE"] = _quoted(os.path.relpath(folder.resolve() / "khth.nc", shared))
            inputs = Path()
        (folder / inputs).mkdir(parents=True, exist_ok=True)
        write_khth(kappa["gm"], replaceable(folder / inputs / "khth.nc"))
        text = overridden((self.folder / last).read_text("latin-1"), settings)
        replaceable(folder / last).write_text(text, "latin-1")


def write_khth(field: Coefficient, path: Path) -> None:
    values = field.column_mean()
    variables = {"khth": xr.Variable(("y", "x"), values, {"units": "m2 s-1"})}
    for name, size in zip("yx", values.shape, strict=True):
        variables[name] = xr.Variable(name, np.arange(1.0, size + 1), {"cartesian_axis": name.upper()})
    write_netcdf(for_fortran(variables), path)


def mean_files(folder: Path) -> list[Path]:
    """The static files of diag_table, and those with the time-mean temperature and flow on its own layers."""
    wanted = {"thetao", "temp", "contemp", "bigthetao", "uo", "u", "umo", "uh", "so", "salt", "thkcello", "h"}
    names = [
        name
        for name, fields in _diagnostics(folder).items()
        if any(field == "wet" or (field in wanted and averaged) for field, averaged in fields)
    ]
    return [path for path in sorted(folder.glob("*.nc")) if any(_is_of(path, name) for name in names)]


def _diagnostics(folder: Path) -> dict[str, list[tuple[str, bool]]]:
    """For each file of FMS's diag_table, its fields on the model's own layers, and which are time means."""
    table = folder / "diag_table"
    lines = read_text(table).splitlines() if table.is_file() else []
    files: dict[str, list[tuple[str, bool]]] = {}
    for row in csv.reader(
        (line.strip() for line in lines if not line.lstrip().startswith("#")), skipinitialspace=True
    ):
        if len(row) >= 6 and not re.fullmatch(r"-?\d+", row[1].strip()):
            fields = files.setdefault(row[3].strip(), [])
            if row[0].strip() == "ocean_model":
                fields.append(
                    (row[1].strip(), row[5].strip().lower() in ("mean", "avg", "average", ".true."))
                )
    return files


def _is_of(path: Path, name: str) -> bool:
    """FMS puts a date before the name of a file, or in place of each %4yr and its like."""
    return bool(re.fullmatch(rf"(\d+\.)?{re.escape(name.partition('%')[0])}[_\d]*\.nc(\.\d+)?", path.name))


def _read_map(path: Path, name: str, geometry: Geometry) -> Array:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False) as file:
            values = file[name].to_numpy().squeeze()
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"cannot read {name} from {path}, which MOM_input names. Copy it from the run."
        ) from error
    if values.shape != geometry.y.shape:
        raise InputError(f"{name} in {path} has the shape {values.shape}, and the grid {geometry.y.shape}.")
    return values


def _quoted(path: Path | str) -> str:
    if re.search(r'["\n!]', str(path)):
        raise InputError(f"MOM6 cannot read the path {path} from a parameter file. Choose a plainer one.")
    return f'"{path}"'

"""The files of a run of NEMO: which it reads, which it writes, and how to lay out another like it."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..._support.errors import InputError
from ..._support.files import edit_text, read_text
from ..._support.netcdf import write_netcdf
from ..._support.types import Array
from ..coefficient import Coefficient, for_fortran
from ..namelists import read_groups, read_namelist, spelling
from ..quoted import texts, with_setting
from ..run_folder import digest
from ..setup import Setup

_NOT_OF_THE_EXPERIMENT = (
    r"nn_a(ei|ht)_ijk_t|ln_ldfeiv"  # which set κ
    r"|cn_exp|nn_(it000|itend|stock\w*|write|istate|chunksz)|cn_\w+_out(dir)?|ln_meshmask"
)
_GROUP_OF = {"rn_Ue": "namtra_eiv", "rn_Ud": "namtra_ldf", "rn_avt0": "namzdf"}
_OUTPUT = re.compile(
    r"(ocean|timing)\.output.*|run\.stat.*|time\.step|output\.(namelist|abort|init).*|timing_\w+\.(sh|nc)"
    r"|layout\.(dat|nc)|communication_report\.txt|xios_(client|server).*"
)
_MESHES = "mesh_mask*.nc", "mask*.nc mesh_hgr*.nc mesh_zgr*.nc", "domain_cfg_out*.nc", "domain_cfg*.nc"


class NemoNamelists:
    """namelist_cfg overrules namelist_ref, key by key. It is false if there is no namelist_cfg."""

    def __init__(self, folder: Path | None) -> None:
        paths = [folder / name for name in ("namelist_cfg", "namelist_ref")] if folder else []
        self.paths = [path for path in paths if path.is_file() and paths[0].is_file()]
        self._asked: set[tuple[str, str]] = set()

    def __bool__(self) -> bool:
        return bool(self.paths)

    def get(self, group: str, key: str, default: Any) -> Any:
        """Read a setting. ``default`` is that of version 5's cfgs/SHARED/namelist_ref, and sets its type."""
        self._asked.add((group, key.lower()))
        for path in self.paths:
            if (value := read_namelist(path, group).get(key.lower())) is not None:
                kinds = (int, float) if type(default) in (int, float, type(None)) else (type(default),)
                if type(value) not in kinds:
                    raise InputError(f"{key} in {path} is {value!r:.60}, which is not of its type.")
                return value
        return default

    def unread(self, group: str) -> Iterator[str]:
        """Name each switch that is on, and each key that namelist_cfg sets, unless it was looked up."""
        seen = {key for own, key in self._asked if own == group}
        for path in self.paths:
            for key, value in read_namelist(path, group).items():
                if key not in seen and value and (value is True or path == self.paths[0]):
                    yield spelling(path, key)
                seen.add(key)

    @property
    def experiment(self) -> str:
        return self.get("namrun", "cn_exp", "").strip()


def mean_files(folder: Path, grids: str = "TUV") -> list[Path]:
    """Return the means on those grids, which are named after the experiment, and one grid."""
    given = NemoNamelists(folder)
    pairs = (pair for file in folder.glob("file_def*.xml") for pair in texts(read_text(file)))
    places = {folder, *(folder / Path(name).parent for key, name in pairs if key == "name")}
    pattern = rf"{re.escape(given.experiment)}.*_grid_?[{grids}](_\d+(-\d+)?)*\.nc"
    means = sorted(
        path for place in places for path in place.glob("*.nc") if re.fullmatch(pattern, path.name)
    )
    own = given.get("namcfg", "cn_domcfg", "domain_cfg").strip().removesuffix(".nc")
    meshes = [*map(str.split, _MESHES), [f"{own}.nc"]]
    found = ([sorted((folder / name).parent.glob(Path(name).name)) for name in names] for names in meshes)
    grid = next(([path for paths in each for path in paths] for each in found if all(each)), [])
    return [*means, *grid] if means and (given or grid) else []


def as_cells(east: Array, north: Array) -> Array:
    """Give each cell the mean of its four faces."""
    west = np.concatenate([east[..., :1], east[..., :-1]], axis=-1)
    south = np.concatenate([north[..., :1, :], north[..., :-1, :]], axis=-2)
    return (west + east + south + north) / 4


def write_field(field: Coefficient, scheme: str, folder: Path) -> tuple[Path, str, dict[str, str]]:
    """Write κ at the U and V points, under fixed names: src/OCE/LDF/ldftra.F90.

    Return the file, and the group and the settings that make the model read it.
    """
    rank = 2 if field.flat else 3
    stem, names, group = "eddy_induced_velocity", ("aeiu", "aeiv"), "namtra_eiv"
    settings = {"ln_ldfeiv": ".true.", "nn_aei_ijk_t": f"-{rank}0"}
    if scheme == "redi":
        stem, names, group = "eddy_diffusivity", (f"ahtu_{rank}D", f"ahtv_{rank}D"), "namtra_ldf"
        settings = {"nn_aht_ijk_t": f"-{rank}0"}
    dims = ("time_counter", *("z", "y", "x")[-rank:])
    variables = {
        name: xr.Variable(dims, values[:1] if field.flat else values[None], {"units": "m2 s-1"})
        for name, values in zip(names, field.on_faces(), strict=True)
    }
    write_netcdf(for_fortran(variables, record=dims[0]), path := folder / f"{stem}_{rank}D.nc")
    return path, group, settings


class NemoFolder(Setup):
    @cached_property
    def _given(self) -> NemoNamelists:
        return NemoNamelists(self.folder)

    @property
    def has_settings_files(self) -> bool:
        """Tell whether the namelists are ones that we know. Version 3 chooses its schemes as it is built."""
        return bool(self._given) and self._given.get("nameos", "nn_eos", None) is None

    def experiment(self) -> dict[str, str]:
        found = {}
        for path in reversed(self._given.paths):
            for group, settings in read_groups(path).items():
                for key, value in settings.items():
                    if group not in ("nammpp", "namctl") and not re.fullmatch(_NOT_OF_THE_EXPERIMENT, key):
                        found[f"{key} in &{group}"] = self._content(value)
        return found

    def _content(self, value: object) -> str:
        """Identify a setting's value, which may be the stem of the names of input files."""
        if isinstance(value, list):
            return " ".join(map(self._content, value))
        if not isinstance(value, str):
            return str(float(value) if type(value) is int else value)
        if not re.fullmatch(r"[\w.-]{3,}", name := value.strip()):
            return Path(name).name
        files = self.folder.glob(f"{glob.escape(name.removesuffix('.nc'))}*.nc") if self.folder else ()
        inputs = (path for path in files if path.is_file() and not self.is_output(Path(path.name)))
        return f"{name} {digest(inputs)}"

    @property
    def _restart_files(self) -> list[Path] | None:
        """List the files that the run restarts from, as src/OCE/IOM/restart.F90 names them."""
        get = partial(self._given.get, "namrun")
        if not (self.folder and get("ln_rstart", False)):
            return None
        stem = glob.escape(get("cn_ocerst_in", "restart").strip().removesuffix(".nc"))
        paths = (self.folder / get("cn_ocerst_indir", ".").strip()).glob(f"{stem}*.nc")
        return [path for path in paths if re.search(rf"{stem}(_\d+)?\.nc$", path.name)]

    def initial_state(self) -> str:
        if (files := self._restart_files) == []:
            raise InputError(f"the run in {self.folder} starts from a restart that is not there. Restore it.")
        return "" if files is None else digest(files)

    def as_read(self, coefficient: str, field: Coefficient) -> Array:
        return as_cells(*field.on_faces())

    def lines_for(self, constants: Mapping[str, float]) -> str:
        lines = (f"under &{_GROUP_OF[key]}:\n   {key} = {value:.6e}" for key, value in constants.items())
        return "\n".join(f"In namelist_cfg, {line}" for line in lines)

    def _give(self, folder: Path, kappa: Mapping[str, Coefficient], constants: Mapping[str, float]) -> None:
        if not self.has_settings_files:
            return
        changes = [(_GROUP_OF[key], key, f"{value:.6e}") for key, value in constants.items()]
        for scheme, field in kappa.items():
            _, group, settings = write_field(field, scheme, folder)
            changes += [(group, *setting) for setting in settings.items()]
        for group, key, value in changes:
            edit_text(folder / "namelist_cfg", partial(with_setting, group=group, key=key, value=value))

    def _files_with_paths(self) -> list[str]:
        paths = [*self.folder.glob("namelist*"), *self.folder.glob("*.xml")] if self.folder else []
        return [path.name for path in paths if path.is_file()]

    def _output_names(self) -> dict[str, bool]:
        assert self.folder is not None
        pairs = (pair for file in self._files_with_paths() for pair in texts(read_text(self.folder / file)))
        written = ((key, name) for key, name in pairs if re.fullmatch(r"cn_(exp|\w+_out(dir)?)|name", key))
        return {name: key.endswith("dir") for key, name in written}

    def is_output(self, path: Path) -> bool:
        assert self.folder is not None
        if self.folder / path in (self._restart_files or ()):
            return False
        name = re.escape(self._given.experiment)
        is_named = re.fullmatch(rf"{name}_(\d{{8}}_\w+|\d+[a-z]+_\d{{8,}}_\d{{8,}}_.+)\.nc", path.name)
        is_mesh = re.fullmatch(r"mesh_mask(_\d+)?\.nc", path.name) and self._given.get(
            "namdom", "ln_meshmask", False
        )
        return super().is_output(path) or bool(is_named or is_mesh or _OUTPUT.fullmatch(path.name))

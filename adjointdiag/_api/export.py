from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Literal

import xarray as xr

from .. import _models
from .._export.field import for_scheme, prepare
from .._export.tuned import tuned_fields
from .._models.catalogue import Catalogue
from .._reading import Data, ReadOptions, Source, open_grid
from .._results.opening import as_any_result, is_of_tuning, recorded
from .._support.errors import InputError
from .._support.files import located
from .._support.terminal import printable
from .._support.types import PathLike

MODELS = tuple(model.name for model in _models.every() if model.reads_kappa)


def export(
    result: xr.Dataset | PathLike,
    to: Literal["mitgcm", "nemo", "mom6"],
    output: PathLike,
    *,
    grid: Data | None = None,
    coefficient: Literal["gm", "redi"] | None = None,
    force: bool = False,
    reading: ReadOptions | None = None,
) -> Path:
    """Write κ as the file that a model reads, and print the settings that make the model read it.

    The values lie at the model's own points. They are finite everywhere, land included, and never negative.

    Args:
        result: What ``invert`` or ``tune`` gave or wrote.
        to: The model.
        output: A folder. The file has the name that the model expects.
        grid: The model's grid files, to interpolate onto. By default κ stays on the result's own grid.
        coefficient: Whether the model is to use κ for Gent and McWilliams' scheme, or to mix tracers.
            By default it is the first, or whatever was tuned.
        force: Export a level that did not converge, or a tracer's κ as GM's. Temperature's needs no
            force while ``coefficient`` is left out, but draws a warning.
        reading: What the files of ``grid`` do not say for themselves.

    Returns:
        The file. If both coefficients were tuned, two are written, and this is GM's.
    """
    return export_to(result, to, output, grid, coefficient, coefficient, force, reading)


def export_to(
    result: xr.Dataset | PathLike,
    to: str,
    output: PathLike,
    grid: Data | None,
    if_tuned: str | None,
    if_fitted: str | None,
    force: bool,
    reading: ReadOptions | None,
) -> Path:
    """With the coefficient for each kind of result, since their defaults differ."""
    if str(to).lower() not in MODELS:
        raise InputError(f"κ can be exported to {', '.join(MODELS)}, not to {to!r}.")
    if if_tuned not in ("gm", "redi", None):
        raise InputError(f"coefficient must be gm or redi, not {if_tuned!r}.")
    if not located(output).is_dir() and (
        located(output).exists() or located(output).suffix in (".bin", ".nc")
    ):
        raise InputError(
            f"the output {output} is a file. Give a folder, in which the model's file is written."
        )
    result, model = as_any_result(result, kappa_only=True), _models.named(to.lower())
    if is_of_tuning(result):
        if grid is not None:
            raise InputError("a tuned κ belongs to the grid on which it was tuned. Leave out --grid.")
        fields, notes = tuned_fields(result, model, if_tuned, force=force)
    else:
        with nullcontext() if grid is None else open_grid(grid, reading) as source:
            field, notes = prepare(result, source, force=force, as_map=model.setup.reads_a_map)
            field = replace(field, bits=_bits(model, result, source, located(output)))
        fields, notes = {if_fitted or "gm": field}, notes + for_scheme(result, if_fitted, force=force)
    written = [model.write_kappa(field, scheme, located(output)) for scheme, field in fields.items()]
    for path, settings in written:
        print(printable("\n\n".join([f"Wrote {path}", "\n".join(notes), settings])))
    return written[0][0]


def _bits(model: _models.Model, result: xr.Dataset, grid: Source | None, output: Path) -> int:
    """As the model's set-up reads them: that beside the grid, in the output, or that κ was fitted onto."""
    onto = recorded(result).get("onto")
    paths = [*(grid.paths if grid else ()), output, *map(Path, onto if isinstance(onto, list) else ())]
    folders = dict.fromkeys(path.parent if path.is_file() else path for path in paths)
    setups = (model.setup(Catalogue([], []), ()).moved_to(folder) for folder in folders)
    return next((setup.bits for setup in setups if setup.has_settings_files), 32)

from pathlib import Path
from typing import Literal

import xarray as xr

from .. import _models
from .._errors import InputError
from .._export.field import prepare
from .._files import located
from .._reading import Data, ReadOptions, open_grid
from .._results.dataset import as_result
from .._terminal import printable
from .._types import PathLike

MODELS = tuple(model.name for model in _models.every() if model.reads_kappa)


def export(
    result: xr.Dataset | PathLike,
    to: Literal["mitgcm", "nemo", "mom6"],
    output: PathLike,
    *,
    grid: Data | None = None,
    coefficient: Literal["gm", "redi"] = "gm",
    force: bool = False,
    reading: ReadOptions | None = None,
) -> Path:
    """Write κ as the file that a model reads, and print the settings that make the model read it.

    The values lie at the model's own points. They are finite everywhere, land included, and never negative.

    Args:
        result: What ``invert`` gave or wrote.
        to: The model.
        output: A folder. The file has the name that the model expects.
        grid: The model's grid files, to interpolate onto. By default κ stays on the result's own grid.
        coefficient: Whether the model is to use κ for Gent and McWilliams' scheme, or to mix tracers.
        force: Export a level that did not converge.
        reading: What the files of ``grid`` do not say for themselves.

    Returns:
        The file.
    """
    if str(to).lower() not in MODELS:
        raise InputError(f"κ can be exported to {', '.join(MODELS)}, not to {to!r}.")
    if coefficient not in ("gm", "redi"):
        raise InputError(f"coefficient must be gm or redi, not {coefficient!r}.")
    if not located(output).is_dir() and (
        located(output).exists() or located(output).suffix in (".bin", ".nc")
    ):
        raise InputError(
            f"the output {output} is a file. Give a folder, in which the model's file is written."
        )
    result = as_result(result, kappa_only=True)
    if grid is None:
        field, notes = prepare(result, None, force=force)
    else:
        with open_grid(grid, reading) as source:
            field, notes = prepare(result, source, force=force)
    if coefficient == "gm" and "interface" not in result.dims:
        notes.append(
            "This κ mixes a tracer along the levels. It serves for GM if that tracer sets the density; "
            "otherwise add --coefficient redi, or fit with --closure gm."
        )
    path, settings = _models.named(to.lower()).write_kappa(field, coefficient, located(output))
    print(printable("\n\n".join([f"Wrote {path}", "\n".join(notes), settings])))
    return path

import filecmp
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory
from typing import Literal

import xarray as xr

from .. import _models
from .._input.files import Data
from .._input.ocean import open_grid
from .._input.options import ReadOptions
from .._models.coefficient import coefficient_named
from .._results.export.field import Remarks, prepare, review_scheme
from .._results.export.tuned import tuned_fields
from .._results.opening import as_result, is_of_tuning, recorded
from .._support.errors import InputError
from .._support.files import atomic, located
from .._support.terminal import printable
from .._support.types import PathLike

MODELS = tuple(model.name for model in _models.every() if model.reads_kappa)

_FORCE = "--force overrules all of this."


def export(
    result: xr.Dataset | PathLike,
    to: Literal["mitgcm", "nemo", "mom6"],
    output: PathLike | None = None,
    *,
    grid: Data | None = None,
    coefficient: Literal["gm", "redi", "vertical"] | None = None,
    force: bool = False,
    reading: ReadOptions | None = None,
) -> Path | None:
    """Write κ as the file that a model reads, and print the settings that make the model read it.

    The values lie at the model's own points. They are finite everywhere, land included, and never negative.

    Args:
        result: What ``invert`` or ``tune`` gave or wrote.
        to: The model.
        output: A folder. The file has the name that the model expects. Tuned constants need none.
        grid: The model's grid files, to interpolate onto. By default κ stays on the result's own grid.
        coefficient: Whether the model is to use κ for Gent and McWilliams' scheme, or to mix tracers.
            By default it is the first, or whatever was tuned.
        force: Write a κ that is flagged or unfit for its use, and replace a file that holds another κ.
        reading: What the files of ``grid`` do not say for themselves.

    Returns:
        The file. If several coefficients were tuned, each has one, and this is the first. If only
        constants were, there is none.
    """
    folder = located(output or ".")
    if str(to).lower() not in MODELS:
        raise InputError(f"κ can be exported to {', '.join(MODELS)}, not to {to!r}.")
    coefficient_named(coefficient or "gm")
    if not folder.is_dir() and (folder.exists() or folder.suffix in (".bin", ".nc")):
        raise InputError(
            f"the output {output} is a file. Give a folder, in which the model's file is written."
        )
    result, model, remarks = as_result(result, kappa_only=True), _models.named(to.lower()), Remarks()
    if is_of_tuning(result):
        if grid is not None:
            raise InputError("a tuned κ belongs to the grid on which it was tuned. Leave out --grid.")
        fields = tuned_fields(result, model, coefficient, remarks)
    elif coefficient == "vertical":
        raise InputError("invert measures a lateral κ, so it cannot be exported as the vertical diffusivity.")
    else:
        with nullcontext() if grid is None else open_grid(grid, reading) as ocean:
            field = prepare(result, ocean, remarks, as_map=model.setup.reads_a_map)
            fields = {coefficient or "gm": replace(field, bits=_bits(model, result, ocean, folder))}
        review_scheme(result, coefficient or "gm", remarks)

    if fields and output is None:
        raise InputError("κ is written as a file, so add -o FOLDER.")

    with TemporaryDirectory() as drafts:
        written = dict(model.write_kappa(field, scheme, Path(drafts)) for scheme, field in fields.items())
        new = [draft for draft in written if not _holds(folder / draft.name, draft)]
        for path in filter(Path.exists, (folder / draft.name for draft in new)):
            remarks.objections.append(f"{path} holds another κ, which a run may have used.")
        if remarks.objections and not force:
            raise InputError("\n".join(["nothing was written.", *remarks.objections, _FORCE]))
        for draft in new:
            with atomic(folder / draft.name) as copy:
                copyfile(draft, copy)
    notes = [*(f"Overruled by --force: {line}" for line in remarks.objections), *remarks.notes]
    for draft, settings in written.items():
        print(printable("\n\n".join([f"Wrote {folder / draft.name}", "\n".join(notes), settings])))
    if "lines" in result.attrs:
        print(printable("\n\n".join(["\n".join(notes)] * (not written) + [result.attrs["lines"]])))
    return next((folder / draft.name for draft in written), None)


def _holds(path: Path, draft: Path) -> bool:
    return path.is_file() and filecmp.cmp(path, draft, shallow=False)


def _bits(model: _models.Model, result: xr.Dataset, grid: xr.Dataset | None, output: Path) -> int:
    """Return the precision that the model reads, from a set-up beside the grid or in the output."""
    onto = recorded(result).get("onto")
    paths = [*(() if grid is None else grid.encoding["output"].encoding["paths"]), output]
    paths += map(Path, onto if isinstance(onto, list) else ())
    folders = dict.fromkeys(path.parent if path.is_file() else path for path in paths)
    setups = (model.setup(xr.Dataset(), ()).moved_to(folder) for folder in folders)
    return next((setup.bits for setup in setups if setup.has_settings_files), 32)

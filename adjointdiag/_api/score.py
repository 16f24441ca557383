import os
from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr

from .._errors import InputError
from .._files import check_writable, write_netcdf
from .._fitting import observe
from .._mesh.coarsening import Coarsening
from .._mesh.triangulation import Triangulation
from .._reading import Data, ReadOptions, Source, in_si, open_source
from .._results import dataset
from .._types import Array, PathLike


def score(
    data: Data,
    kappa: float | xr.DataArray | xr.Dataset | PathLike,
    *,
    gm: bool = False,
    layers: Sequence[int] | int | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
) -> xr.Dataset:
    """How well a given κ reproduces the data's force function. Nothing is optimised.

    Args:
        data: Time means, as for ``invert``.
        kappa: A number in m² s⁻¹, a field on the data's grid, or a result or file that holds ``kappa``.
            A coarsened result is scored on its own coarse grid.
        gm: Take κ as a GM coefficient. That is assumed if it has the dimension ``interface``.
        layers: Counted from 1; by default those that κ has.

    Returns:
        ``relative_error`` for each layer, with ``force_function`` and ``force_function_fit``.
    """
    with open_source(data, reading) as source:
        if output is not None:
            check_writable(
                output, [*source.paths, *([kappa] if isinstance(kappa, str | os.PathLike) else [])]
            )
        given = _Given(kappa, source)
        gm = gm or given.dimension == "interface"
        indices = observe.chosen_layers(source, given.layers if layers is None and not gm else layers, gm)
        observe.require(source, gm)
        pieces: list[dataset.Piece] = []
        dry = None
        for index in [None] if gm else indices:
            try:
                observations = observe.observations(source, index, given.coarsening)
            except observe.NothingToSolveError as error:
                pieces.append({})
                dry = error
                continue
            levels = enumerate(observations.levels, start=index or 0)
            fits = observations.fit([given.on_triangles(k, level.mesh, gm) for k, level in levels])
            pieces.append(
                {
                    "force_function": observations.layer_maps(observations.targets),
                    "force_function_fit": observations.layer_maps(fits),
                    "relative_error": observations.errors(fits),
                }
            )
        if dry is not None and not any(pieces):
            raise dry
        result = dataset.build(
            "score", dataset.stack(pieces), source, given.coarsening, indices, on_interfaces=gm
        )
    result = result.drop_vars("interface", errors="ignore")
    if output is not None:
        write_netcdf(result, output)
    return result


class _Given:
    """A κ in any of the forms that ``score`` takes."""

    def __init__(self, kappa: float | xr.DataArray | xr.Dataset | PathLike, source: Source) -> None:
        self.coarsening, self.dimension = Coarsening(source.grid, 1), None
        self.layers: list[int] | None = None
        self._number, self._source = None, source
        if isinstance(kappa, Real):
            self._number = float(kappa)
            if not np.isfinite(self._number):
                raise InputError(f"κ must be finite, not {kappa}.")
            return
        if isinstance(kappa, xr.DataArray):
            kappa = kappa.to_dataset(name="kappa")
        self._data = kappa if isinstance(kappa, xr.Dataset) else dataset.load(kappa)  # type: ignore[arg-type]
        if "kappa" not in self._data:
            raise InputError(f"there is no variable kappa to score, only {', '.join(map(str, self._data))}.")
        for name in ("layer", "interface"):
            if name in self._data.coords and self._data[name].ndim == 0:  # one level, picked from a result
                self._data = self._data.expand_dims(name)

        field = self._data["kappa"]
        rows, columns = source.locate(field)
        self.coarsening = Coarsening(
            source.grid, int(max(np.diff(rows[:2]).max(), np.diff(columns[:2]).max()))
        )
        if not (
            np.array_equal(rows, self.coarsening.rows) and np.array_equal(columns, self.coarsening.columns)
        ):
            raise InputError(
                f"κ does not cover the grid of {source.name}. If it is for a region, give --region."
            )
        self._frame = source.frame(rows, columns)
        horizontal = self._frame.wrap(np.zeros(self.coarsening.grid.shape), ()).dims
        others = [dim for dim in field.dims if dim not in horizontal]
        if len(others) > 1:
            raise InputError(f"κ has the dimensions {field.dims}; it may have one beside {horizontal}.")
        self.dimension = others[0] if others else None
        if self.dimension == "layer" and self._numbered:
            solved = field.notnull().any(horizontal) | (self._data.get("status") == "dry")
            self.layers = field["layer"][solved].values.tolist()

    @property
    def _numbered(self) -> bool:
        """Whether the levels carry our own numbers. A user's may be depths, or count from 0."""
        coordinate = self._data.coords.get(self.dimension)
        return coordinate is not None and coordinate.attrs.get("long_name") in dataset.NUMBERINGS.values()

    def on_triangles(self, index: int, mesh: Triangulation, gm: bool) -> Array:
        if self._number is not None:
            return np.full((1, len(mesh.areas)), self._number)
        level, name = self._level(index, gm), f"{'interface' if gm else 'layer'} {index + 1}"
        values = mesh.as_field(in_si(level["kappa"], self._frame.unwrap(level["kappa"]), "m2 s-1"))
        if missing := np.count_nonzero(~np.isfinite(values)):
            raise InputError(f"κ is missing at {missing} wet nodes of {name}. Is it for the same coast?")
        # A result keeps the exact means of a κ that is not linear between nodes. An edit outdates them.
        if "kappa_triangle" in level:
            change = abs(float(level["kappa"].sum() - level["kappa_checksum"]))
            if change <= 1e-11 * np.abs(values).sum():
                return mesh.from_triangle_maps(self._frame.unwrap(level["kappa_triangle"]))
        return (mesh.average @ values)[None]

    def _level(self, index: int, gm: bool) -> xr.Dataset:
        if self.dimension is None:
            return self._data
        if self._numbered:
            if index + 1 not in self._data[self.dimension] or gm != (self.dimension == "interface"):
                raise InputError(f"κ has no {'interface' if gm else 'layer'} {index + 1}.")
            return self._data.sel({self.dimension: index + 1})
        count = self._source.layer_count - gm
        if self._data.sizes[self.dimension] != count:
            raise InputError(
                f"κ has {self._data.sizes[self.dimension]} levels along {self.dimension}, not {count}."
            )
        return self._data.isel({self.dimension: index})

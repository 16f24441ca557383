"""Put a κ that a user has, in any of the forms that ``score`` takes, on the data's mesh and levels."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from ..._grid.vertical import VerticalAxis, is_label, is_numbering, is_same_label
from ..._input.dimensions import is_vertical
from ..._input.options import ReadOptions
from ..._input.scales import in_si
from ..._results.kappa import NAMES, ModelFile, check_size, read_kappa
from ..._results.placed import upright
from ..._results.tensors import COMPONENTS
from ..._solve.mesh.coarsening import Sampling
from ..._solve.mesh.mesh import Mesh
from ..._support.errors import InputError
from ..._support.types import Array
from ..fluxes.base import EddyFlux
from ..fluxes.choice import eddy_flux
from ..fluxes.discretisation import Triangles

_FILL_VALUES = (-999.0, -9999.0, -99999.0)  # too near real diffusivities to stand out from them


def to_score(
    given: object, reading: ReadOptions | None
) -> tuple[float | xr.Dataset | ModelFile, ReadOptions | None]:
    """Open κ by what ``reading`` says of the role kappa, and return the rest of ``reading`` with it."""
    names, units = NAMES[:1], None
    if isinstance(reading, ReadOptions):
        variables, labels = dict(reading.variables), dict(reading.units)
        names = (str(variables.pop("kappa", "kappa")),)
        units = labels.pop("kappa", None) or labels.pop(names[0], None)
        reading = replace(reading, variables=variables, units=labels)
    kappa = read_kappa(given, names, or_only_map=False)
    if isinstance(kappa, np.ndarray):
        if kappa.ndim:
            raise InputError("κ must be a number, a DataArray, a result or a file, and not a bare array.")
        check_size(abs(float(kappa)), "κ")
        label = xr.DataArray(name="κ", attrs={"units": units or "m2 s-1"})
        return float(in_si(label, kappa[None], "m2 s-1")[0]), reading
    if units and isinstance(kappa, xr.Dataset):
        kappa = kappa.assign(kappa=kappa["kappa"].assign_attrs(units=units))
    return kappa, reading


def _as_the_model_uses_it(read: ModelFile, ocean: xr.Dataset, flux: EddyFlux) -> xr.Dataset:
    """Put a model's input on the points of ``flux``.

    On an interface, a model takes the mean of two levels.
    """
    like = upright(flux.frame(ocean).wrap(np.zeros(flux.grid.shape(ocean))))
    values = read((ocean.vertical.count, *like.shape))
    if values.ndim == 2:
        return like.copy(data=values).to_dataset(name="kappa")
    values = values[np.argsort(ocean.vertical.numbers)]
    if flux.kappa_dimension == "interface":
        values = (values[1:] + values[:-1]) / 2
    return xr.DataArray(values, like.coords, ("level", *like.dims)).to_dataset(name="kappa")


class GivenKappa:
    def __init__(
        self, kappa: float | xr.Dataset | ModelFile, ocean: xr.Dataset, gm: bool, **how: Any
    ) -> None:
        """Pair a κ with the data. ``how`` holds the arguments of :func:`eddy_flux`."""
        if callable(kappa):
            kappa = _as_the_model_uses_it(kappa, ocean, eddy_flux(ocean, gm=gm, **how))
        self._kappa, self._ocean = kappa, ocean
        self._dimension: str | None = None
        if not isinstance(kappa, xr.Dataset):
            self.flux = eddy_flux(ocean, gm=gm, **how)
            return

        gm = gm or "interface" in kappa["kappa"].coords or "interface" in kappa["kappa"].dims
        flux = eddy_flux(ocean, gm=gm, **how)
        if how["onto"] is None:
            stride = kappa["kappa"].attrs.get("coarsen", 1) if flux.grid.boundary == "no-flux" else None
            flux, kappa = _on_its_own_points(flux, kappa, ocean, stride)
        self.flux, self._frame = flux, flux.frame(ocean)

        self._kappa = kappa = _with_levels(kappa, self._frame.dims, bool(ocean.vertical.labels))
        levels = [str(dim) for dim in kappa["kappa"].dims if dim not in self._frame.dims]
        if len(levels) > 1:
            raise InputError(f"κ has the dimensions {levels} beside x and y, and only one can be the levels.")
        if levels:
            self._dimension, self._places = levels[0], places(kappa, levels[0], ocean, gm)
        if "kappa_xx" in kappa["kappa"].attrs.get("ancillary_variables", "") and "kappa_xx" not in kappa:
            ocean.notes.warn(
                "This κ is only half the trace of a tensor. To score the tensor, give the whole result."
            )

    def levels(self) -> list[int] | None:
        """List the data's levels that κ has values for, counted from 1; None for all."""
        kappa = self._kappa
        if self._dimension is None or self.flux.couples_levels or not isinstance(kappa, xr.Dataset):
            return None
        solved = kappa["kappa"].notnull().any(self._frame.dims) | (kappa.get("status") == "dry")
        if levels := [
            self._ocean.vertical.number(k, self.flux.kappa_dimension)
            for k, place in enumerate(self._places)
            if place is not None and solved[place]
        ]:
            return levels
        raise InputError(f"no level of κ along {self._dimension} is a layer of {self._ocean.name}.")

    def at_quadrature(self, index: int, mesh: Mesh) -> Array:
        """Return the κ of that level or interface, as the mesh's loads take it."""
        if not isinstance(self._kappa, xr.Dataset):
            return mesh.at_quadrature(self._kappa * mesh.active[None])
        level = self._kappa
        name = f"{self.flux.kappa_dimension} {self._ocean.vertical.number(index, self.flux.kappa_dimension)}"
        if self._dimension is not None:
            if self._places[index] is None:
                raise InputError(f"κ has no {name} of {self._ocean.name}.")
            level = level.isel({self._dimension: self._places[index]})
        if "status" in level and level["status"].item() == "not converged":
            self._ocean.notes.warn(f"The κ of {name} is from a solve that did not converge.")

        values = self._values(level, "kappa", mesh, name)
        # A result may keep more of κ than its values at the points. An edit of those outdates the rest.
        slack = 1e-11 * np.abs(values).sum()
        if "kappa_triangle" in level and abs(float(level["kappa"].sum() - level["kappa_checksum"])) <= slack:
            kappa_at_quadrature = mesh.from_quadrature_maps(self._frame.unwrap(level["kappa_triangle"]))
            if kappa_at_quadrature is not None and np.isfinite(kappa_at_quadrature).all():
                return kappa_at_quadrature
        if all(part in level for part in COMPONENTS):
            tensor = np.array([self._values(level, part, mesh, name) for part in COMPONENTS])
            if np.abs((tensor[0] + tensor[3]) / 2 - values).sum() <= 1e6 * slack:
                return mesh.at_quadrature(tensor)
            self._ocean.notes.warn(
                f"kappa is no longer half the tensor's trace in {name}, and is scored alone."
            )
        return mesh.at_quadrature(values[None])

    def _values(self, level: xr.Dataset, variable: str, mesh: Mesh, name: str) -> Array:
        stored = self._frame.unwrap(level[variable])
        if "status" not in level:
            stored = np.where(np.isin(stored, _FILL_VALUES), np.nan, stored)
        values = mesh.as_field(in_si(level[variable], stored, "m2 s-1"))
        if missing := np.count_nonzero(~np.isfinite(values)):
            raise InputError(
                f"κ is missing at {missing} wet nodes of {name}. Is it for the same coast, and the same "
                "--boundary?"
            )
        check_size(float(np.median(abs(values[mesh.active]))), f"the typical κ of {name}")
        return values


def _on_its_own_points(
    flux: EddyFlux, kappa: xr.Dataset, ocean: xr.Dataset, stride: int | None
) -> tuple[EddyFlux, xr.Dataset]:
    """Put the flux on κ's points. Blocks of cells have a known ``stride``, and nodes show theirs."""
    if stride is not None and stride != 1:
        return replace(flux, coarsen=int(stride)), kappa
    if ocean.options.region:  # whose mesh has triangles of its own
        cropped = ocean.plane.frame.crop(kappa)
        kappa = (
            cropped if cropped.sizes == kappa.sizes else cropped.drop_vars("kappa_triangle", errors="ignore")
        )
    rows, columns = ocean.plane.frame.locate(kappa["kappa"])
    found = int(max(np.diff(rows[:2]).max(), np.diff(columns[:2]).max()))
    sampling = Sampling(ocean.plane.grid, found)
    if not (np.array_equal(rows, sampling.rows) and np.array_equal(columns, sampling.columns)):
        raise InputError(f"κ does not cover the grid of {ocean.name}. If it is for a region, give --region.")
    # Every k-th node is the Dirichlet boundary's way to be coarse.
    return (flux if found == 1 else replace(flux, grid=Triangles(), coarsen=found)), kappa


def _with_levels(data: xr.Dataset, horizontal: tuple[str, str], labelled: bool) -> xr.Dataset:
    """Give κ its levels. A single one keeps an axis if it is labelled, and otherwise serves for all."""
    others = [dim for dim in data["kappa"].dims if dim not in horizontal]
    data = data.squeeze([dim for dim in others if data.sizes[dim] == 1])
    if data["kappa"].ndim > 2:
        return data
    scalars = {str(name): own.variable for name, own in data.coords.items() if own.ndim == 0}
    names: list[str] = [
        own for own in ("interface", "layer") if own in scalars and is_numbering(scalars[own])
    ]
    names += [name for name, own in scalars.items() if labelled and is_vertical(name, own) and is_label(own)]
    if not names:
        return data
    beside = {name: own.set_dims(names[0]) for name, own in scalars.items() if name != names[0]}
    return data.expand_dims(names[0]).assign_coords(beside)


def places(kappa: xr.Dataset, dimension: str, ocean: xr.Dataset, gm: bool) -> list[int | None]:
    """Find each of the data's layers or interfaces in κ: by label if both have one, or by position."""
    count, wanted = ocean.vertical.count - gm, ocean.vertical.labels
    numbered = is_numbering(kappa[dimension])
    if numbered and gm != (dimension == "interface"):
        return [None for _ in range(count)]
    own = VerticalAxis.each_along(kappa, "layer" if numbered else dimension)
    if wanted and own and not gm:
        return _layers(own, ocean)
    if wanted and own and numbered:
        return _beside(own[0], wanted, kappa[dimension].values.tolist())
    if wanted and gm and (depths := VerticalAxis.each_along(kappa, dimension)):
        return _interfaces(depths, wanted)

    size, labelled = kappa.sizes[dimension], ocean.vertical if wanted else next(iter(own), None)
    numbers = [int(number) for number in kappa[dimension]] if numbered else list(range(1, size + 1))
    complete = sorted(numbers) == list(range(1, count + 1))
    if labelled and labelled.labels_are_indices:
        raise InputError(
            f"only {'the data have' if wanted else 'κ has'} levels that are numbered "
            f"{', '.join(f'{value:g}' for value in labelled.labels)}, so they cannot be paired safely. Keep "
            "all the levels and choose with --layer, or give both the same vertical coordinate."
        )
    if not complete and (labelled or not numbered or max(numbers) > count):
        raise InputError(
            f"κ has {size} levels along {dimension}, which cannot be paired with the {count} of "
            f"{ocean.name}. Give both the same levels, or their depths as a coordinate."
        )
    own_numbers = (ocean.vertical.number(k, "interface" if gm else "layer") for k in range(count))
    return [numbers.index(number) if number in numbers else None for number in own_numbers]


def _layers(own: list[VerticalAxis], ocean: xr.Dataset) -> list[int | None]:
    wanted = ocean.vertical.labels
    found = min(([_find(axis, label) for label in wanted] for axis in own), key=_missing)
    if 0 < (paired := len(found) - _missing(found)) < min(len(found), own[0].count):
        ocean.notes.warn(
            f"κ and the data have only {paired} of their depths in common, and only those are scored."
        )
    return found


def _beside(own: VerticalAxis, wanted: list[Any], numbers: list[int]) -> list[int | None]:
    """Pair the interfaces with these numbers by the labels of the layers beside them."""
    sides = [[_find(own, label) for label in pair] for pair in pairwise(wanted)]
    below = [max(a, b) if a is not None and b is not None and abs(a - b) == 1 else None for a, b in sides]
    return [numbers.index(number) if number in numbers else None for number in below]


def _interfaces(own: list[VerticalAxis], wanted: list[Any]) -> list[int | None]:
    """Pair interfaces by the interfaces' own depths."""
    if isinstance(own[0].labels[0], str) or isinstance(wanted[0], str):
        raise InputError("the interfaces of κ cannot be placed by text. Give depths, or drop the coordinate.")
    return min(([_between(axis, *sorted(pair)) for pair in pairwise(wanted)] for axis in own), key=_missing)


def _find(axis: VerticalAxis, label: Any) -> int | None:
    return next((k for k, own in enumerate(axis.labels) if is_same_label(own, label)), None)


def _between(axis: VerticalAxis, low: float, high: float) -> int | None:
    return next((k for k, own in enumerate(axis.labels) if low < own < high), None)


def _missing(found: list[int | None]) -> int:
    return found.count(None)

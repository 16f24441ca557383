"""A κ that a user already has, in any of the forms that ``score`` takes, put on the data's mesh."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..._grid.vertical import is_label, is_numbering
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
from ..fluxes import EddyFlux, eddy_flux
from ..fluxes.discretisation import Triangles
from .pairing import places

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
            raise InputError(
                "κ must be a number, a DataArray, a result or a file. An array has no coordinates."
            )
        check_size(abs(float(kappa)), "κ")
        return float(
            in_si(xr.DataArray(name="κ", attrs={"units": units or "m2 s-1"}), kappa[None], "m2 s-1")[0]
        ), reading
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
        """``how`` goes to :func:`eddy_flux`."""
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
        """Those of the data that κ has values for, counted from 1; None for all."""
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
        """The κ of that level or interface, as the mesh's loads take it."""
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
                f"kappa is no longer half the trace of the tensor in {name}, so it is scored alone."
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
    """Blocks of cells have a known ``stride``. That of nodes is found from where they lie."""
    if stride is not None and stride != 1:
        return replace(flux, coarsen=int(stride)), kappa
    if ocean.options.region:  # whose mesh has triangles of its own
        cropped = ocean.plane.frame.crop(kappa)
        kappa = (
            cropped if cropped.sizes == kappa.sizes else cropped.drop_vars("kappa_triangle", errors="ignore")
        )
    rows, columns = ocean.plane.frame.locate(kappa["kappa"])
    sampling = Sampling(
        ocean.plane.grid, found := int(max(np.diff(rows[:2]).max(), np.diff(columns[:2]).max()))
    )
    if not (np.array_equal(rows, sampling.rows) and np.array_equal(columns, sampling.columns)):
        raise InputError(f"κ does not cover the grid of {ocean.name}. If it is for a region, give --region.")
    # Every k-th node is the Dirichlet boundary's way to be coarse.
    return (flux if found == 1 else replace(flux, grid=Triangles(), coarsen=found)), kappa


def _with_levels(data: xr.Dataset, horizontal: tuple[str, str], labelled: bool) -> xr.Dataset:
    """A single level keeps an axis if it can say which level it is. Any other serves for them all."""
    others = [dim for dim in data["kappa"].dims if dim not in horizontal]
    data = data.squeeze([dim for dim in others if data.sizes[dim] == 1])
    if data["kappa"].ndim > 2:
        return data
    scalars = {str(name): values for name, values in data.coords.items() if values.ndim == 0}
    names: list[str] = [
        name for name in ("interface", "layer") if name in scalars and is_numbering(scalars[name])
    ]
    if labelled:
        names += [
            name
            for name, values in scalars.items()
            if is_vertical(name, values.variable) and is_label(values.variable)
        ]
    if not names:
        return data
    beside = {
        name: values.variable.set_dims(names[0]) for name, values in scalars.items() if name != names[0]
    }
    return data.expand_dims(names[0]).assign_coords(beside)

"""Check each record as it is read. Damage that passed for land, or for eddies, would give a wrong κ.

There are three rules here, and `pairing` has the fourth, on kelvin against °C:

1. Values lie in the range that sea water can have, and none is an undeclared fill value.
2. What one record has, every record has.
3. No record has stripes of zeros, where other records or the mean flow show that there should be none.
"""

import numpy as np
import xarray as xr

from .._grid.stencils import AXES, X, Y
from .._models import Form
from .._support.errors import InputError
from .._support.notes import flag
from .._support.types import Array, Arrays
from .faces import SIZES, lies_on_faces
from .misreading import level_name, review_mean
from .vocabulary import FILL, FLOW, ROLES, SQUARES, STREAM, TOTAL_FLUX

_FASTEST, _DEEPEST = 10.0, 12e3
_CELSIUS, _KELVIN = (-5.0, 60.0), (268.0, 333.0)
_RANGES = {
    **dict.fromkeys(FLOW, (-_FASTEST, _FASTEST)),
    **dict.fromkeys((*SQUARES, "eddy_energy"), (-(_FASTEST**2), _FASTEST**2)),
    **dict.fromkeys(STREAM, (-1e4, 1e4)),
    **dict.fromkeys(SIZES[:3], (-_DEEPEST, _DEEPEST)),
    **dict.fromkeys(SIZES[3:6], (0.0, 5.0)),
}
"""What sea water can be, in SI."""
_ABSURD = 100  # times the range: a value within that may be an idealised model's, and is only doubted
_FEW = 0.02  # of the water, which cells that fall dry may be
_CUSTOMARY = 99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768, 1e10, 1e15
"""Fill values of either sign that people use."""
_REMEDY = "Copy or write that file again, or leave it out."
_UNCHECKED = ("mask", "some_tracer", "open_edge", "face_mask_x", "face_mask_y", "thickness", "coupling")


class Review:
    """Watches the records of some levels go by. Arrays are (z, y, x)."""

    def __init__(self, ocean: xr.Dataset, snapshots: bool) -> None:
        self._snapshots = snapshots
        self._ocean, self._seams, self._origins = ocean, ocean.plane.seams, ocean.origins
        self._is_seawater = ocean.quantity.endswith(("temperature", "salinity"))
        self.peaks: Arrays = {}
        """The largest size of each role in any record; NaN where none has a value."""
        self._gaps: dict[str, list[tuple[int, Array]]] = {}
        self._stripes: dict[str, list[tuple[int, Array]]] = {}
        self._grid_water: Array = np.array(True)

    def water(self, values: Arrays) -> Array:
        """Find where the mask, the grid and the tracer all say that there is water."""
        water = np.ones((self._ocean.sizes["z"], *self._ocean.plane.shape), bool)
        tracer = values.get("q", values.get("some_tracer"))
        if (mask := values.get("mask")) is not None:
            water &= mask > 0 if np.fmax.reduce(mask, axis=None) <= 1 else abs(mask) > 0
            if "q" in values and water.any() and (own := abs(values["q"]) > 0).any() and not own[water].any():
                raise InputError(
                    f"the tracer has values only where {self._origins['mask'].name} marks land, so the mask "
                    "seems to be inverted. Save one that is 1 where wet, under the name mask."
                )
        if "cell_fraction" in values:
            water &= values["cell_fraction"] > 0
        self._grid_water = water
        return water if tracer is None else water & np.isfinite(tracer)

    def add(self, record: int, values: Arrays, wet: Array) -> None:
        masks = {(False, False): wet}
        for role in values.keys() & self._origins.keys():
            own, origin = values[role], self._origins[role]
            if role in self.peaks and "time" not in self._ocean.variables[role].dims:
                continue
            size = abs(own)
            self.peaks[role] = np.fmax(self.peaks[role], size, out=size) if role in self.peaks else size
            if role in _UNCHECKED:
                continue
            if origin.on_faces not in masks:
                masks[origin.on_faces] = self._on_its_points(role, wet)
            where = masks[origin.on_faces]
            if origin.vertical == "interface":
                where = where & _has_water_below(wet)
            self._check_range(role, record, own, where)
            if "time" in self._ocean.variables[role].dims:
                missing = np.isnan(own) & (
                    self._grid_water & self._ocean.plane.usable if role == "q" else where
                )
                self._gaps.setdefault(role, []).append((record, np.packbits(missing)))
                if self._cannot_vanish(role) and (zeros := _in_runs(where & (own == 0))).any():
                    self._stripes.setdefault(role, []).append((record, np.packbits(zeros)))
        if {"q", *TOTAL_FLUX, *FLOW} <= values.keys() and lies_on_faces(self._ocean, TOTAL_FLUX):
            self._check_totals(record, values, wet)

    def conclude(self, mean: xr.Dataset) -> None:
        for role in self._gaps:
            self._check_gaps(role, mean.variables["wet"].values)
        for role in self._stripes:
            self._check_stripes(role, mean.variables["wet"].values)
        self._review_land()
        review_mean(self._ocean, mean, self.peaks)

    def _on_its_points(self, role: str, wet: Array) -> Array:
        for axis in (X, Y):
            wet = self._seams.between(wet, axis) if self._origins[role].on_faces[axis] else wet
        return wet

    def _cannot_vanish(self, role: str) -> bool:
        is_of_tracer = role == "q" or str(ROLES[role].unit).startswith("q ")
        may = ROLES[role].metric or role == "eddy_energy" or self._origins[role].conversion.step
        return not may and (self._is_seawater or not is_of_tracer)

    def _check_range(self, role: str, record: int, values: Array, where: Array) -> None:
        origin = self._origins[role]
        extremes = np.array([ends.reduce(values, None) for ends in (np.fmin, np.fmax)])
        limits = self._limits(role, extremes)
        is_customary = _is_customary(extremes / origin.conversion.factor)
        if limits and limits[0] <= extremes[0] <= extremes[1] <= limits[1] and not is_customary:
            return  # without the cost of picking out the sea
        if not (at_sea := values[where & ~np.isnan(values)]).size:
            return
        extremes = np.array([at_sea.min(), at_sea.max()])
        for extreme, stored in zip(extremes, extremes / origin.conversion.factor, strict=True):
            if _is_customary(stored) and FILL not in self._ocean.options.variables:
                rest = at_sea[at_sea != extreme]
                if abs(rest - extreme).min() > np.ptp(rest) > 0 if rest.size else stored < 0:
                    raise InputError(
                        f"in {self._file(role, record)}, {origin.name} is exactly {stored:g} at "
                        f"{at_sea.size - rest.size} points, far from its other values. If that marks land, "
                        f"add {flag('var', FILL, f'{stored:g}')}; if it is real, --var {FILL}=none."
                    )
        if not (limits := self._limits(role, at_sea)) or limits[0] <= extremes[0] <= extremes[1] <= limits[1]:
            return
        if (strange := where & ((values < limits[0]) | (values > limits[1])) & (values != 0)).any():
            worst = values[strange][np.argmax(abs(values[strange] - sum(limits) / 2))]
            what = f"reaches {worst / origin.conversion.factor:.3g} {origin.units}".strip()
            remedy = f"No sea water does. Check the file, or add --units {origin.name}=…."
            if np.ptp(values[strange]) == 0 and strange.sum() > 1:
                remedy = (
                    f"If that marks land, add {flag('var', FILL, f'{worst / origin.conversion.factor:g}')}."
                )
            is_absurd = abs(worst) > _ABSURD * limits[1]
            self._report(role, record, strange, f"{what}, and is out of range", remedy, refuse=is_absurd)

    def _limits(self, role: str, at_sea: Array) -> tuple[float, float] | None:
        ocean, tracer = self._ocean, None
        if self._snapshots:  # their mean is checked when it is fitted
            return None
        if ocean.quantity.endswith("temperature") and ocean.tracer_units == "K":
            tracer = _KELVIN if role != "q" or np.mean(at_sea > 150) > 0.5 else _CELSIUS
        elif ocean.quantity.endswith("salinity") and "q" in self._origins and self._origins["q"].units:
            tracer = 0.0, 70.0 * self._origins["q"].conversion.factor  # whether it is labelled 1 or 1e-3
        limits = tracer if role == "q" else _RANGES.get(role)
        if tracer and ROLES[role].unit == "q m s-1":
            limits = -_FASTEST * tracer[1], _FASTEST * tracer[1]
        if limits is None or self._origins[role].form is not Form.TRANSPORT:
            return limits
        area = np.nanmax(ocean.plane.cell_grid.width) * (1.0 if role in STREAM else _DEEPEST)
        return limits[0] * area, limits[1] * area

    def _worst(self, found: list[tuple[int, Array]], counted: Array) -> tuple[int, Array]:
        """Return the record that has most of its points among those ``counted``, and those points."""
        packed = np.packbits(counted)
        record, bits = max(found, key=lambda pair: np.unpackbits((own := pair[1] & packed)[own > 0]).sum())
        return record, np.unpackbits(bits & packed, count=counted.size).reshape(counted.shape).astype(bool)

    def _check_gaps(self, role: str, wet: Array) -> None:
        present, moves = ~np.isnan(self.peaks[role]), self._ocean.vertical.moves
        record, lost = self._worst(self._gaps[role], present)
        if not lost.any():
            return
        is_much = (lost.sum(axis=(1, 2)) > _FEW * (present & self._grid_water).sum(axis=(1, 2))).any()
        water = self._on_its_points(role, self._grid_water & self._ocean.plane.usable)
        is_empty = lost.sum() == (present & water).sum()
        # On moving levels, layers outcrop and cells fall dry.
        is_much &= not self._ocean.attrs.get("is_observed")  # as under the winter's ice
        refuse = is_empty or (not moves and (is_much or (role == "q" and bool(self._grid_of_land()))))
        remedy = f"Other records have them. {'They count as land. ' * (role == 'q' and not refuse)}{_REMEDY}"
        # A face without a flux counts as open, and a gap in a target does not count.
        is_harmless = role != "q" or moves or self._ocean.as_state
        self._report(role, record, lost, "is missing", remedy, refuse=refuse, harmless=is_harmless)

    def _check_stripes(self, role: str, wet: Array) -> None:
        """Report runs of zeros. Those of rounding are scattered, or lie where the field is tiny."""
        peak, where = self.peaks[role], self._on_its_points(role, wet) | (role == "q")
        record, zeros = self._worst(self._stripes[role], peak > _FEW * np.nanmean(peak[where]))
        share = 0.9 if self._ocean.vertical.moves else 0.3 if role in STREAM else 0.0
        if (zeros.sum(axis=(1, 2)) > np.maximum(share * where.sum(axis=(1, 2)), 3)).any():
            refuse = not (self._snapshots or self._ocean.vertical.moves)
            self._report(
                role, record, zeros, "is exactly zero", f"Other records are not. {_REMEDY}", refuse=refuse
            )

    def _check_totals(self, record: int, values: Arrays, wet: Array) -> None:
        """Report a total flux that is zero or missing where the flow and the tracer are not."""
        for total, flow, axis in zip(TOTAL_FLUX, FLOW, (X, Y), strict=True):
            given = values[total]
            where = self._seams.between(wet, axis) & self._inner() & (abs(values[flow]) > 0)
            no_tracer = self._seams.between(values["q"] == 0, axis) & self._is_seawater
            if not (where & ((given == 0) | np.isnan(given) | no_tracer)).any():
                continue
            carried = abs(values[flow] * self._seams.mean(values["q"], axis))
            large = where & (carried > _FEW * np.nanmean(carried[where]))
            zeros = (_in_runs(where & (given == 0)) & large) | (where & no_tracer & (abs(given) > 0))
            missing = large & np.isnan(given)
            if ((zeros | missing).sum(axis=(1, 2)) > np.maximum(3, 1e-4 * where.sum(axis=(1, 2)))).any():
                names = [self._origins[role].name for role in (flow, "q")]
                is_zero = zeros.sum() > missing.sum()
                remedy = (
                    f"There only it, or only the tracer, is {'zero' if is_zero else 'missing'}. That is "
                    f"damage, as along the edges of processors. {_REMEDY}"
                )
                what = f"does not go with {' and '.join(names)}"  # a face without a flux only counts as open
                self._report(total, record, zeros | missing, what, remedy, refuse=is_zero, harmless=True)

    def _inner(self) -> Array:
        """Find the faces away from the grid's edges, where models keep their boundary conditions."""
        inner = np.zeros(self._ocean.plane.shape, bool)
        inner[tuple(slice(None) if wraps else slice(2, -2) for wraps in self._seams.periodic)] = True
        return inner

    def _grid_of_land(self) -> str:
        """Name the variable that says, level by level, where the water is; none if only the tracer does."""
        origins = (self._origins[role] for role in ("cell_fraction", "mask") if role in self.peaks)
        own = self._origins["q"].name
        return next((each.name for each in origins if each.vertical and each.is_map and each.name != own), "")

    def _review_land(self) -> None:
        """Hold the tracer and the flow against the land of the model's grid."""
        ocean, peaks = self._ocean, self.peaks
        if "q" in peaks and (grid := self._grid_of_land()):
            water = self._grid_water & ocean.plane.usable
            remedy = f"They are points that {grid} says are water."
            if not ocean.vertical.moves and (lost := water & np.isnan(peaks["q"])).any():
                as_land = f"{remedy} They count as land. {_REMEDY}"
                self._report("q", 0, lost, "is missing", as_land, harmless=ocean.as_state)
            zeros = water & (peaks["q"] == 0)
            if self._is_seawater and zeros.sum() > 3 and (peaks["q"][water] > 0).any():
                self._report("q", 0, zeros, "is exactly zero", f"{remedy} {_REMEDY}", harmless=ocean.as_state)
        if not (ocean.run.has_own_grid and "u" in peaks and lies_on_faces(ocean, FLOW)):
            return
        for flow, (direction, axis) in zip(FLOW, AXES.items(), strict=True):
            moving = (peaks[flow] > 0) & self._inner() & self._seams.between(ocean.plane.usable, axis)
            opened = {f"face_width_{direction}": ocean.plane.cell_grid.width[int(axis == Y)] > 0}
            if (role := f"face_fraction_{direction}") in peaks:
                opened[role] = peaks[role] > 0
            if "cell_fraction" in peaks:
                opened["cell_fraction"] = self._seams.between(peaks["cell_fraction"] > 0, axis)
            for role in opened.keys() & self._origins.keys():
                if (closed := moving & ~opened[role]).sum() > 3:
                    remedy = "They count as walls. If they are not, copy the grid's files again."
                    self._report(
                        role, 0, closed, f"closes the faces that {self._origins[flow].name} crosses", remedy
                    )

    def _file(self, role: str, record: int) -> str:
        times = self._origins[role].times
        return times.locate(int(self._ocean.variables["record"][record]) if times.count > 1 else 0)

    def _report(
        self,
        role: str,
        record: int,
        points: Array,
        what: str,
        remedy: str,
        refuse: bool = False,
        harmless: bool = False,
    ) -> None:
        """Say what is wrong at these points. What is neither refused nor ``harmless`` flags the result."""
        level, name = int(points.sum(axis=(1, 2)).argmax()), self._origins[role].name
        place = f"{level_name(self._ocean, level)} of {self._file(role, record)}"
        text = f"{place}, {name} {what} at {points[level].sum()} points. {remedy}"
        if refuse:
            raise InputError(f"in {text}")
        self._ocean.notes.warn(f"In {text}", topic=f"records of {name}", doubt=not harmless)


def _has_water_below(wet: Array) -> Array:
    """Flag the cells above water. The level under the last is unread, and is taken to be wet."""
    return np.concatenate([wet[1:], wet[-1:]])


def _in_runs(points: Array) -> Array:
    """Keep those of the points that are among three or more in a line."""
    kept, thirds = np.zeros_like(points), np.s_[:-2, 1:-1, 2:]
    for axis in (-1, -2) if points.any() else ():
        given, found = points.swapaxes(axis, 0), kept.swapaxes(axis, 0)
        runs = given[:-2] & given[1:-1] & given[2:]
        for third in thirds:
            found[third] |= runs
    return kept


def _is_customary(values: Array) -> bool:
    return bool(np.isclose(abs(values)[..., None], _CUSTOMARY, rtol=1e-7).any())

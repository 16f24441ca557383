"""The means that a run leaves, laid out as the inversion reads them."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._support.types import Array
from .averages import INTERFACE_FIELDS
from .configuration import DAY, Gyre
from .state import State, provenance

# Units, description, and the bits of the significand that a compact file keeps. The inversion takes the
# gradients of q and ψ, which may be tiny beside their values, but integrates the fluxes.
FIELDS = {
    "q": ("s-1", "mean potential vorticity", 20),
    "psi": ("m2 s-1", "mean stream function", 15),
    "flux_x": ("m s-2", "eastward eddy PV flux", 10),
    "flux_y": ("m s-2", "northward eddy PV flux", 10),
    "eddy_energy": ("m2 s-2", "kinetic plus potential eddy energy", 8),
    "stress_x": ("m2 s-2", "interfacial eddy buoyancy flux R", 10),
    "stress_y": ("m2 s-2", "interfacial eddy buoyancy flux S", 10),
    "q_snapshot": ("s-1", "potential vorticity at the end of the run", 11),
}


def coordinates(gyre: Gyre) -> dict[str, tuple[str, Array, dict[str, str]]]:
    layers = np.arange(1, len(gyre.thickness) + 1)
    return {
        "layer": ("layer", layers, {}),
        "y": ("y", gyre.nodes, {"units": "m", "long_name": "northward distance"}),
        "x": ("x", gyre.nodes, {"units": "m", "long_name": "eastward distance"}),
        "interface": ("interface", layers[:-1] + 0.5, {}),
    }


def stratification(gyre: Gyre) -> dict[str, tuple[str, Array, dict[str, str]]]:
    return {
        name: (dimension, np.array(numbers), {"units": units, "long_name": description})
        for name, dimension, numbers, units, description in (
            ("thickness", "layer", gyre.thickness, "m", "layer thickness"),
            ("coupling", "interface", gyre.coupling, "m-1", "f0 squared over reduced gravity"),
        )
    }


def means(state: State, history: str, *, compact: bool) -> xr.Dataset:
    gyre, averages = state.model.gyre, state.averages
    durations = averages.counts * state.schedule.in_steps(gyre.time_step)[1] * gyre.time_step
    days, energy = np.reshape(state.energy, (-1, 2)).T
    dataset = xr.Dataset(
        coords=coordinates(gyre) | {"day": ("day", days, {"long_name": "days since the run began"})},
        attrs={
            "title": f"{gyre.name.capitalize()} double gyre, {gyre.spacing / 1e3:g} km, time means",
            **provenance("means", gyre, state.schedule),
            "history": history,
            "averaging_days": durations.sum() / DAY,
        },
    )
    for name, values in (averages.statistics() | {"q_snapshot": state.model.q}).items():
        dataset[name] = _variable(name, values, compact)
    dataset.update(stratification(gyre))
    description = "kinetic plus potential energy, mean over the basin"
    dataset["basin_energy"] = "day", np.array(energy), {"units": "m2 s-2", "long_name": description}
    if state.schedule.blocks:
        blocks = [averages.statistics(block) for block in range(state.schedule.blocks)]
        dataset["block_duration"] = "block", durations, {"units": "s", "long_name": "length of the block"}
        for name in blocks[0]:
            dataset[f"block_{name}"] = _variable(name, np.array([block[name] for block in blocks]), compact)
    return dataset


def round_to_bits(values: Array, bits: int) -> Array:
    """Round to single precision with so many ``bits`` after the leading one, which compresses well."""
    significand, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(significand, bits + 1)), exponent - bits - 1).astype(np.float32)


def _variable(name: str, values: Array, compact: bool) -> xr.Variable:
    units, description, bits = FIELDS[name]
    dimensions = ("block", "interface" if name in INTERFACE_FIELDS else "layer", "y", "x")[-values.ndim :]
    if "block" in dimensions:
        description += ", of each block of time"
    chunks = (1,) * (values.ndim - 2) + values.shape[-2:]
    return xr.Variable(
        dimensions,
        round_to_bits(values, bits) if compact else values.copy(),
        attrs={"units": units, "long_name": description},
        encoding={"zlib": True, "shuffle": True, "complevel": 9 if compact else 1, "chunksizes": chunks},
    )

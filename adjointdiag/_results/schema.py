"""What a result holds: the dimensions, units and meaning of each variable, and the versions that made it."""

import platform
import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple

from .._version import __version__

TUNING_FILES = "bias", "prediction", "sensitivity", "tuning"

MAP = ("y", "x")
LEVEL = ("level",)
"""The dimension along which κ lies: ``layer``, or for GM ``interface``."""
TRACERS = ("level", "tracer")
LAYER = ("target", "tracer")
"""Force functions lie along ``layer``, or for GM on a primitive-equation model along ``interface``."""
PARAMETER = "parameter_"
"""Begins the name of each control that is a number."""
LARGEST_KAPPA = 1e8
"""m²/s: a thousand times the largest that has been measured."""
KAPPA, XI, PSI = "m2 s-1", "{xi}", "{psi}"
_LIBRARIES = "fenics-dolfin dolfin-adjoint pyadjoint-ad moola numpy scipy numba xarray netCDF4 xmitgcm gsw"


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str | None
    long_name: str


VARIABLES = {
    "kappa": Variable(LEVEL + MAP, KAPPA, "eddy diffusivity"),
    "xi": Variable(LEVEL + MAP, XI, "control of the closure"),
    "force_function": Variable(LAYER + MAP, PSI, "eddy force function"),
    "force_function_fit": Variable(LAYER + MAP, PSI, "force function of the closure"),
    "buoyancy_force_function": Variable(LAYER + MAP, "m2 s-2", "force function of the eddy buoyancy flux"),
    "mean_tracer": Variable(TRACERS + MAP, "{q}", "mean field that kappa mixes"),
    **{
        f"kappa_{ij}": Variable(LEVEL + MAP, KAPPA, f"component {ij} of the tensor")
        for ij in ("xx", "xy", "yx", "yy")
    },
    "kappa_major": Variable(LEVEL + MAP, KAPPA, "greater principal diffusivity"),
    "kappa_minor": Variable(LEVEL + MAP, KAPPA, "lesser principal diffusivity"),
    "major_axis": Variable(
        LEVEL + MAP, "degree", "direction of the greater, anticlockwise from the grid's x"
    ),
    "kappa_antisymmetric": Variable(LEVEL + MAP, KAPPA, "antisymmetric part of the tensor"),
    "gradient_spread": Variable(LEVEL + MAP, "1", "how far the gradients of the tracers are from parallel"),
    "mean_temperature": Variable(LEVEL + MAP, "degC", "mean temperature"),
    "taper": Variable(LEVEL + MAP, "1", "weight of the data, which is 0 where GM is not defined"),
    **{
        f"{kind}_transport_{direction}": Variable(
            (*TRACERS, direction), PSI, f"{kind} transport towards increasing {direction}"
        )
        for direction in "yx"
        for kind in ("eddy", "fitted")
    },
    "resolution_length": Variable(LEVEL + MAP, "m", "side of the square that holds one degree of freedom"),
    "eddy_energy": Variable(LEVEL + MAP, "m2 s-2", "eddy energy"),
    "kappa_triangle": Variable(
        (*LEVEL, "component", "triangle", *MAP), KAPPA, "mean diffusivity on each triangle"
    ),
    "kappa_checksum": Variable(LEVEL, KAPPA, "sum of kappa when kappa_triangle was made"),
    "jet": Variable(MAP, "m2 s-1", "top mean stream function less its value on the coast"),
    "cell_area": Variable(MAP, "m2", "area that the node stands for"),
    "kappa_mean": Variable(LEVEL, KAPPA, "mean diffusivity"),
    "kappa_energy_mean": Variable(LEVEL, KAPPA, "energy-weighted mean diffusivity"),
    "positivity": Variable(LEVEL, "1", "fraction of the area where kappa is not negative"),
    "energy_positivity": Variable(LEVEL, "1", "fraction of the energy where kappa is not negative"),
    "energy_correlation": Variable(LEVEL, "1", "L2 correlation of kappa with the eddy energy"),
    "xi_rms": Variable(LEVEL, XI, "root mean square of the control"),
    "resolution": Variable(LEVEL, "km", "side of the square that holds one degree of freedom, on average"),
    "free_parameters": Variable(LEVEL, "1", "this level's share of the numbers that the data fix"),
    "transport_share": Variable(
        TRACERS, "1", "share of the eddy flux down the mean gradient that kappa carries"
    ),
    "bulk_kappa": Variable(TRACERS, KAPPA, "constant diffusivity that would carry all of that flux"),
    "roughness": Variable(LEVEL, "1", "roughness that sets epsilon"),
    "kappa_roughness": Variable(LEVEL, "1", "roughness of kappa on this level"),
    "relative_error": Variable(LAYER, "1", "relative L2 error of the force function"),
    "test_error": Variable(LAYER, "1", "relative L2 error of the force function out of sample"),
    "flux_error": Variable(LAYER, "1", "relative error of the divergent flux"),
    "fold_error": Variable((*LAYER, "fold"), "1", "relative L2 error in each unseen time block"),
    "left_out_error": Variable(LAYER, "1", "relative L2 error for a tracer that was left out of the fit"),
    "left_out_flux_error": Variable(LAYER, "1", "the same in its divergent flux"),
    "pointwise_error": Variable(LAYER, "1", "left_out_error of the pointwise pseudo-inverse"),
    "pointwise_flux_error": Variable(LAYER, "1", "left_out_flux_error of the pointwise pseudo-inverse"),
    "plain_pointwise_error": Variable(LAYER, "1", "pointwise_error with no damping and no filter"),
    "plain_pointwise_flux_error": Variable(LAYER, "1", "pointwise_flux_error with no damping and no filter"),
    "sampling_noise": Variable(LAYER, "1", "relative standard error of the eddy force function"),
    "below_noise": Variable(LAYER, None, "whether the fit is closer than the sampling noise"),
    "converged": Variable(LEVEL, None, "whether a minimum was reached, at the smoothing asked for"),
    "status": Variable(LEVEL, None, "outcome"),
    "message": Variable(LEVEL, None, "what there is to know about this level"),
    "stop_reason": Variable(LEVEL, None, "why the optimiser stopped"),
    "epsilon": Variable(LEVEL, None, "weight of the regularisation, in the SI units of J"),
    "cost": Variable(LEVEL, None, "J at the end, in SI units"),
    "decrement": Variable(LEVEL, "1", "Newton decrement at the end"),
    "iterations": Variable(LEVEL, "1", "Newton steps, or runs of L-BFGS-B"),
    "evaluations": Variable(LEVEL, "1", "evaluations of J"),
    "hessian_actions": Variable(LEVEL, "1", "actions of the Hessian"),
    "factorisations": Variable(LEVEL, "1", "factorisations of the preconditioner"),
    "unsolved_nodes": Variable(LEVEL, "1", "wet nodes left without a value"),
    **{
        f"history_{name}": Variable((*LEVEL, "solve"), None, f"{name} of each solve")
        for name in ("epsilon", "roughness", "cost", "decrement", "iterations", "nodes")
    },
    **{
        f"sweep_{name}": Variable((*LEVEL, "trial"), None, f"{name.replace('_', ' ')} at each epsilon tried")
        for name in ("epsilon", "resolution", "roughness", "error", "test_error", "misfit", "penalty")
    },
}


def describe(name: str) -> Variable:
    """Look a variable up. The families ``xi_NAME``, ``parameter_NAME`` and ``*_standard_error`` are known."""
    if name in VARIABLES:
        return VARIABLES[name]
    if (base := name.removesuffix("_standard_error")) != name:
        return describe(base)._replace(long_name=f"standard error of the {describe(base).long_name}")
    if name.startswith(PARAMETER):
        control = name.removeprefix(PARAMETER)
        return Variable(LEVEL, f"{{xi_{control}}}", f"parameter {control} of the closure")
    return Variable(LEVEL + MAP, f"{{{name}}}", f"control {name.removeprefix('xi_')} of the closure")


def is_map(name: str) -> bool:
    return describe(name).dims[-2:] == MAP


@cache
def versions() -> dict[str, str]:
    found: dict[str, Any] = {"adjointdiag": __version__, "python": platform.python_version()}
    for name in _LIBRARIES.split():
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    if "dolfin" in sys.modules:
        found.setdefault("fenics-dolfin", sys.modules["dolfin"].__version__)
    return found

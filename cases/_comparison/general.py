"""The paper's section 2, its tables of parameters, and its abstract and conclusions."""

from collections.abc import Iterator

import numpy as np

from adjointdiag._gyre import preset

from . import measures
from .claims import NO_CORRELATION, Claim, Results, between, exceeds, show


def method(results: Results) -> Iterator[Claim]:
    before, after = results["local_diffusivity/original"], results["local_diffusivity/shifted"]
    local, fitted = (
        100 * (before[name] < -1e4).mean(measures.HORIZONTAL) for name in ("local_kappa", "kappa")
    )
    yield exceeds(
        "The local κ has wide regions of large negative values",
        "% of nodes below −10 000, local against fitted",
        local,
        fitted,
    )
    change = measures.relative_change(before.local_kappa, after.local_kappa)
    yield between("A rotational flux changes the local κ", "median change, %", change, low=10)
    yield between(
        "It leaves the fitted κ alone",
        "median change, %",
        measures.relative_change(before.kappa, after.kappa),
        high=0.01,
    )
    for name, stated in (("three-layer", [40, 23]), ("five-layer", [33, 17, 11, 10])):
        radii = preset(name).deformation_radii / 1e3
        yield Claim(
            f"The {name} deformation radii are {show(stated)} km",
            "to the nearest km",
            show(radii),
            radii.round().tolist() == stated,
        )


def conclusions(results: Results) -> Iterator[Claim]:
    """Where both gyres are listed, the three layers come before the five."""
    gen, pos = (
        [results[f"pv_diffusion/{gyre}_layer_{name}"] for gyre in ("three", "five")]
        for name in ("gen", "pos")
    )
    yield between(
        "PV: the mean κ is positive",
        "GEN mean, three layers then five",
        np.concatenate([r.kappa_mean for r in gen]),
        low=0,
    )
    yield between(
        "PV: so is the E-mean",
        "GEN E-mean, likewise",
        np.concatenate([r.kappa_energy_mean for r in gen]),
        low=0,
    )
    yield between(
        "PV: negative κ remains without rotational fluxes",
        "GEN positivity, likewise",
        np.concatenate([100 * r.positivity for r in gen]),
        high=90,
    )
    yield between(
        "PV: negative κ is common around the jet",
        "GEN positivity there, likewise",
        np.concatenate([measures.positive_in(r, "jet") for r in gen]),
        high=75,
    )
    yield between(
        "PV: κ correlates with E below the top layer",
        "GEN correlation, likewise",
        np.concatenate([r.energy_correlation[1:] for r in gen]),
        low=NO_CORRELATION,
    )
    pairs = list(zip(pos, gen, strict=True))
    yield between(
        "PV: forbidding negative κ raises the error",
        "POS error over GEN's, likewise",
        np.concatenate([p.relative_error / g.relative_error for p, g in pairs]),
        low=1,
    )
    yield between(
        "PV: it also raises the positive κ elsewhere",
        "POS over GEN where GEN > 0, likewise",
        np.concatenate([measures.mean_by_sign(p, g)[0] / measures.mean_by_sign(g, g)[0] for p, g in pairs]),
        low=1,
    )
    signed = results["smooth_buoyancy_mixing/five_layer_gen"]
    positive = results["buoyancy_mixing/five_layer_pos"]
    yield between(
        "GM, five layers: so it does there",
        "POS over GEN at 1100 where that is > 0",
        measures.mean_by_sign(positive, signed)[0] / measures.mean_by_sign(signed, signed)[0],
        low=1,
    )
    h1, l2 = (100 * results[f"norms/{name}"].relative_error for name in ("h1", "l2"))
    yield exceeds("The H¹₀ norm leaves a larger L2 error", "error, H¹₀ against L2", h1, l2)
    length, time = results["energy_closures/mixing_length"], results["energy_closures/time_scale"]
    yield between("The mixing length is 15 to 40 km", "rms ξ, three layers", length.xi_rms / 1e3, 15, 40)
    yield between("The time scale is 3 to 10 days", "rms ξ, three layers", time.xi_rms / 86400, 3, 10)
    yield between(
        "With E in the closure, κ is rougher than ξ",
        "their ratio, √E ξ then E ξ",
        [r.kappa_roughness / r.roughness for r in (length, time)],
        low=1,
    )

"""The paper's section 3. Arrays count levels from 0 here, and the table counts them from 1."""

from collections.abc import Iterator

from .._common import GYRES, Gyre
from . import measures
from .claims import NO_CORRELATION, WEAK_CORRELATION, Claim, Results, about, between, exceeds
from .measures import mean_in

LOW_WHERE_NEGATIVE = "POS is low where GEN is negative, high where it is positive"
BY_SIGN = "mean POS κ where GEN > 0, against where GEN < 0"


def pv_diffusion(results: Results, gyre: Gyre = GYRES["three_layer"]) -> Iterator[Claim]:
    gen, pos = results["pv_diffusion/three_layer_gen"], results["pv_diffusion/three_layer_pos"]
    mean = gen.kappa_mean.values
    weighted = gen.kappa_energy_mean.values
    error = 100 * gen.relative_error.values
    correlation, pos_error = gen.energy_correlation.values, 100 * pos.relative_error.values
    yield between("GEN, layer 1: both means are positive", "mean, E-mean", [mean[0], weighted[0]], low=0)
    yield between(
        "GEN, layer 1: almost no correlation with E",
        "correlation",
        correlation[0],
        -NO_CORRELATION,
        NO_CORRELATION,
    )
    yield exceeds("GEN, layer 1: the largest error", "error, against layers 2, 3", error[0], error[1:])
    yield about("GEN, layer 2: mean about 750", "mean", mean[1], 750)
    yield about("GEN, layer 2: E-mean about 1200", "E-mean", weighted[1], 1200)
    yield about("GEN, layer 2: positive over about 60 %", "positivity", 100 * gen.positivity[1], 60)
    yield between("GEN, layer 2: some correlation with E", "correlation", correlation[1], low=NO_CORRELATION)
    yield between("GEN, layer 2: error under 2 %", "error", error[1], high=2)
    yield between("GEN, layer 3: a negative mean", "mean", mean[2], high=0)
    yield exceeds("GEN, layer 3: a smaller E-mean", "E-mean, layer 2 against 3", weighted[1], weighted[2])
    yield between("GEN, layer 3: error under 1 %", "error", error[2], high=1)
    yield between(
        "The roughness is within 0.5 % of 7500",
        "GEN, then POS",
        [gen.roughness, pos.roughness],
        7462.5,
        7537.5,
    )
    yield between("GEN, layers 1, 2: negative in the east", "mean there", mean_in(gen, "east")[:2], high=0)
    yield exceeds(
        "GEN, layer 1: large in the west",
        "mean there, against the basin's",
        mean_in(gen, "west")[0],
        abs(mean[0]),
    )
    yield between(
        "GEN, layer 1: negative in the downstream jet",
        "mean there",
        mean_in(gen, "downstream jet")[0],
        high=0,
    )
    yield between(
        "GEN, layer 1: negative by the north and south walls",
        "means there",
        mean_in(gen, "north wall", "south wall")[0],
        high=0,
    )
    yield between(
        "GEN, layer 1: both signs in the jet", "positivity there", measures.positive_in(gen, "jet")[0], 25, 75
    )
    yield between(
        "GEN, layers 1, 2: positive in the recirculations",
        "mean there",
        measures.mean_in_recirculations(gen, gyre.load())[:2],
        low=0,
    )
    yield exceeds(
        "GEN, layer 3: large in the jet",
        "mean there, against the basin's",
        mean_in(gen, "jet")[2],
        abs(mean[2]),
    )
    yield between(
        "GEN, layer 3: meridional bands away from the jet",
        "rms ∂κ/∂x over rms ∂κ/∂y",
        measures.banding(gen)[2],
        low=1,
    )
    yield about("POS, layer 1: error about 30 %", "error", pos_error[0], 30)
    yield between(
        "POS, layer 1: very low correlation with E",
        "correlation",
        pos.energy_correlation[0],
        high=WEAK_CORRELATION,
    )
    yield between("POS, layers 2, 3: error under 5 %", "error", pos_error[1:], high=5)
    yield exceeds(
        "POS, layers 2, 3: more correlation with E than GEN",
        "correlation, POS against GEN",
        pos.energy_correlation[1:],
        correlation[1:],
    )
    yield exceeds("POS has larger errors than GEN", "error, POS against GEN", pos_error, error)
    yield between(
        "POS errs most around the jet",
        "rms mismatch in it over that outside",
        measures.mismatch_in_jet(pos),
        low=1,
    )
    yield exceeds(LOW_WHERE_NEGATIVE, BY_SIGN, *measures.mean_by_sign(pos, gen))


def buoyancy_mixing(results: Results) -> Iterator[Claim]:
    gen, pos = results["buoyancy_mixing/three_layer_gen"], results["buoyancy_mixing/three_layer_pos"]
    mean, error = gen.kappa_mean.values, 100 * gen.relative_error.values
    yield between("GEN: negative means", "mean", mean, high=0)
    yield between("GEN: negative E-means", "E-mean", gen.kappa_energy_mean, high=0)
    yield exceeds("GEN: more negative on the lower interface", "mean, upper against lower", mean[0], mean[1])
    yield between("GEN: positive over less than half", "positivity", 100 * gen.positivity, high=50)
    yield between(
        "GEN: weak negative correlation with E", "correlation", gen.energy_correlation, -WEAK_CORRELATION, 0
    )
    yield between("GEN: errors under 10 %", "error", error, high=10)
    yield exceeds("GEN: the least error is in layer 1", "error, layers 2, 3 against 1", error[1:], error[0])
    places = ("north-west", "south-west", "southern gyre")
    yield between(
        "GEN, upper: positive in the north-west, south-west and southern gyre",
        "means there",
        mean_in(gen, *places)[0],
        low=0,
    )
    yield between(
        "GEN, upper: negative north of the jet", "mean there", mean_in(gen, "north of the jet")[0], high=0
    )
    yield between("GEN: negative in the downstream jet", "mean there", mean_in(gen, "downstream jet"), high=0)
    yield between(
        "GEN, lower: positive in the north-east", "mean there", mean_in(gen, "north-east")[1], low=0
    )
    yield between(
        "GEN, lower: negative in the southern gyre", "mean there", mean_in(gen, "southern gyre")[1], high=0
    )
    yield between("POS, lower: κ is zero", "mean", pos.kappa_mean[1], high=1)
    yield exceeds(
        "POS, upper: strong in the north-west, south-west and southern gyre",
        "means there, against the basin's",
        mean_in(pos, *places)[0],
        pos.kappa_mean[0],
    )
    yield exceeds(
        f"Upper: {LOW_WHERE_NEGATIVE}", BY_SIGN, *(means[0] for means in measures.mean_by_sign(pos, gen))
    )
    yield between(
        "POS: far larger errors", "error over GEN's", pos.relative_error / gen.relative_error, low=2
    )
    yield between(
        "POS, upper: weak correlation with E", "correlation", pos.energy_correlation[0], high=WEAK_CORRELATION
    )

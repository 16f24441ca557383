"""The paper's section 4. Arrays count levels from 0 here, and the table counts them from 1."""

from collections.abc import Iterator

from .._common import GYRES
from . import measures
from .claims import NO_CORRELATION, WEAK_CORRELATION, Claim, Results, between, exceeds, show
from .measures import mean_in
from .three_layer import BY_SIGN, LOW_WHERE_NEGATIVE


def pv_diffusion(results: Results) -> Iterator[Claim]:
    gen, pos = results["pv_diffusion/five_layer_gen"], results["pv_diffusion/five_layer_pos"]
    three, error = results["pv_diffusion/three_layer_gen"], 100 * gen.relative_error.values
    alike = [
        measures.pattern_correlation(gen[name][0], three[name][0])
        for name in ("force_function", "eddy_energy")
    ]
    yield between(
        "Ψe and E look like those of three layers", "correlation of the top layers' maps", alike, low=0.5
    )
    yield between("GEN: mostly positive in every layer", "positivity", 100 * gen.positivity, low=50)
    yield exceeds(
        "GEN: negative κ is commonest in layer 1",
        "positivity, layers 2 to 5 against 1",
        100 * gen.positivity[1:],
        100 * gen.positivity[0],
    )
    yield between("GEN: mild correlation with E", "correlation", gen.energy_correlation, 0, 0.5)
    yield between("GEN: errors under 10 %", "error", error, high=10)
    yield exceeds(
        "GEN: errors are lowest below layer 1", "error, layer 1 against the rest", error[0], error[1:]
    )
    yield between(
        "GEN errs most around the jet",
        "rms mismatch in it over that outside",
        measures.mismatch_in_jet(gen),
        low=1,
    )
    yield between(
        "GEN, layer 3: a hint of negative κ by the north and south walls",
        "means there",
        mean_in(gen, "north wall", "south wall")[2],
        high=0,
    )
    yield between(
        "GEN, layers 2, 3: a hint of negative κ around the jet",
        "positivity there",
        measures.positive_in(gen, "jet")[1:3],
        high=75,
    )
    yield between(
        "GEN, layers 3, 4: positive in the recirculations",
        "mean there",
        measures.mean_in_recirculations(gen, GYRES["five_layer"].load())[2:4],
        low=0,
    )
    yield exceeds(LOW_WHERE_NEGATIVE, BY_SIGN, *measures.mean_by_sign(pos, gen))
    yield between(
        "POS: strong in the southern gyre and the west",
        "means there over the basin's, all layers together",
        mean_in(pos, "southern gyre", "west").sum(axis=0) / float(pos.kappa_mean.sum()),
        low=1,
    )
    yield between(
        "POS, layers 3 to 5: correlation with E",
        "correlation",
        pos.energy_correlation[2:],
        low=NO_CORRELATION,
    )
    yield between("POS, layers 2 to 5: errors under 10 %", "error", 100 * pos.relative_error[1:], high=10)
    yield Claim(
        "POS, layer 5: the solver did not reach the roughness",
        "roughness reached",
        show(pos.roughness[4]),
        not pos.converged[4],
    )


def buoyancy_mixing(results: Results) -> Iterator[Claim]:
    """The paper's GEN stopped at a roughness of about 1100, so that is where its statements are tested."""
    rough, pos = results["buoyancy_mixing/five_layer_gen"], results["buoyancy_mixing/five_layer_pos"]
    gen = results["smooth_buoyancy_mixing/five_layer_gen"]
    error = 100 * gen.relative_error.values
    yield Claim(
        "GEN: the solver stopped at a roughness of about 1100",
        "roughness reached",
        show(rough.roughness[0]),
        not rough.converged.all(),
    )
    yield between("GEN at 1100: positive means on the upper three", "mean", gen.kappa_mean[:3], low=0)
    yield between("GEN at 1100: a negative mean on the lowest", "mean", gen.kappa_mean[3], high=0)
    yield between(
        "GEN at 1100: E-means mostly negative",
        "third lowest E-mean",
        sorted(gen.kappa_energy_mean.values)[2],
        high=0,
    )
    yield between("GEN at 1100: mostly positive", "positivity", 100 * gen.positivity, low=50)
    yield between(
        "GEN at 1100: weak negative correlation with E",
        "correlation",
        gen.energy_correlation,
        -WEAK_CORRELATION,
        0,
    )
    yield between("GEN at 1100: errors under 20 %", "error", error, high=20)
    yield exceeds(
        "GEN at 1100: the least error is in layer 1", "error, layers 2 to 5 against 1", error[1:], error[0]
    )
    yield between(
        "GEN at 1100: negative in the downstream jet", "mean there", mean_in(gen, "downstream jet"), high=0
    )
    yield between(
        "GEN at 1100: positive in the southern gyre, west and north-west",
        "means there, all interfaces together",
        mean_in(gen, "southern gyre", "west", "north-west").mean(axis=0),
        low=0,
    )
    yield between(
        "GEN at 1100: mostly positive away from the jet",
        "positivity there",
        measures.positive_in(gen, "away from the jet"),
        low=50,
    )
    yield between(
        "GEN at 1100, lower two: some negative κ in the south",
        "positivity there",
        measures.positive_in(gen, "south")[2:],
        high=75,
    )
    yield between("POS: κ is not zero on any interface", "mean", pos.kappa_mean, low=1)
    yield between("POS: E-means of order 1300", "E-mean", pos.kappa_energy_mean, 1300 / 2, 1300 * 2)
    yield exceeds(
        "POS: more correlation with E than GEN at 1100",
        "correlation, POS against GEN",
        pos.energy_correlation,
        gen.energy_correlation,
    )
    yield exceeds(
        "POS: larger errors than GEN at 1100", "error, POS against GEN", 100 * pos.relative_error, error
    )
    yield exceeds(LOW_WHERE_NEGATIVE, BY_SIGN, *measures.mean_by_sign(pos, gen))

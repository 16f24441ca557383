"""The fields that closures are written in, against values that are worked out apart from the package."""

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag._input.derived import equivalent_barotropic, first_baroclinic
from adjointdiag.data import THREE_LAYER
from tests import stratified
from tests.stratified import DEPTH, ENERGY, N2, THICKNESS, WET, basin
from tests.volumes import SHARED, STEP, needs_shared

pytestmark = pytest.mark.filterwarnings("ignore:.*does not carry")
PLANE = ad.ReadOptions(variables={"coriolis_f0": -1e-4, "coriolis_beta": 2e-11})


def seen(read, data, *, gm=False, **options):
    """What a plugin reads, as the κ of a control that is 1."""

    class Probe(ad.Closure):
        def diffusivity(self, xi, fields):
            return xi * (fields[read] if isinstance(read, str) else read(fields))

    closure = ad.GM(Probe()) if gm else Probe()
    result = ad.invert(data, closure=closure, vary="none", uncertainty=False, **options)
    return (result["kappa"] / result["parameter_xi"]).values


def test_the_modes_of_a_uniform_stratification_are_cosines():
    thickness, z = np.full((200, 1, 1), 20.0), (np.arange(200) + 0.5) / 200
    speed, shape = first_baroclinic(thickness, 1e-5 * thickness[1:])
    assert speed.item() == pytest.approx(1e-5**0.5 * 4000 / np.pi, rel=1e-4)
    np.testing.assert_allclose(shape.ravel(), 2**0.5 * np.cos(np.pi * z), atol=1e-4)
    surface = equivalent_barotropic(thickness, 1e-5 * thickness[1:])
    np.testing.assert_allclose(surface.ravel(), np.cos(np.pi * z / 2), atol=1e-4)


@pytest.mark.parametrize("order", [1, -1], ids=["top first", "floor first"])
def test_each_field_has_its_own_value(order):
    data, (j, i) = basin(1000.0).isel(Z=slice(None, None, order)), (9, 11)  # over the seamount

    def column(read, gm=False):
        return seen(read, data, gm=gm, reading=PLANE)[::order, j, i][: 13 - gm]

    f = -1e-4 + 2e-11 * (j + 0.5) * STEP
    speed, shape = stratified.gravest_mode(THICKNESS[:13], N2[:12, j, i], False)
    expected = {
        "coriolis": f,
        "level_depth": DEPTH[:13],
        "ocean_depth": THICKNESS[:13].sum(),
        "eady_growth_rate": stratified.GROWTH_RATE[:13, j, i],
        "deformation_radius": speed / (f**2 + 2 * 2e-11 * speed) ** 0.5,
        "first_mode": shape / np.average(shape**2, weights=THICKNESS[:13]) ** 0.5,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(
            column(name), values, rtol=1e-5, atol=1e-7 * abs(np.max(values)), err_msg=name
        )
    np.testing.assert_allclose(column("stratification", gm=True), N2[:12, j, i])
    np.testing.assert_allclose(column("relative_stratification", gm=True), N2[:12, j, i] / N2[0, j, i])
    np.testing.assert_allclose(
        column("isopycnal_slope", gm=True) * N2[:12, j, i] ** 0.5, column("eady_growth_rate", gm=True)
    )
    np.testing.assert_allclose(
        column(lambda fields: fields.depth_integral("eddy_energy")), (WET * ENERGY)[:, j, i] @ THICKNESS
    )
    np.testing.assert_allclose(
        column(lambda fields: fields.depth_mean("eddy_energy", above=400), gm=True),
        stratified.depth_mean(ENERGY, 400)[j, i],
    )


def test_a_variable_of_the_input_comes_before_a_derived_field():
    data = basin(1000.0)
    data["deformation_radius"] = (0 * data["THETA"][0].drop_vars("Z") + 30).assign_attrs(units="km")
    assert np.nanmax(abs(seen("deformation_radius", data, layers=1) - 30e3)) < 1e-6


def test_the_deformation_radius_of_the_gyre_is_the_papers():
    reading = ad.ReadOptions(variables={"coriolis_f0": 1e-4})
    radius = seen("deformation_radius", THREE_LAYER, gm=True, coarsen=16, reading=reading)
    assert np.nanmedian(radius) == pytest.approx(40e3, rel=0.01)


@needs_shared
def test_the_coriolis_parameter_comes_from_the_namelist_or_from_the_latitude():
    f = seen("coriolis", SHARED / "channel/run", layers=1, reading=ad.ReadOptions(variables={"q": "THETA"}))
    assert f[0, 20, 3] == pytest.approx(-0.65e-4 + 1.5e-11 * 20.5 * STEP)
    globe = SHARED / "models/mitgcm/planted.nc"
    f = seen("coriolis", globe, layers=1, reading=ad.ReadOptions(variables={"q": "THETA"}))
    assert np.nanmean(f[0, 27]) == pytest.approx(7.2921e-5)  # 30° N


@pytest.mark.parametrize(
    ("read", "dropped", "remedy"),
    [
        (
            lambda fields: fields.depth_mean("eddy_energy"),
            "eddy_energy",
            "Save the time means of UVELSQ and VVELSQ",
        ),
        ("eady_growth_rate", "thermal_expansion", "no salinity"),
        ("deformation_radius", [], "--var coriolis_f0=NUMBER"),
        ("eady_rate", [], "derived fields are.*eady_growth_rate"),
        (lambda fields: fields.depth_mean(fields["eddy_energy"]), [], "takes the name of a field"),
        (lambda fields: fields.depth_mean("eddy_energy", above=-500), [], "must be positive"),
    ],
)
def test_a_field_that_the_data_lack_is_refused_with_what_to_save(read, dropped, remedy):
    with pytest.raises(ad.InputError, match=remedy):
        seen(read, basin(1000.0).drop_vars(dropped))

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from adjointdiag import InputError, InputWarning
from adjointdiag._input.level import field_of
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import has, open_ocean
from adjointdiag._input.options import ReadOptions
from adjointdiag._input.scales import in_si
from adjointdiag._support import units
from tests.input.samples import nodes, plain, read


@pytest.mark.parametrize(
    ("text", "factor", "si"),
    [
        ("kilometers", 1e3, "m"),
        ("KM", 1e3, "m"),
        ("cm/s^2", 1e-2, "m s-2"),
        ("cm s**-2", 1e-2, "m s-2"),
        ("m² s⁻¹", 1, "m2 s-1"),
        ("m2s-1", 1, "m2 s-1"),
        ("ms-1", 1, "m s-1"),
        ("cms^{-1}", 1e-2, "m s-1"),
        ("M/S", 1, "m s-1"),
        ("meters per second squared", 1, "m s-2"),
        ("(cm/s)^2", 1e-4, "m2 s-2"),
        ("m/(s s)", 1, "m s-2"),
        ("1/day", 1 / 86400, "s-1"),
        ("degC m/s", 1, "K m s-1"),
        ("degC.m^3/s", 1, "K m3 s-1"),
        ("m/s*deg C", 1, "K m s-1"),
        ("degree_Celcius", 1, "K"),
        ("°C", 1, "K"),
        ("degF", 5 / 9, "K"),
        ("psu.m/s", 1e-3, "m s-1"),
        ("g kg-1", 1e-3, "1"),
        ("1e-3*kg/s", 1e-3, "kg s-1"),
        ("10^-3", 1e-3, "1"),
        ("0.001", 1e-3, "1"),
        ("Sv", 1e6, "m3 s-1"),
        ("mmol/m3", 1e-3, "mol m-3"),
        ("J kg-1 K-1", 1, "m2 K-1 s-2"),
        ("PVU m/s", 1, "m pvu s-1"),
    ],
)
def test_units_are_read_as_people_spell_them(text, factor, si):
    unit = units.parse(text)
    assert (unit.factor, unit.si) == (pytest.approx(factor), si)


@pytest.mark.parametrize("text", ["9**9**9**9", "m/(s", "m)", "0", "m^", "1e999", "__import__('os').x"])
def test_nonsense_is_refused_and_never_evaluated(text):
    with pytest.raises(ValueError, match=r"cannot read|bracket|range"):
        units.parse(text)


def test_plain_si_never_loads_pint_or_dolfin(tmp_path):
    plain().to_netcdf(tmp_path / "means.nc")
    code = "import sys; import adjointdiag as ad; ad.inspect(sys.argv[1]); "
    code += "assert 'dolfin' not in sys.modules and not units._registry.cache_info().misses"
    code = "from adjointdiag._support import units; " + code
    subprocess.run([sys.executable, "-c", code, tmp_path / "means.nc"], check=True)


def relabelled(**labels):
    data = plain()[["q", "flux_x", "flux_y"]]
    labels["flux_y"] = labels.get("flux_x", "m s-2")
    for name, text in labels.items():
        data[name].attrs = {"units": text} if text else {}
    return data


def test_a_flux_that_does_not_give_a_diffusivity_is_refused():
    with pytest.raises(InputError, match=r"flux_x is in m s-2, but with q in degC.*K m s-1.*--units flux_x="):
        read(relabelled(q="degC"))


def test_a_wrong_label_can_be_overruled_by_name_or_by_role():
    data = relabelled(q="furlongs").rename(q="mine")
    for key in ("q", "mine"):
        level = read(data, variables={"q": "mine"}, units={key: "1/day"})
        np.testing.assert_allclose(level.mean, data.mine[0] / 86400)


@pytest.mark.parametrize(("tracer", "flux"), [("psu", "m/s"), ("1", "psu m/s"), ("", "psu m/s")])
def test_a_factor_of_1000_in_salinity_is_never_guessed(tracer, flux):
    with pytest.raises(InputError, match="--units"):
        read(relabelled(q=tracer, flux_x=flux))


def test_a_flux_without_units_follows_its_tracer_with_a_warning():
    data = relabelled(q="psu", flux_x="")
    with pytest.warns(InputWarning, match="has no units"):
        level = read(data)
    np.testing.assert_allclose(level.forcing.x / level.mean, (data.flux_x / data.q)[0])


def test_the_tracers_units_are_inferred_from_a_flux_that_comes_alone():
    assert open_ocean(relabelled(flux_x="degC cm/s").drop_vars("q")).tracer_units == "K"


def test_an_optional_variable_in_unsuitable_units_is_left_out_with_a_warning():
    data = plain()
    data.psi.attrs["units"] = "Sv"
    with pytest.warns(InputWarning, match="psi is left out: psi is in Sv"):
        source = open_ocean(data)
    assert not has(source, "psi")
    assert nodes(source, 0).wet.all()
    with pytest.raises(InputError, match="there is no psi"):
        require(source, "stress")


def test_a_field_to_be_scored_is_converted_or_refused():
    kappa = xr.DataArray([1.0, 1e20], attrs={"units": "cm2/s"})
    np.testing.assert_allclose(in_si(kappa, kappa.values, "m2 s-1"), [1e-4, np.nan])
    with pytest.raises(InputError, match="must be in m2 s-1"):
        in_si(kappa.assign_attrs(units="m/s"), kappa.values, "m2 s-1")


@pytest.mark.parametrize(
    ("labelled", "bare", "text", "factor"),
    [
        ("flux_x", "flux_y", "cm s-2", 100),
        ("flux_y", "flux_x", "cm s-2", 100),
        ("x", "y", "km", 1e-3),
        ("y", "x", "km", 1e-3),
    ],
)
def test_one_of_a_pair_is_not_taken_for_si_when_the_other_is_not(labelled, bare, text, factor):
    data = plain()
    for name, attributes in ((labelled, {"units": text}), (bare, {})):
        data[name] = data[name].dims, data[name].values * factor, attributes
    with pytest.raises(InputError, match=f"{bare} has no units.*--units '?{bare}={text}"):
        read(data)
    source = open_ocean(data, ReadOptions(units={bare: text}))
    np.testing.assert_allclose(field_of(source, bare, 0), field_of(open_ocean(plain()), bare, 0))


def test_a_total_flux_without_units_draws_a_warning_if_its_flow_is_not_in_si():
    data = relabelled(flux_x="").rename(flux_x="uq", flux_y="vq")
    flow = data.q.assign_attrs(units="m/s")
    read(data.assign(u=flow, v=flow))
    flow = flow.assign_attrs(units="cm/s")
    with pytest.warns(InputWarning, match="although u is in cm/s.*--units [uv]q="):
        read(data.assign(u=flow, v=flow))

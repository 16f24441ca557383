import re

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag import InputError, InputWarning
from adjointdiag._input.level import field_of, maps_of
from adjointdiag._input.ocean import open_ocean
from tests.input.samples import MAP, nodes, plain, read, stress

WET = np.ones((3, 9, 12), dtype=bool)
WET[:, 2:5, 3:7] = WET[1, :, :2] = WET[2] = False


def with_land(fill):
    data = plain()
    for name in ("q", "flux_x", "flux_y", "psi"):
        data[name].values[~WET] = fill
    return data


@pytest.mark.parametrize("fill", [-99, -99.9, -999, -9999, -1e10])
def test_an_undeclared_fill_value_is_refused_with_a_flag_that_works(fill):
    with pytest.raises(InputError, match=re.escape(f"--var fill_value={fill:g}")):
        read(with_land(fill).astype("f4"))
    np.testing.assert_array_equal(
        read(with_land(fill).astype("f4"), variables={"fill_value": fill}).wet, WET[0]
    )


@pytest.mark.parametrize("fill", [np.nan, np.inf, 1e20, 9.969209968386869e36, -1e18])
@pytest.mark.parametrize("precision", ["f4", "f8"])
def test_a_huge_value_is_land(fill, precision):
    source = open_ocean(with_land(fill).astype(precision))
    for index, wet in enumerate(WET):
        level = nodes(source, index)
        for values in (
            level.wet,
            *map(np.isfinite, (level.mean, level.forcing.x, maps_of(source, index)["psi"])),
        ):
            np.testing.assert_array_equal(values, wet)


def test_a_value_that_merely_equals_a_customary_fill_is_kept():
    data = plain()
    data.q.values[0] = np.linspace(-999, 500, 108).reshape(9, 12)
    assert read(data).wet.all()


@pytest.mark.parametrize(
    ("name", "values"),
    [("mask", WET), ("mask", WET.astype("i1")), ("mask", np.where(WET, 1, np.nan)), ("land_mask", ~WET)],
)
def test_values_under_a_mask_never_come_through(name, values):
    level = read(with_land(123.0).assign({name: (MAP, values)}), 1)
    np.testing.assert_array_equal(level.wet, WET[1])
    np.testing.assert_array_equal(level.forcing.y, np.where(WET[1], plain().flux_y[1], np.nan))


def test_an_inverted_mask_is_refused():
    with pytest.raises(InputError, match="inverted"):
        read(with_land(0).assign(mask=(MAP, ~WET)))


def test_zeros_that_look_like_land_draw_a_warning_whose_remedy_works():
    with pytest.warns(InputWarning, match="exactly zero at 12 nodes.*--var mask=q"):
        assert read(with_land(0)).wet.all()
    np.testing.assert_array_equal(read(with_land(0), variables={"mask": "q"}).wet, WET[0])


def test_a_rim_of_zeros_draws_a_warning_only_if_the_tracer_jumps_to_it():
    data = plain()
    j, i = np.indices((9, 12))
    data.q.values[:] = j * (8 - j) * i * (11 - i)
    read(data)
    data.q.values[:, 1:-1, 1:-1] += 1e4
    with pytest.warns(InputWarning, match="exactly zero"):
        read(data)


def test_a_hole_in_the_flux_becomes_land_with_a_warning():
    data = plain()
    data.flux_x[0, 4, 4] = np.nan
    with pytest.warns(InputWarning, match="1 nodes have a tracer but no eddy flux"):
        psi = ad.force_function(data, layers=1).force_function
    assert np.argwhere(psi.isnull().values).tolist() == [[0, 4, 4]]


@pytest.mark.parametrize("name", ["q", "flux_y", "psi", "stress_x"])
def test_an_unusual_fill_value_draws_a_warning_unless_it_is_masked(name):
    def read_all(data):
        source = open_ocean(data)
        return (
            nodes(source, 0),
            maps_of(source, 0)["psi"],
            stress(source, 0),
            field_of(source, "eddy_energy", 0),
        )

    data = plain()
    data[name].values[0, ~WET[0]] = -88888
    with pytest.warns(InputWarning, match=f"{name} is exactly -88888 at 12 points.*--var fill_value="):
        read_all(data)
    read_all(data.assign(mask=(MAP, WET)))

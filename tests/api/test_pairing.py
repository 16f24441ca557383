"""score and --test set each level against its own kind, or refuse."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad

DEPTHS = {"units": "m", "positive": "down"}


@pytest.fixture
def deep(gyre):
    return gyre.assign_coords(
        layer=("layer", [125.0, 625.0, 2500.0], DEPTHS), interface=("interface", [250.0, 1000.0], DEPTHS)
    ).rename(layer="depth")


def errors(data, kappa, **options):
    return ad.score(data, kappa, **options)["relative_error"].values


def test_a_single_level_is_paired_by_its_depth(deep):
    whole, bottom = ad.invert(deep, roughness=100), deep.sel(depth=2500)
    expected = whole["relative_error"].values[2:]
    own = whole["kappa"].swap_dims(layer="depth").drop_vars("layer").sel(depth=2500)
    in_km = own.assign_coords(depth=xr.Variable((), -2.5, {"units": "km"}))
    for data, kappa in [
        (bottom, whole),
        (deep, ad.invert(bottom, roughness=100)),
        (deep, own),
        (deep, in_km),
    ]:
        np.testing.assert_allclose(errors(data, kappa), expected)
    assert len(errors(deep, own.drop_vars("depth"))) == 3
    with pytest.raises(ad.InputError, match="no level of κ"):
        ad.score(deep.sel(depth=125), own)
    with pytest.raises(ad.InputError, match="its layers in the same order"):
        ad.invert(deep.sel(depth=125), test=bottom)


def test_interfaces_are_paired_whichever_way_up_they_are_stored(deep):
    result, flip = ad.invert(deep, closure=ad.GM(), roughness=100), slice(None, None, -1)
    expected = result["relative_error"].values
    np.testing.assert_allclose(errors(deep.isel(depth=flip, interface=flip), result), expected[::-1])
    own = result["kappa"].assign_coords(interface=deep["interface"]).isel(interface=flip)
    np.testing.assert_allclose(errors(deep, own), expected)


def test_a_subset_of_numbered_layers_is_paired_only_with_its_like(gyre):
    part = gyre.drop_dims("interface").sel(layer=[2, 3])
    whole, partial = ad.invert(gyre, roughness=100), ad.invert(part, roughness=100)
    np.testing.assert_allclose(errors(part, partial), whole["relative_error"][1:])
    for data, kappa in [(part, whole), (gyre, partial), (part.drop_vars("layer"), whole)]:
        with pytest.raises(ad.InputError, match="cannot be paired"):
            ad.score(data, kappa)


def test_depths_that_only_partly_agree_draw_a_warning(deep):
    kappa = xr.full_like(deep["q"], 500).drop_attrs().assign_coords(depth=[125, 630, 2510])
    with pytest.warns(ad.InputWarning, match="only 1 of their depths"):
        assert len(errors(deep, kappa)) == 1


def test_the_input_itself_is_no_test(gyre):
    with pytest.raises(ad.InputError, match="the input itself"):
        ad.invert(gyre, test=gyre, roughness=100, layers=2)

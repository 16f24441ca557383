"""One κ for several tracers, and the tensor that they determine."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._measure.fluxes.choice import eddy_flux, opened
from adjointdiag._results.tensors import pseudo_inverse
from adjointdiag.data import CHANNEL_TRACERS
from tests.volumes import channel, error, part, planted_channel, smooth

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*does not carry the eddies", "ignore:This result is flagged.*WARNING"
)

TRACERS = [f"TRAC0{k}" for k in range(1, 6)]
COMPONENTS = ["kappa_xx", "kappa_xy", "kappa_yx", "kappa_yy"]
TENSOR = smooth(1.3), smooth(0.1, 1) - smooth(0.4, 2), smooth(0.1, 1) + smooth(0.4, 2), smooth(0.7, 3)
QUICK = {"closure": "tensor", "norm": "h1", "layers": 2, "uncertainty": False}


def misfit(found, where):
    truth = np.array(TENSOR)[:, : where.shape[0], : where.shape[1]]
    return np.linalg.norm((np.reshape(found, truth.shape) - truth)[:, where]) / np.linalg.norm(
        truth[:, where]
    )


@pytest.fixture(scope="module")
def tracers():
    return channel(CHANNEL_TRACERS)


@pytest.fixture(scope="module")
def corner(tracers):
    return part(tracers, slice(0, 18), slice(0, 22), Z=[0, 1])


def test_a_planted_tensor_comes_back_under_a_curl_that_ruins_the_pseudo_inverse(tracers):
    calm, swirling = (
        planted_channel(TENSOR, rotational=size, data=tracers, tracers=TRACERS) for size in (0, 30)
    )
    result = ad.invert(swirling, tracer=TRACERS, resolution="2cells", **QUICK).isel(layer=0)
    determined = result["gradient_spread"].values > 0.1
    assert determined.sum() > 0.8 * (tracers.hFacC[1] > 0).sum()
    errors = [misfit(result[COMPONENTS].to_array().values, determined)]
    for data in (calm, swirling):
        with opened(data, None, tracer=TRACERS) as source:
            (level,) = eddy_flux(source, tracer=TRACERS).observe(source, 1).levels
        errors.append(misfit(pseudo_inverse(level), determined))
    print("Errors of the fit, and of the pseudo-inverse without and with the curl:", errors)
    assert errors[0] < 0.05 and errors[1] < 0.05 and errors[2] > 1

    xx, xy, yx, yy = result[COMPONENTS].to_array().values[:, 30, 10]
    values, vectors = np.linalg.eigh([[xx, (xy + yx) / 2], [(xy + yx) / 2, yy]])
    point = result.isel(YC=30, XC=10)
    np.testing.assert_allclose(
        [point["kappa_minor"], point["kappa_major"], point["kappa_antisymmetric"]], [*values, (yx - xy) / 2]
    )
    assert np.tan(np.radians(point["major_axis"].item())) == pytest.approx(vectors[1, 1] / vectors[0, 1])


def turned(data):
    """By 90° anticlockwise: x becomes y, and y becomes −x. Each array gains the face that it then lacks."""
    cells, metres = ("Z", "YC", "XC"), {"units": "m"}
    ny, nx = data.sizes["YC"] - 1, data.sizes["XC"] - 1

    def turn(values):
        return np.rot90(values, -1, axes=(-2, -1))

    parts = {"drF": data.drF.variable, "hFacC": (cells, turn(data.hFacC.values[:, :-1, :-1]))}
    parts |= {name: (cells, turn(data[name].values[:, :-1, :-1]), data[name].attrs) for name in TRACERS}
    for name in ["VEL", *TRACERS]:
        parts[f"U{name}"] = (
            ("Z", "YC", "XG"),
            -turn(data[f"V{name}"].values[..., :-1]),
            data[f"U{name}"].attrs,
        )
        parts[f"V{name}"] = ("Z", "YG", "XC"), turn(data[f"U{name}"].values[:, :-1]), data[f"U{name}"].attrs
    lines = {
        "XG": np.arange(ny + 1),
        "XC": np.arange(ny) + 0.5,
        "YG": np.arange(nx + 1),
        "YC": np.arange(nx) + 0.5,
    }
    return xr.Dataset(
        parts, {name: (name, 2e4 * line, metres) for name, line in lines.items()} | {"Z": data.Z.variable}
    )


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
@pytest.mark.parametrize("norm", ["h1", "l2"])
def test_turning_the_grid_and_reordering_or_scaling_the_tracers_leave_the_tensor_the_same(corner, norm):
    def tensor(data, names=TRACERS):
        return (
            ad.invert(data, tracer=names, resolution="4cells", **QUICK | {"norm": norm})[COMPONENTS]
            .to_array()
            .values[:, 0]
        )

    data = corner.isel(time=0)
    own = data.isel(XC=slice(-1), YC=slice(-1)).drop_vars(["dxC", "dyC", "dxG", "dyG", "hFacW", "hFacS"])
    expected = tensor(own)
    scaled = own.assign(
        {name: own[name].copy(data=1e6 * own[name].values) for name in ("TRAC03", "UTRAC03", "VTRAC03")}
    )
    xx, xy, yx, yy = np.rot90(tensor(turned(data)), axes=(1, 2))
    for found in (tensor(own, TRACERS[::-1]), tensor(scaled), np.array([yy, -yx, -xy, xx])):
        np.testing.assert_allclose(found, expected, atol=2e-3 * np.nanmax(abs(expected)))


def test_the_positive_form_finds_a_positive_tensor_and_never_a_negative_one(tracers, corner):
    options = QUICK | {"closure": ad.Tensor(positive=True), "tracer": TRACERS, "resolution": "3cells"}
    planted = part(planted_channel(TENSOR, data=tracers, tracers=TRACERS), slice(0, 18), slice(0, 22))
    found = ad.invert(planted, **options)[COMPONENTS].to_array().values
    assert misfit(found, corner.hFacC.values[1] > 0) < 0.05
    free = ad.invert(corner, **options | {"closure": "tensor"})
    positive = ad.invert(corner, **options)
    assert (
        positive["converged"].all() and free["kappa_minor"].min() < 0 <= positive["kappa_minor"].min() + 1e-9
    )


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
def test_one_scalar_serves_several_tracers_whose_fluxes_the_user_names(tracers):
    data = part(planted_channel(smooth(), rotational=30, data=tracers, tracers=TRACERS))
    data = data.rename(TRAC02="dye", UTRAC02="a", VTRAC02="b")
    result = ad.invert(data, tracer=["TRAC01", "dye:a,b"], layers=2, resolution="3cells")
    assert result["tracer"].values.tolist() == ["TRAC01", "dye"] and result["relative_error"].dims == (
        "layer",
        "tracer",
    )
    assert error(result["kappa"], smooth()[:24, :24], data.hFacC.values[1] > 0) < 0.01


def test_too_few_tracers_or_tracers_too_much_alike_draw_a_warning(corner):
    with pytest.warns(ad.InputWarning, match="has 4 fields.*with 2"):
        ad.invert(corner, tracer=TRACERS[:2], resolution="6cells", **QUICK)
    alike = corner.copy()
    for k, name in enumerate(TRACERS[1:]):
        alike.update({letter + name: corner[f"{letter}TRAC01"] * (k + 2) for letter in ("", "U", "V")})
    with pytest.warns(ad.InputWarning, match="nearly parallel over 100%"):
        ad.invert(alike, tracer=TRACERS, resolution="6cells", **QUICK)
    with pytest.raises(ad.InputError, match="twice"):
        ad.invert(corner, tracer=["TRAC01", "trac01"])


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
def test_the_error_on_a_tracer_left_out_is_that_of_a_fit_which_never_saw_it(corner):
    options = QUICK | {"tracer": TRACERS[:3], "uncertainty": True, "closure": "skew"}
    result = ad.invert(corner, **options)
    assert result.attrs["target_resolution"] == "auto"
    errors = []
    for fitted, unseen in ((0, 1), (1, 0)):
        others = ad.invert(
            corner.isel(time=[fitted]),
            **options | {"tracer": TRACERS[:2], "epsilon": result["epsilon"].item()},
        )
        errors.append(ad.score(corner.isel(time=[unseen]), others, tracer=TRACERS[2])["flux_error"].item())
    assert result["left_out_flux_error"].sel(tracer=TRACERS[2]).item() == pytest.approx(
        np.mean(errors), rel=1e-3
    )
    assert (result["pointwise_flux_error"].prod() <= result["plain_pointwise_flux_error"].prod()).item()


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
def test_compare_puts_the_tensor_first_when_the_truth_is_one(tracers, tmp_path):
    data = part(
        planted_channel(TENSOR, rotational=10, data=tracers, tracers=TRACERS), slice(0, 18), slice(0, 22)
    )
    closures = ["gen", "skew", "anisotropic", "tensor"]
    ranking = ad.compare(
        data, closures, tracer=TRACERS, norm="h1", layers=2, resolution="4cells", output=tmp_path
    )
    assert ranking.attrs["ranked_by"] == "left_out_flux_error"
    assert ranking["closure"][0] == "Tensor" and ranking["rank_worst"][0] == 1
    page = (tmp_path / "report.html").read_text()
    assert "The tensor" in page and "pseudo-inverse" in page

"""GM in a primitive-equation model."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag._cli import main
from adjointdiag.data import CHANNEL
from tests.volumes import SHARED, STEP, channel, curl, error, needs_shared, part, smooth, south, walled, west

LINEAR = {"thermal_expansion": 2e-4, "haline_contraction": 7.4e-4}
PROFILE = np.array([1.0, 0.9, 0.8, 0.7, 0.6, 0.55, 0.5, 0.45])[:, None, None]


@needs_shared
@pytest.mark.parametrize(
    ("twin", "fitted", "exported"), [("twin_linear", 0.02, 0.03), ("twin_jmd95", 0.02, 0.04)]
)
def test_the_kappa_that_mitgcm_was_given_comes_back_and_goes_back_in(twin, fitted, exported, tmp_path):
    folder = SHARED / "channel" / twin
    constants = [f"--var={k}={v}" for k, v in LINEAR.items() if "linear" in twin]
    flags = [
        "--closure",
        "gm",
        "--periodic",
        "x",
        *constants,
        "--resolution",
        "70km",
        "-o",
        str(tmp_path / "r.nc"),
    ]
    assert main(["invert", str(folder), *flags]) == 0
    assert main(["export", str(tmp_path / "r.nc"), "--to", "mitgcm", "-o", str(tmp_path)]) == 0

    given, ours = (np.fromfile(path / "kappa.bin", ">f4").reshape(8, 20, 32) for path in (folder, tmp_path))
    wet = np.fromfile(folder / "hFacC.data", ">f4").reshape(8, 20, 32) > 0
    errors = error(ad.open_result(tmp_path / "r.nc")["kappa"], (given[1:] + given[:-1]) / 2, wet[1:])
    print("On the interfaces:", errors, "and exported:", error(ours, given, wet))
    assert (errors < fitted).all() and (error(ours, given, wet) < exported).all()


def stratified(*, salty=True, profile=PROFILE):
    """One κ mixes both tracers along the levels, and so buoyancy too, whatever the equation of state."""
    data = walled(part(channel(), slice(0, 30), slice(10, 50), time=0))
    data = data.drop_vars(["time_bounds", "time", "thermal_expansion"])
    x, y, z = data.XC.values / 4e5, data.YC.values[:, None] / 4e5, data.Z.values[:, None, None]
    kappa = profile * smooth()[:30, 10:50]
    tracers = {"THETA": (15 + z / 250 + y + 0.3 * np.sin(3 * x), "TH", "degC")}
    if salty:
        tracers["SALT"] = 35 - z / 5000 + 0.1 * np.cos(2 * x + y), "SLT", "psu"
    for name, (q, suffix, units) in tracers.items():
        data[name] = data.hFacC.dims, q, {"units": units}
        for letter, shift in (("U", west), ("V", south)):
            flow = data[f"{letter}VEL"]
            total = flow.values * (q + shift(q)) / 2 - (kappa + shift(kappa)) / 2 * (q - shift(q)) / STEP
            data[f"{letter}VEL{suffix}"] = flow.dims, total, {"units": f"{units}.m/s"}
    return data, (kappa[1:] + kappa[:-1]) / 2, data.hFacC.values[1:] > 0


@pytest.mark.parametrize(
    ("constants", "salty", "flip"),
    [(LINEAR, True, False), ({}, True, False), ({"thermal_expansion": 2e-4}, False, True)],
)
def test_a_planted_coefficient_comes_back_from_the_fluxes_of_temperature_and_salinity(constants, salty, flip):
    # Where the gradient of buoyancy turns with depth, only a κ that doesn't is the mean of two levels'.
    # The same goes for two levels that the ridge narrows unequally, as it does the last three.
    profile = np.maximum(PROFILE, PROFILE[5]) if constants else PROFILE**0
    data, truth, wet = stratified(salty=salty, profile=profile)
    order = slice(None, None, -1 if flip else 1)
    result = ad.invert(
        data.isel(Z=order), closure="gm", resolution="2cells", reading=ad.ReadOptions(variables=constants)
    )
    assert result["kappa"].dims == ("interface", "YC", "XC") and result["converged"].all()
    assert (error(result["kappa"].values[order], truth, wet) < 0.01).all()
    np.testing.assert_allclose(result["interface_depth"][order][:2], [110, 255])
    scored = ad.score(data, result, reading=ad.ReadOptions(variables=constants))
    np.testing.assert_allclose(scored["relative_error"], result["relative_error"][order], rtol=1e-6)


def test_over_a_ridge_the_coefficient_stays_near_those_of_the_two_levels():
    data, truth, wet = stratified(salty=False)
    reading = ad.ReadOptions(variables={"thermal_expansion": 2e-4})
    result = ad.invert(data, closure="gm", layers=[6, 7], resolution="2cells", reading=reading)
    assert (error(result["kappa"], truth[5:], wet[5:]) < [0.01, 0.02]).all()


@pytest.mark.parametrize("constants", [LINEAR, {}], ids=["linear", "TEOS-10"])
@pytest.mark.parametrize("options", [{}, {"onto": 2}, {"coarsen": 2}], ids=str)
def test_a_rotational_flux_does_not_move_the_coefficient(constants, options):
    data, _, _ = stratified()
    data.THETA[4, 20:24, 30:34] = data.THETA[3, 20:24, 30:34] + 0.1  # a patch where GM is not defined
    swirled, openings = data.copy(deep=True), (data.hFacW.values, data.hFacS.values)
    for seed, suffix in enumerate(["TH", "SLT"]):
        for letter, extra, opening in zip("UV", curl(*openings, 0.03, seed), openings, strict=True):
            swirled[f"{letter}VEL{suffix}"] += extra / np.where(opening > 0, opening, 1)
    options = options | {
        "layers": [1, 4, 7],
        "uncertainty": False,
        "reading": ad.ReadOptions(variables=constants),
    }
    plain, moved = (ad.invert(each, closure="gm", **options)["kappa"] for each in (data, swirled))
    xr.testing.assert_allclose(plain, moved, rtol=1e-5)


@needs_shared
def test_the_kappa_that_mom6_was_given_comes_back():
    folder = SHARED / "mom6/coarse"
    means = xr.load_dataset(folder / "ocean_mean.nc", decode_times=False)
    static = xr.load_dataset(folder / "ocean_static.nc", decode_times=False)
    data = means.drop_vars(["T_adx", "T_ady", "S_adx", "S_ady"]).merge(
        static.drop_vars("time", errors="ignore")
    )
    linear = {"thermal_expansion": 0.2 / 1035, "haline_contraction": 0.8 / 1035}
    reading = ad.ReadOptions(periodic="x", variables=linear)
    result = ad.invert(data, closure="gm", layers=[1, 2, 3, 4], reading=reading)
    np.testing.assert_allclose(result["kappa_mean"], 800, rtol=0.03)


def test_unstratified_water_the_mixed_layer_and_steep_slopes_are_masked_and_do_not_reach_kappa():
    data, _, wet = stratified(salty=False)
    data.THETA[1, 5:9, 5:9] = data.THETA[0, 5:9, 5:9] - 0.1  # 0.02 kg/m³
    data.THETA[4, 20:24, 30:34] = data.THETA[3, 20:24, 30:34] + 0.1
    data.THETA[6, 12:16, 30:34] = data.THETA[5, 12:16, 30:34] - 0.003
    reading = ad.ReadOptions(variables={"thermal_expansion": 2e-4})
    spoilt = data.copy(deep=True)
    for level, rows, columns in ((0, 6, 6), (3, 21, 31), (5, 13, 31)):
        spoilt.VVELTH[level, rows + 1, columns] += 1
    results = [
        ad.invert(each, closure="gm", layers=[1, 4, 6], reading=reading, uncertainty=False)
        for each in (data, spoilt)
    ]
    taper = results[0]["taper"].values
    assert taper[0, 6, 6] == taper[1, 21, 31] == taper[2, 13, 31] == 0 and (taper[:, 2, 2] == 1).all()
    xr.testing.assert_allclose(results[0]["kappa"], results[1]["kappa"])
    np.testing.assert_array_equal(results[0]["kappa"].notnull(), wet[[0, 3, 5]])


def test_geometric_finds_a_planted_efficiency():
    data, _, _ = stratified(salty=False)
    data["THETA"].values = np.broadcast_to(
        15 + data.Z.values[:, None, None] / 250 + data.YC.values[:, None] / 4e5, data.THETA.shape
    )
    data["eddy_energy"] = (0.01 + 0 * data.THETA).assign_attrs(units="m2 s-2")
    buoyancy = 9.81 * 2e-4
    kappa = 0.05 * 0.01 * (buoyancy / 250) ** 0.5 / (buoyancy / 4e5)
    data["UVELTH"].values = data.UVEL.values * data.THETA.values
    data["VVELTH"].values = data.VVEL.values * (data.THETA.values - STEP / 8e5) - kappa / 4e5
    result = ad.invert(
        data, closure="gm-geometric", layers=3, reading=ad.ReadOptions(variables={"thermal_expansion": 2e-4})
    )
    assert result["xi_rms"].item() == pytest.approx(0.05, rel=1e-3)


@pytest.mark.filterwarnings("ignore::adjointdiag.InputWarning")
@pytest.mark.parametrize(
    "options",
    [{"closure": "gm-pos"}, {"closure": "gm", "lower_bound": 0}, {"closure": "gm-mixing-length"}],
    ids=str,
)
def test_the_fitted_overturning_of_the_channel_follows_the_eddies(options):
    result = ad.invert(CHANNEL, onto=4, layers=[2, 5], resolution="2cells", uncertainty=False, **options)
    assert result["converged"].all() and ("length" in options["closure"] or result["kappa"].min() >= 0)
    assert (
        abs(result["fitted_transport_y"] - result["eddy_transport_y"]).max()
        < 0.2 * abs(result["eddy_transport_y"]).max()
    )


def test_thickness_diffusion_between_isopycnal_layers_comes_back():
    n, (x, y) = 24, np.meshgrid(*[(np.arange(24) + 0.5) / 24] * 2)
    depths = np.array(
        [0 * x, 300 + 100 * y + 40 * np.cos(3 * x), 900 - 150 * x + 50 * np.sin(4 * y), 3000 + 0 * x]
    )
    kappa = np.array([0 * x, 1000 + 300 * np.cos(np.pi * x), 500 + 200 * np.cos(np.pi * y), 0 * x])
    thickness, variables = np.diff(depths, axis=0), {}
    for letter, axis, dims in (("u", 2, ("zl", "yh", "xq")), ("v", 1, ("zl", "yq", "xh"))):
        walls = [(int(k == axis),) * 2 for k in range(3)]

        def faces(values, axis=axis):
            return (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2

        stream = -faces(kappa) * np.diff(depths, axis=axis)  # κ times the slope, times the face's width
        velocity = np.random.default_rng(0).normal(0, 0.05, faces(thickness).shape)
        transport = velocity * faces(thickness) * STEP + np.diff(stream, axis=0)
        variables[letter] = dims, np.pad(velocity, walls), {"units": "m s-1"}
        variables[f"{letter}h"] = dims, np.pad(transport, walls), {"units": "m3 s-1"}
    edges, metres = STEP * np.arange(n + 1), {"units": "m"}
    lines = {
        name: (name, edges if "q" in name else edges[1:] - STEP / 2, metres)
        for name in ("xh", "yh", "xq", "yq")
    }
    layers = (
        "zl",
        [1025.0, 1026.5, 1027.5],
        {"units": "kg m-3", "long_name": "Layer TargetFlux Potential Density", "positive": "up"},
    )
    data = xr.Dataset(variables | {"h": (("zl", "yh", "xh"), thickness, metres)}, lines | {"zl": layers})

    result = ad.invert(data, closure="gm", resolution="2cells", uncertainty=False)
    assert (error(result["kappa"], kappa[1:3], np.ones((2, n, n), bool)) < 0.005).all()
    still = data.assign(
        u=0 * data.u, v=0 * data.v, uh=data.uh - data.uh.mean("zl"), vh=data.vh - data.vh.mean("zl")
    )
    fine, coarse = (ad.score(still, 500, gm=True, onto=onto)["bulk_kappa"] for onto in (None, 1))
    np.testing.assert_allclose(coarse, fine)


@pytest.mark.parametrize(
    ("change", "options", "complaint"),
    [
        (lambda d: d.drop_vars("SALT"), {}, "no salinity.*thermal_expansion"),
        (lambda d: d.assign(thermal_expansion=2e-4), {}, "haline_contraction=NUMBER"),
        (lambda d: d.drop_vars(["UVELSLT", "VVELSLT"]), {}, "no eddy flux"),
        (lambda d: d.isel(Z=[0, 2, 1]), {}, "out of order"),
        (lambda d: d, {"tracer": "THETA"}, "Leave out --tracer"),
        (lambda d: d, {"layers": 8}, "interfaces 1 to 7"),
    ],
)
def test_what_gm_lacks_is_named(change, options, complaint):
    with pytest.raises(ad.InputError, match=complaint):
        ad.invert(change(stratified()[0]), closure="gm", **options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data.isel(Z=[1, 0, 2, 3, 4, 5, 6, 7]), "out of order"),
        (lambda data: data.isel(Z=[0]), "at least two levels"),
        (lambda data: data.drop_vars(["UVELTH", "VVELTH"]), "no eddy flux"),
    ],
)
def test_inspect_gives_the_reason_for_which_invert_refuses_gm(change, cause):
    data = change(xr.load_dataset(CHANNEL, decode_timedelta=False, decode_times=False))
    said = " ".join(ad.inspect(data).split())
    assert "gm, gm-pos no" in said and cause in said
    with pytest.raises(ad.InputError, match=cause):
        ad.invert(data, closure="gm")

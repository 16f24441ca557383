"""One data set, rewritten in random combinations of the forms that files take, gives one κ."""

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad

NY, NX, SPACING = 14, 17, 4e4
SPELLINGS = {
    "x": [("m", 1), ("kilometers", 1e3), ("km", 1e3), ("Metres", 1)],
    "q": [("K", 1), ("degC", 1), ("degrees Celsius", 1), ("mK", 1e-3)],
    "flux": [
        ("K m s-1", 1),
        ("degC m/s", 1),
        ("degC.cm/s", 1e-2),
        ("K cm s**-1", 1e-2),
        ("K*km/day", 1 / 86.4),
    ],
    "u": [("m s-1", 1), ("cm/s", 1e-2), ("m s⁻¹", 1)],
}
DIMENSIONS = [
    ("layer", "y", "x", "y_face", "x_face"),
    ("Z", "YC", "XC", "YG", "XG"),
    ("zl", "yh", "xh", "yq", "xq"),
    ("z_aac", "y_aca", "x_caa", "y_afa", "x_faa"),
    ("zt", "yt", "xt", "yu", "xu"),
]


def original(staggered, basin=False):
    """Two levels with different coasts, on a stretched grid. Land is NaN, and surrounds a ``basin``."""
    x_face = SPACING * np.arange(NX + 1) * np.linspace(1, 1.3, NX + 1)
    y_face = SPACING * np.arange(NY + 1.0)
    x, y = (x_face[1:] + x_face[:-1]) / 2, (y_face[1:] + y_face[:-1]) / 2
    data = xr.Dataset(coords={"x": x, "y": y, "x_face": x_face, "y_face": y_face, "layer": [-50.0, -300.0]})
    wet = xr.ones_like(data.layer * data.y * data.x, dtype=bool)
    wet[:, 5:7, 6:9] = wet[1, :3, :5] = False
    if basin:
        wet[:, [0, -1]] = wet[:, :, [0, -1]] = False
    data["q"] = (10 + 8e-6 * data.y + np.sin(data.x / 2e5 + data.layer / 200)).where(wet).transpose(*wet.dims)
    random = np.random.default_rng(0)
    for axis, flow in (("x", "u"), ("y", "v")):
        carried = data.q
        if staggered:
            carried = carried.drop_vars(axis).pad({axis: (0, 1)}).rolling({axis: 2}).mean()
            carried = carried.rename({axis: f"{axis}_face"})
        data[f"flux_{axis}"] = 0 * carried + random.normal(-0.01, 0.003, carried.shape)
        data[flow] = 0 * carried + random.normal(0, 0.002, carried.shape)
        data[f"{flow}q"] = data[f"flux_{axis}"] + data[flow] * carried
    return data if staggered else data.drop_dims(["x_face", "y_face"])


def rewrite(data, random, folder):
    """The input to give, its options, the names of its dimensions, and the Dataset that it holds."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    form = pick("memory", "NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "zarr", "several")
    total, land = pick(True, False), pick("nan", "mask", "declared", "undeclared")
    fluxes = ["uq", "vq"] if total else ["flux_x", "flux_y"]
    data = data[["q", *fluxes, *["u", "v"] * total]].copy(deep=True)
    for dim in sorted({"x_face", "y_face"} & {*data.dims}):
        data = data.isel({dim: pick(slice(None), slice(1, None), slice(None, -1), slice(1, -1))})
    for axis in ("x", "y", "layer"):
        if pick(True, False):
            data = data.isel({dim: slice(None, None, -1) for dim in data.dims if dim.startswith(axis)})

    for name in list(data.variables):
        kind = "flux" if name in fluxes else {"v": "u", "y": "x"}.get(name[0], name[0])
        units, factor = pick(*SPELLINGS.get(kind, [("m", 1)]))
        data[name] = data[name].dims, data[name].values / factor, {"units": units}

    encoding, packed = {}, form.startswith("NETCDF") and land == "declared" and pick(True, False)
    if land == "mask":
        data = data.fillna(pick(0.0, 5.0)).assign({"mask": data.q.notnull().astype("i1")})
    elif land == "undeclared":
        data = data.fillna(pick(1e20, 9.969209968386869e36, -1e18))
    elif land == "declared":
        encoding = {"_FillValue": pick(-7777.0, 1e20)}
    for variable in data.data_vars.values():
        variable.encoding = dict(encoding)
        if packed:
            low, high = float(variable.min()), float(variable.max())
            variable.encoding = {
                "dtype": "i4",
                "scale_factor": (high - low) / 2e9,
                "add_offset": low,
                "_FillValue": -1,
            }

    options, names = {}, {}
    how = pick("contract", "case", "standard", "flag")
    if how == "case":
        names = {name: name.upper() for name in data.data_vars}
    elif how == "standard" and not total:
        data.q.attrs["standard_name"], names = "sea_water_potential_temperature", {"q": "ptemp"}
    elif how == "flag":
        names = options["variables"] = {"q": "my tracer", fluxes[0]: "a", fluxes[1]: "b"}
    dims = pick(*DIMENSIONS)
    data = data.rename(
        names | {old: new for old, new in zip(DIMENSIONS[0], dims, strict=True) if old in data.dims}
    )

    if pick(True, False):
        calendar = pick("360_day", "THIRTY_DAY_MONTHS", "noleap")
        time = "time", [7.5], {"units": pick("years", "days since 0000-00-00"), "calendar": calendar}
        data = data.expand_dims("time").assign_coords(time=time)
    for name in data.data_vars:
        data[name] = data[name].transpose(*random.permutation(data[name].dims).tolist())
    return stored(data, form, folder), ad.ReadOptions(**options), dims, data


def stored(data, form, folder):
    path = folder / "data"
    if form == "memory":
        return data
    if form == "several":
        for number, name in enumerate(data.data_vars):
            data[[name]].to_netcdf(folder / f"part{number}.nc")
        return sorted(folder.glob("part*.nc"), reverse=True)
    if form == "zarr":
        data.to_zarr(path)
    else:
        data.to_netcdf(path, format=form)
    return path


def kappa(data, boundary, reading=None):
    """Some forms drop the faces on the rims, which opens the edges of cells unless land surrounds them."""
    return ad.invert(data, reading=reading, boundary=boundary, epsilon=1e3, uncertainty=False).kappa


CASES = [(False, "dirichlet"), (True, "dirichlet"), (True, None)]


@pytest.fixture(scope="module")
def references():
    return [kappa(original(staggered, not boundary), boundary).values for staggered, boundary in CASES]


@pytest.mark.parametrize("seed", range(72))
def test_every_form_of_one_data_set_gives_the_same_kappa(seed, references, tmp_path):
    case = seed % 2 if seed < 48 else 2
    staggered, boundary = CASES[case]
    data, reading, dims, written = rewrite(
        original(staggered, not boundary), np.random.default_rng(seed), tmp_path
    )
    result = kappa(data, boundary, reading)

    assert result.dims == ("layer", *dims[1:3])
    for dim in dims[1:3]:
        np.testing.assert_array_equal(result[dim], written[dim])
    result = result.sortby(list(dims[1:3])).values[np.argsort(-written[dims[0]].values)]
    expected = references[case]
    assert np.nanstd(expected) > 0.05 * abs(np.nanmean(expected))
    np.testing.assert_allclose(result, expected, rtol=0, atol=1e-5 * np.nanmax(abs(expected)))

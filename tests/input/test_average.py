import tracemalloc

import cftime
import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError, InputWarning
from adjointdiag._cli import main
from adjointdiag._input import averaged as layout
from adjointdiag._input.level import field_of, maps_of
from adjointdiag._input.means import block_durations, in_blocks
from adjointdiag._input.ocean import has, open_ocean
from tests.input.samples import Ocean, nodes, plain, saved, stress

pytestmark = pytest.mark.filterwarnings("ignore:This result is flagged.*u is exactly zero")


DAYS = {"units": "days since 2000-01-01"}


def snapshots(days=range(12), shape=(3, 9, 12), names=("q", "u", "v"), seed=0):
    random, grid = np.random.default_rng(seed), plain(*shape[1:], shape[0])
    units = {"q": "s-1", "u": "m s-1", "v": "m s-1", "psi": "m2 s-1"}
    drift = np.linspace(0, 2, len(days))[:, None, None, None]  # so that the blocks' means differ
    data = {
        name: (
            ("time", "layer", "y", "x"),
            (random.normal(size=(len(days), *shape)) + drift * random.normal(size=shape))
            * (1e4 if name == "psi" else 1),
            {"units": units[name]},
        )
        for name in names
    }
    times = {"time": ("time", np.array(days, dtype=float), DAYS)}
    return grid[["thickness", "coupling", "x", "y"]].assign(data).assign_coords(times)


def covariance(first, second, weights=None):
    first, second = (np.asarray(each) - np.average(each, 0, weights) for each in (first, second))
    return np.average(first * second, 0, weights)


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10 * np.nanmax(abs(np.asarray(expected))))


def test_the_means_of_simulated_snapshots_are_the_models_own(tmp_path):
    model, shots, ours = (str(tmp_path / name) for name in ("model.nc", "snapshots.nc", "ours.nc"))
    run = ["--cells", "24", "--spin-up", "100", "--days", "240", "--sample-days", "10", "--blocks", "3"]
    assert main(["simulate", "three-layer", *run, "--snapshots", shots, "-o", model]) == 0
    assert main(["average", shots, "--blocks", "3", "-o", ours]) == 0

    theirs, means = (xr.load_dataset(path, decode_timedelta=False) for path in (model, ours))
    assert (means.adjointdiag_file, means.format_version) == ("means", 2)
    names = "q", "psi", "flux_x", "flux_y", "eddy_energy", "stress_x", "stress_y"
    for name in (*names, *(f"block_{name}" for name in names), "block_duration", "thickness", "coupling"):
        np.testing.assert_allclose(
            means[name], theirs[name], rtol=0, atol=1e-9 * abs(theirs[name]).max().item()
        )
    with open_ocean(model) as first, open_ocean(ours) as second:
        fluxes = [nodes(in_blocks(source, [0, 2]), 1).forcing.x for source in (first, second)]
    np.testing.assert_allclose(*fluxes, rtol=0, atol=1e-9 * abs(fluxes[0]).max())


def test_memory_does_not_grow_with_ten_times_as_many_snapshots(tmp_path):
    peaks = []
    for count in (10, 10, 100):  # the first run also pays for imports
        (path,) = saved(tmp_path, snapshots(range(count), (2, 64, 64)))
        tracemalloc.start()
        ad.average(path, blocks=2, output=tmp_path / "means.nc").close()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_a_huge_mean_costs_no_digits():
    data = snapshots()
    means = ad.average(data.assign(q=data.q + 1e8, u=data.u + 1e8))
    np.testing.assert_allclose(means.flux_x, covariance(data.u, data.q), atol=1e-6)


def test_snapshots_are_weighted_by_the_time_nearest_to_them():
    data, weights = snapshots([0, 1, 2, 4, 7]), [1, 1, 1.5, 2.5, 3]
    means = ad.average(data, blocks=2)
    assert_close(means.q, np.average(data.q, 0, weights))
    assert_close(means.flux_y, covariance(data.v, data.q, weights))
    assert_close(
        means.eddy_energy, (covariance(data.u, data.u, weights) + covariance(data.v, data.v, weights)) / 2
    )
    assert_close(means.block_duration, [3.5 * 86400, 5.5 * 86400])


def test_dates_files_in_any_order_and_slabs_of_levels_change_nothing(tmp_path, monkeypatch):
    data = snapshots([0, 1, 2, 4, 7, 8])
    expected = ad.average(data).flux_x
    late = data.isel(time=slice(3, 5)).assign_coords(
        time=("time", [0, 72], {"units": "hours since 2000-01-05"})
    )
    monkeypatch.setattr(layout, "SLAB_NODES", 250)
    for form in (
        saved(tmp_path, late, data.isel(time=[5]), data.isel(time=slice(3))),
        saved(tmp_path / "each", *(data.isel(time=index) for index in (3, 1, 0, 5, 2, 4))),
        xr.decode_cf(data),
        data.assign_coords(time=cftime.num2date(data.time, DAYS["units"], "360_day")),
        data.chunk(time=2).transpose("x", ..., "time"),
    ):
        assert_close(ad.average(form).flux_x, expected)


@pytest.mark.parametrize("order", [1, -1])
def test_a_stream_function_gives_the_stress_and_the_potential_energy(order):
    data = snapshots(names=("q", "psi"))
    psi, coupling, thickness = data.psi.values, data.coupling.values[:, None, None], data.thickness.values
    u = -np.gradient(psi, data.y, axis=-2, edge_order=2)
    v = np.gradient(psi, data.x, axis=-1, edge_order=2)
    jump = psi[:, :-1] - psi[:, 1:]

    turn = {dim: slice(None, None, order) for dim in ("layer", "interface")}
    means = ad.average(data.isel(turn)).isel(turn)
    assert_close(means.flux_x, covariance(u, data.q))
    assert_close(means.stress_y, coupling * covariance((v[:, :-1] + v[:, 1:]) / 2, jump))
    potential = (coupling * covariance(jump, jump)).sum(axis=0) / (4 * thickness[1])
    assert_close(means.eddy_energy[1], (covariance(u, u) + covariance(v, v))[1] / 2 + potential)


def summary(source):
    """Everything that the inversion could ask of a source."""
    arrays = []
    for index in range(source.vertical.count):
        level = nodes(source, index)
        arrays += [level.mean, *vars(level.forcing).values(), field_of(source, "eddy_energy", index)]
        if has(source, "stress_x") and index:
            arrays += [
                maps_of(source, index)["psi"],
                *vars(stress(source, index - 1)).values(),
            ]
    return arrays


def ocean_snapshots(count=12):
    """MITgcm's C-grid, with partial cells and an island."""
    oceans = [Ocean(seed).mitgcm()[["THETA", "UVEL", "VVEL"]] for seed in range(count)]
    series = xr.concat(oceans, "time").assign_coords(time=("time", np.arange(count), DAYS))
    return Ocean().mitgcm().drop_vars(["UVELTH", "VVELTH"]).assign(series.data_vars)


def with_island(data):
    data.q[:, :, 3:5, 4:6] = data.q[:, 2, :2] = np.nan
    return data


@pytest.mark.parametrize(
    "data",
    [
        snapshots(),
        with_island(snapshots(names=("q", "psi"))).isel(layer=[2, 1, 0], interface=[1, 0]),
        snapshots(names=("q", "psi", "u", "v")).isel(y=slice(None, None, -1)),
        ocean_snapshots(),
    ],
    ids=["velocity", "stream function", "both", "C-grid"],
)
def test_merged_blocks_are_the_average_of_just_their_snapshots(data):
    source = open_ocean(ad.average(data, blocks=4))
    chosen = data.isel(time=[0, 1, 2, 6, 7, 8, 9, 10, 11]).assign_coords(time=np.arange(9))
    for merged, expected in (
        (in_blocks(source, [0, 2, 3]), open_ocean(ad.average(chosen))),
        (in_blocks(source, range(4)), source),
    ):
        for ours, theirs in zip(summary(merged), summary(expected), strict=True):
            assert_close(ours, theirs)


@pytest.mark.parametrize("names", [("q", "u", "v"), ("q", "psi")])
def test_blocks_need_only_their_own_flow(names):
    means = ad.average(snapshots(names=names), blocks=3)
    bare = means.drop_vars(["u", "v", "psi"], errors="ignore")
    ours, theirs = (in_blocks(open_ocean(each), [0, 2]) for each in (bare, means))
    assert_close(nodes(ours, 1).forcing.x, nodes(theirs, 1).forcing.x)
    assert_close(field_of(ours, "eddy_energy", 1), field_of(theirs, "eddy_energy", 1))


def test_blocks_that_cannot_be_merged_exactly_are_refused():
    means = ad.average(snapshots(), blocks=2)
    with pytest.raises(InputError, match="lack block_u, block_v"):
        in_blocks(open_ocean(means.drop_vars(["block_u", "block_v"])), [0])
    other = ad.ReadOptions(variables={"q": "other"})
    assert not block_durations(open_ocean(means.assign(other=2 * means.q), other)).size


@pytest.mark.parametrize("step", [1, -1])
def test_on_a_c_grid_the_average_is_that_of_the_models_own_products(step):
    data = ocean_snapshots().isel(YC=slice(None, None, step), YG=slice(None, None, step))
    expected = Ocean()
    theta = np.stack([Ocean(seed).theta for seed in range(12)])
    for name, axis in (("x", 3), ("y", 2)):
        padded = np.pad(theta, [(1, 1) if k == axis else (0, 0) for k in range(4)])
        carried = (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2
        expected.eddy[name] = covariance(np.stack([Ocean(seed).flow[name] for seed in range(12)]), carried)

    source = open_ocean(ad.average(data))
    for k in range(2):
        assert_close(nodes(source, k).forcing.values, expected.outflow(k))
    np.testing.assert_array_equal(source.plane.grid.dy, expected.gap["y"][1:-1])
    np.testing.assert_array_equal(source.vertical.coordinates([0, 1])["Z"], [-5, -25])


def test_transports_through_layers_of_changing_thickness_are_averaged_as_transports():
    oceans = [Ocean(seed) for seed in range(5)]
    series = xr.concat([ocean.mom6()[0][["thetao", "h", "umo", "vmo"]] for ocean in oceans], "time")
    data = xr.merge([series.assign_coords(time=np.arange(5.0)), oceans[0].mom6()[1]])
    theta = data.thetao.values
    across = covariance(data.umo.values[..., 1:-1], (theta[..., 1:] + theta[..., :-1]) / 2)
    up = covariance(data.vmo.values[..., 1:-1, :], (theta[..., 1:, :] + theta[..., :-1, :]) / 2)
    net = (np.diff(across)[:, 1:-1] + np.diff(up, axis=1)[..., 1:-1]) / Ocean.density
    outflow = nodes(open_ocean(ad.average(data)), 1).forcing.values
    assert_close(outflow[1:-1, 1:-1], net[1] / data.h.values.mean(axis=0)[1, 1:-1, 1:-1])


def test_nemos_files_for_each_grid_and_time_are_averaged_with_their_mesh(tmp_path):
    parts = [
        part.drop_vars(["ut", "vt"], errors="ignore").assign_coords(
            time_counter=("time_counter", [seed], DAYS)
        )
        for seed in range(12)
        for part in Ocean(seed).nemo()[:3]
    ]
    nemo = open_ocean(ad.average(saved(tmp_path, *parts, Ocean().nemo()[3])))
    assert_close(
        nodes(nemo, 1).forcing.values,
        nodes(open_ocean(ad.average(ocean_snapshots())), 1).forcing.values,
    )


def test_a_periodic_seam_and_its_repeated_column_survive_averaging():
    data = snapshots().isel(x=[*range(12), 0]).assign_coords(x=("x", 2e4 * np.arange(13), {"units": "m"}))
    options = ad.ReadOptions(periodic="x", staggering="west-south")
    means = ad.average(data, reading=options)
    q, u, v = (data[name].values[..., :12] for name in "quv")
    across, up = covariance(u, (q + np.roll(q, 1, 3)) / 2), covariance(v, (q + np.roll(q, 1, 2)) / 2)
    net = 3e4 * (np.roll(across, -1, 2) - across) + 2e4 * (np.roll(up, -1, 1) - up)
    assert means.sizes["x"] == 13
    assert_close(nodes(open_ocean(means), 0).forcing.values[1:-1], net[0, 1:-1])


def test_monthly_means_with_their_own_products_merge_to_the_whole():
    data, months = snapshots(), []
    for start, stop in ((0, 3), (3, 8), (8, 12)):
        part = data.isel(time=slice(start, stop))[["q", "u", "v"]]
        part = part.assign({f"{flow}q": (part[flow] * part.q).assign_attrs(units="m s-2") for flow in "uv"})
        month = part.mean("time", keep_attrs=True).expand_dims(time=[(start + stop) / 2])
        months.append(month.assign(bounds=(("time", "two"), [[start, stop]])))
    months = xr.concat(months, "time")
    months.time.attrs = DAYS | {"bounds": "bounds"}

    means = ad.average(months)
    assert_close(means.flux_x, covariance(data.u, data.q))
    assert "eddy_energy" not in means
    months.q.attrs["cell_methods"] = "time: mean"
    with pytest.warns(InputWarning, match="faster than one record are lost"):
        ad.average(months.drop_vars(["uq", "vq"]))


def test_snapshots_that_do_not_belong_together_are_refused(tmp_path):
    data = snapshots()
    early, late = data.isel(time=slice(6)), data.isel(time=slice(6, None))
    for parts, cause in (
        ([early, data.isel(time=slice(5, None))], "same time twice, in file0.nc and file1.nc"),
        ([early, late.isel(y=slice(None, None, -1))], "other dimensions, coordinates or units"),
        ([early, late.assign(u=late.u.assign_attrs(units="cm/s"))], "other dimensions, coordinates or units"),
        ([early[["q"]], late[["u", "v"]]], "not at the same times"),
        ([data.isel(time=[0])], "only one time"),
        ([data[["q"]]], "no u .*--var u=NAME"),
    ):
        with pytest.raises(InputError, match=cause):
            ad.average(saved(tmp_path, *parts))
    with pytest.raises(InputError, match="from 2 to the 12 records"):
        ad.average(data, blocks=13)
    with pytest.warns(InputWarning, match="no file is missing"):
        ad.average(snapshots([0, 1, 2, 3, 40, 41]))


def test_the_output_never_replaces_an_input(tmp_path):
    (path,) = saved(tmp_path, snapshots())
    before = path.read_bytes()
    assert main(["average", str(path), "-o", str(path)]) == 2
    assert path.read_bytes() == before


@pytest.mark.parametrize("name", ["q", "v"])
@pytest.mark.parametrize("record", [0, 8])
def test_an_empty_record_is_refused_by_name(tmp_path, name, record):
    data = snapshots()
    data[name][record] = np.nan
    paths = saved(tmp_path, data.isel(time=slice(6)), data.isel(time=slice(6, None)))
    with pytest.raises(
        InputError, match=f"record {record % 6 + 1} .* file{record // 6}.nc, {name} is missing"
    ):
        ad.average(paths)


@pytest.mark.parametrize("name", ["q", "u"])
@pytest.mark.parametrize("output", [None, "means.nc"])
def test_points_missing_in_only_some_records_are_counted_and_kept_on_record(tmp_path, name, output):
    data = with_island(snapshots())
    data[name][3, 1, 6:8, 1:4] = np.nan
    with pytest.warns(InputWarning, match=f"level 2 of record 4 .* {name} is missing at 6 points"):
        means = ad.average(data, output=output and tmp_path / output)
    with means:
        assert "missing at 6 points" in means.assumptions


def test_a_slab_that_is_all_land_is_not_an_empty_record(monkeypatch):
    data = snapshots()
    data.q[:, 2] = np.nan
    monkeypatch.setattr(layout, "SLAB_NODES", 1)
    assert_close(ad.average(data).flux_x, covariance(data.u, data.q))


def test_a_record_of_zeros_draws_a_warning():
    data = snapshots()
    for name in "quv":
        data[name][-1] = 0
    with pytest.warns(InputWarning, match="record 12 .* is exactly zero"):
        ad.average(data)


def test_layers_out_of_order_give_no_stress():
    with pytest.raises(InputError, match="out of order"):
        ad.average(snapshots(names=("q", "psi")).assign_coords(layer=[2, 1, 3]))

"""Several time means serve as time blocks, and how long each of them is."""

import pickle

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError, InputWarning
from adjointdiag._input.level import cells_of, field_of
from adjointdiag._input.means import block_durations, in_blocks
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import open_ocean
from tests.input.samples import Ocean, nodes, plain, saved, stress

DAYS = {"units": "days since 2001-01-01", "calendar": "noleap"}
MONTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MOVING = ["THETA", "UVEL", "VVEL", "UVELTH", "VVELTH"]


def records(lengths):
    """Means over these numbers of days, and the grid."""
    edges, grid = np.cumsum([0, *lengths]), Ocean().mitgcm().drop_vars(MOVING)
    data = xr.concat([Ocean(seed).mitgcm()[MOVING] for seed in range(len(lengths))], "time")
    data["bounds"] = ("time", "two"), np.c_[edges[:-1], edges[1:]]
    return data.assign_coords(time=("time", (edges[:-1] + edges[1:]) / 2, DAYS | {"bounds": "bounds"})), grid


def merged_by_hand(data, grid, weights):
    means = {
        name: (data[name].dims[1:], np.average(data[name], 0, weights), data[name].attrs) for name in MOVING
    }
    return open_ocean(grid.assign(means))


def assert_same(ours, theirs):
    for name in ("mean", "eddy", "flow"):
        np.testing.assert_allclose(
            getattr(cells_of(ours, 1), name), getattr(cells_of(theirs, 1), name), rtol=1e-9
        )
    np.testing.assert_allclose(nodes(ours, 1).forcing.values, nodes(theirs, 1).forcing.values, rtol=1e-9)
    np.testing.assert_allclose(field_of(ours, "UVEL", 1), field_of(theirs, "UVEL", 1), rtol=1e-9)


@pytest.mark.parametrize("form", ["memory", "one file", "a file each"])
def test_means_and_their_unions_are_the_weighted_means_of_the_totals(form, tmp_path):
    lengths = np.array([10, 30, 20, 5])
    data, grid = records(lengths)
    parts = [data.isel(time=[n]) for n in (2, 0, 3, 1)] if form == "a file each" else [data]
    with open_ocean(xr.merge([data, grid]) if form == "memory" else saved(tmp_path, *parts, grid)) as source:
        np.testing.assert_array_equal(block_durations(source), 86400 * lengths)
        assert_same(source, merged_by_hand(data, grid, lengths))
        with pickle.loads(pickle.dumps(in_blocks(source, [1, 3]))) as worker:
            assert_same(worker, merged_by_hand(data, grid, lengths * [0, 1, 0, 1]))


@pytest.mark.parametrize("are_large", [True, False])
def test_many_files_make_ten_blocks_and_few_large_ones_are_open_at_once(are_large, tmp_path, monkeypatch):
    if are_large:
        monkeypatch.setattr("adjointdiag._input.files._SMALL", 0)
    data, grid = records([*MONTHS] * 3)
    paths = saved(tmp_path, *(data.isel(time=[n]) for n in range(36)), grid)
    before = len(xr.backends.file_manager.FILE_CACHE)
    with open_ocean(paths) as source:
        assert block_durations(source).size == 10
        assert_same(source, merged_by_hand(data, grid, [*MONTHS] * 3))
        assert (len(xr.backends.file_manager.FILE_CACHE) <= 24) == are_large
    assert len(xr.backends.file_manager.FILE_CACHE) <= before


def test_eddy_fluxes_stresses_and_energies_merge_as_average_merges_them():
    data = xr.concat([plain(seed=seed) for seed in range(3)], "time", data_vars="different", compat="equals")
    data = data.assign_coords(time=("time", [0.0, 1, 2], DAYS))
    ours, theirs = open_ocean(data), open_ocean(ad.average(data))
    np.testing.assert_allclose(nodes(ours, 1).forcing.y, nodes(theirs, 1).forcing.y, rtol=1e-9)
    np.testing.assert_allclose(stress(ours, 1).x, stress(theirs, 1).x, rtol=1e-9)
    np.testing.assert_allclose(
        field_of(ours, "eddy_energy", 1), field_of(theirs, "eddy_energy", 1), rtol=1e-9
    )
    with pytest.raises(InputError, match="no u "):
        nodes(open_ocean(data.drop_vars("psi")), 0)


def test_mean_squares_give_the_kinetic_energy_of_the_whole_record():
    data, grid = records([1, 1, 1])
    for name in "UV":
        data[f"{name}VELSQ"] = (data[f"{name}VEL"] ** 2).assign_attrs(units="m^2/s^2")
    snapshots = xr.merge([data[["THETA", "UVEL", "VVEL"]], grid])
    expected = field_of(open_ocean(ad.average(snapshots)), "eddy_energy", 1)
    np.testing.assert_allclose(
        field_of(open_ocean(xr.merge([data, grid])), "eddy_energy", 1), expected, rtol=1e-9
    )


def test_snapshots_overlaps_and_different_periods_are_refused(tmp_path):
    data, grid = records([10, 10, 10])
    for parts, cause in (
        ([data[["THETA", "UVEL", "VVEL"]]], "adjointdiag average"),
        ([data, data.isel(time=[0])], "same time twice"),
        ([data.drop_vars("UVEL"), data[["UVEL"]].isel(time=[0])], "not at the same times"),
    ):
        with pytest.raises(InputError, match=cause), open_ocean(saved(tmp_path, *parts, grid)) as source:
            cells_of(source, 0)


def durations(stamps, **attributes):
    data, grid = records([1] * len(stamps))
    data = data.drop_vars("bounds").assign_coords(time=("time", stamps, DAYS))
    data.THETA.attrs |= attributes
    return block_durations(open_ocean(xr.merge([data, grid]))) / 86400


@pytest.mark.parametrize("stamp", [0, 0.5, 0.99, 1])
def test_monthly_means_without_bounds_are_as_long_as_their_months(stamp):
    stamps = MONTHS.cumsum() - (1 - stamp) * MONTHS
    np.testing.assert_allclose(durations(stamps[:6]), MONTHS[:6])


def test_stamps_that_may_begin_or_end_their_months_draw_a_warning():
    with pytest.warns(InputWarning, match="taken to end at its stamp"):
        np.testing.assert_allclose(durations(MONTHS.cumsum()[3:8]), MONTHS[3:8])


def test_bounds_are_read_in_their_own_units():
    data, grid = records([10, 30])
    data["bounds"] = (24 * data.bounds).assign_attrs(units="hours since 1990-01-01")
    np.testing.assert_array_equal(block_durations(open_ocean(xr.merge([data, grid]))), [864000, 2592000])


def test_nemos_means_that_are_marked_as_instant_and_stamped_at_their_end_are_means(tmp_path):
    data, grid = records([10, 30, 20])
    tracer = data[["THETA"]].assign_coords(time=("time", [10.0, 40, 60], DAYS))
    tracer.THETA.attrs |= {"online_operation": "instant", "cell_methods": "time: point"}
    with open_ocean(saved(tmp_path, tracer, data.drop_vars("THETA"), grid)) as source:
        assert_same(source, merged_by_hand(data, grid, [10, 30, 20]))


def test_a_snapshot_of_the_flow_beside_a_mean_flux_draws_a_warning():
    data = Ocean().mitgcm()
    data.UVEL.attrs["cell_methods"], data.UVELTH.attrs["cell_methods"] = "time: point", "time: mean"
    with pytest.warns(InputWarning, match="marked as snapshots"):
        require(open_ocean(data), "flux")

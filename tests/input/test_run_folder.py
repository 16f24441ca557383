"""MITgcm's run folder, as it lies."""

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag import InputError, ReadOptions
from adjointdiag._input.level import cells_of, field_of, stream_transport
from adjointdiag._input.means import block_durations
from adjointdiag._input.ocean import constant, fingerprint, has, open_ocean
from adjointdiag._input.ocean import strip as strip_of
from tests.models.basin import DEPTHS, Basin, after, before
from tests.models.layouts.mitgcm import means, write_grid, write_mds
from tests.models.test_conformance import assert_is_the_basin

BASIN = Basin()


def run(folder, fields=None, basin=BASIN, tiles=1, **namelists):
    fields = fields or means(basin)
    write_grid(folder, basin, tiles)
    write_mds(folder, "state.0000000100", list(fields.values()), list(fields), (0, 100), tiles)
    for name, text in namelists.items():
        (folder / name.replace("_", ".")).write_text(f"# a comment\n &GROUP\n {text},\n &\n")
    return folder


def test_a_run_that_wrote_a_file_for_each_tile_is_read_whole(tmp_path):
    assert_is_the_basin(open_ocean(run(tmp_path, tiles=3)), BASIN)
    (tmp_path / "state.0000000100.002.001.meta").unlink()
    with pytest.raises(InputError, match=r"tiles beside state.* are missing"):
        open_ocean(tmp_path)


def test_a_curvilinear_grid_is_told_from_its_coordinates(tmp_path):
    lon, lat = BASIN.points()
    write_mds(run(tmp_path), "XC", lon + 0.05 * lat)
    source = open_ocean(tmp_path)
    assert source.plane.spherical
    np.testing.assert_array_equal(field_of(source, "x", 0), lon + 0.05 * lat)
    assert_is_the_basin(source, BASIN)


def test_means_are_blocks_and_snapshots_are_passed_over_unless_they_are_all_there_is(tmp_path):
    fields = means(BASIN)
    write_mds(run(tmp_path), "state.0000000400", list(fields.values()), list(fields), (100, 400))
    for step in (1, 2, 3):
        shot = [fields["THETA"] * step, fields["UVEL"], fields["VVEL"]]
        write_mds(tmp_path, f"snap.{step:010d}", shot, ["THETA", "UVEL", "VVEL"], (step,))
    source = open_ocean(tmp_path)
    np.testing.assert_array_equal(block_durations(source), [100, 300])
    assert "The snapshots snap.* are passed over." in source.notes.assumptions
    assert_is_the_basin(source, BASIN)
    assert not block_durations(open_ocean(tmp_path / "state.0000000400.data")).size

    for path in tmp_path.glob("state.*"):
        path.unlink()
    with pytest.raises(InputError, match="adjointdiag average"):
        cells_of(open_ocean(tmp_path), 0, flux=False)
    averaged = ad.average(tmp_path, output=tmp_path / "means.nc")
    np.testing.assert_allclose(averaged.q, BASIN.at_sea(2 * BASIN.tracer))


def test_the_fingerprint_follows_only_the_files_that_are_read(tmp_path):
    first = fingerprint(open_ocean(run(tmp_path)))
    (tmp_path / "kappa.nc").write_text("a result")
    write_mds(tmp_path, "other.0000000100", [BASIN.tracer], ["RHOAnoma"], (0, 100))
    assert fingerprint(open_ocean(tmp_path)) == first
    assert fingerprint(open_ocean(run(tmp_path, means(Basin(seed=1))))) != first


def test_a_set_of_chosen_levels_gets_the_thickness_of_those_levels(tmp_path):
    lower = {name: values[1:] for name, values in means(BASIN).items()}
    source = open_ocean(
        run(tmp_path, lower, data_diagnostics="fileName(1)='a', fileName(2)='state', levels(1,2)=2.")
    )
    np.testing.assert_array_equal(source.vertical.depths, DEPTHS[1:])
    np.testing.assert_allclose(
        cells_of(source, 0).eddy[0], after(BASIN.at_sea(BASIN.eddy(-1), -1), -1)[1], rtol=1e-7
    )


def channel():
    """Water reaches both ends of x, and the northern edge."""
    basin = Basin()
    basin.thickness[:, 1:] = 50.0
    basin.face_thickness[-1][:, 1:] = 50.0
    basin.flow[-1][:, 1:] = 0.1
    basin.tracer = 10.0 + np.indices(basin.tracer.shape)[1]
    return basin


def test_the_edges_are_what_the_runs_packages_make_them(tmp_path):
    assert open_ocean(run(tmp_path, basin=channel())).plane.periodic == (False, True)

    source = open_ocean(run(tmp_path, basin=channel()), ad.ReadOptions(periodic="none"))
    open_boundary = cells_of(source, 0, flux=False).open_boundary
    assert source.plane.periodic == (False, False)
    assert open_boundary[1:, [0, -1]].all() and not open_boundary[:, 1:-1].any()

    source = open_ocean(run(tmp_path, basin=channel(), data_pkg="useDiagnostics=.TRUE."))
    assert source.plane.periodic == (False, True)
    assert not cells_of(source, 0, flux=False).open_boundary.any()
    assert not cells_of(strip_of(source, slice(9, 14)), 0, flux=False).open_boundary.any()

    source = open_ocean(run(tmp_path, basin=channel(), data_pkg="useOBCS=.TRUE."))
    assert cells_of(source, 0, flux=False).open_boundary[-1].all()


def test_the_equation_of_state_comes_from_the_namelist_unless_the_user_gives_it(tmp_path):
    fields = means(BASIN) | {"SALT": 35 + 0 * BASIN.tracer}
    source = open_ocean(run(tmp_path, fields, data="tAlpha=1.E-4"))
    assert (constant(source, "thermal_expansion"), constant(source, "haline_contraction")) == (1e-4, 7.4e-4)
    assert (
        constant(
            open_ocean(tmp_path, ReadOptions(variables={"haline_contraction": "0"})), "haline_contraction"
        )
        == 0
    )

    source = open_ocean(run(tmp_path, fields, data="eosType='TEOS10'"))
    assert constant(source, "thermal_expansion") is None
    assert source.seawater == {"temperature": ("THETA", "conservative"), "salinity": ("SALT", "absolute")}


def test_the_stream_function_lies_on_top_of_each_level(tmp_path):
    psi = np.random.default_rng(0).random((2, *BASIN.tracer.shape))
    source = open_ocean(run(tmp_path, {"THETA": BASIN.tracer, "GM_PsiX": psi[0], "GM_PsiY": psi[1]}))
    assert (
        source.on_c_grid
        and has(source, "stream_x", "stream_y")
        and cells_of(source, 1, flux=False).eddy is None
    )
    expected = np.where(before(BASIN.open[-2], -2), psi[1] * before(BASIN.width[-2], -2), np.nan)[1, 1:]
    np.testing.assert_allclose(stream_transport(source, 0)[1, :-1], expected)


def test_an_advective_flux_that_includes_gms_flow_is_refused(tmp_path):
    fields = {name: values for name, values in means(BASIN).items() if "MASS" not in name}
    fields |= {f"ADV{x}_TH": before(BASIN.total(axis), axis) for x, axis in (("x", -1), ("y", -2))}
    assert_is_the_basin(open_ocean(run(tmp_path, fields, data_gmredi="GM_AdvForm=.FALSE.")), BASIN)
    folder = run(tmp_path, fields, data_gmredi="GM_AdvForm=.TRUE.")
    for named in ({}, {"u": "UVEL", "v": "VVEL", "uq": "ADVx_TH", "vq": "ADVy_TH"}):
        source = open_ocean(folder, ReadOptions(variables=named))
        assert cells_of(source, 0, flux=False).wet.any()
        with pytest.raises(InputError, match="under GM_AdvForm, ADVx_TH includes"):
            cells_of(source, 0)


@pytest.mark.parametrize(("name", "cause"), [("state.0000000100.data", "truncated"), ("XC.meta", "damaged")])
def test_a_damaged_file_is_refused_by_name(tmp_path, name, cause):
    path = run(tmp_path) / name
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        open_ocean(tmp_path)

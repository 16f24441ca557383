import re
import shlex

import numpy as np
import pytest

import adjointdiag as ad
from adjointdiag import InputError, ReadOptions
from adjointdiag._cli import main
from adjointdiag._input.level import field_dimension, field_of, maps_of
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import open_ocean
from tests.input.samples import MAP, Ocean, nodes, plain, read, saved, stress


def test_everything_that_is_missing_is_named_at_once():
    source = open_ocean(plain().drop_vars(["q", "flux_y", "coupling", "stress_x", "stress_y"]))
    with pytest.raises(InputError, match=r"(?s)no q .*--var q=NAME.*no flux_y .*The variables are flux_x"):
        require(source, "tracer", "flux")
    with pytest.raises(InputError, match=r"(?s)no coupling.*no stress_x"):
        require(source, "stress")
    with pytest.raises(InputError, match=r"no 'depth'\. It has flux_x"):
        field_of(source, "depth", 0)


def test_all_bad_options_are_reported_together():
    with pytest.raises(InputError, match=r"(?s)Did you mean flux_x.*four numbers.*periodic must be"):
        ReadOptions(variables={"fluxx": "a"}, region=(1, 2), periodic="z")
    with pytest.raises(InputError, match=r"--var q=theta: .*no variable 'theta'"):
        read(plain(), variables={"q": "theta"})


@pytest.mark.parametrize(
    ("name", "units"),
    [("flux_divergence", "s-2"), ("force_function", "m2 s-2")],
)
def test_a_divergence_or_a_force_function_can_stand_for_the_flux(name, units):
    data = plain().drop_vars("flux_y").rename(flux_x=name)
    data[name].attrs["units"] = units
    forcing = read(data, 1).forcing
    assert open_ocean(data).forcing == (name,)
    np.testing.assert_array_equal(forcing.values, data[name][1])


def test_a_force_function_needs_no_tracer():
    source = open_ocean(plain()[["flux_x", "flux_y"]])
    assert not nodes(source, 0, tracer=False).mean.any()
    with pytest.raises(InputError, match="no q"):
        nodes(source, 0)


def test_the_line_offered_for_two_tracers_works_and_brings_the_matching_flux(tmp_path, capsys):
    ocean, other = Ocean(), Ocean(seed=1)
    data = ocean.mitgcm()
    salt = other.mitgcm()
    data["SALT"] = salt.THETA.assign_attrs(units="psu")
    data["UVELSLT"], data["VVELSLT"] = (
        salt[name].assign_attrs(units="psu.m/s") for name in ("UVELTH", "VVELTH")
    )
    (path,) = saved(tmp_path, data)

    with pytest.raises(InputError, match="could be any of THETA, SALT") as refusal:
        read(path)
    line = shlex.split(re.search(r"--var q=\w+", str(refusal.value))[0])
    assert main(["inspect", str(path), *line]) == 0
    assert re.search(r"uq +UVELTH", capsys.readouterr().out)
    assert re.search(r"uq +UVELSLT", ad.inspect(path, reading=ReadOptions(variables={"q": "salt"})))


def test_a_total_product_is_never_taken_for_an_eddy_flux_or_the_reverse():
    data = plain()
    with pytest.raises(InputError, match="--var uq=flux_x"):
        read(data.assign(flux_x=data.flux_x.assign_attrs(long_name="Total PV flux")))
    data = data.rename(flux_x="uq", flux_y="vq")
    with pytest.raises(InputError, match=r"(?s)no u .*--var flux_x=uq --var flux_y=vq"):
        read(data)
    data["u"], data["v"] = ((MAP, np.full(data.q.shape, speed), {"units": "m/s"}) for speed in (2, 3))
    np.testing.assert_allclose(read(data).forcing.y, (data.vq - 3 * data.q)[0])
    data.uq.attrs["long_name"] = "mean of u'q'"
    with pytest.raises(InputError, match="described as an eddy flux"):
        read(data)
    np.testing.assert_array_equal(
        read(data, variables={"flux_x": "uq", "flux_y": "vq"}).forcing.y, data.vq[0]
    )


def test_dimensions_that_leave_more_than_one_map_for_each_level_are_refused():
    with pytest.raises(InputError, match=r"4 times.*adjointdiag average"):
        snapshots = plain().expand_dims(time=4)
        read(snapshots.assign(q=snapshots.q.assign_attrs(cell_methods="time: point")))
    with pytest.raises(InputError, match="Choose one face"):
        read(plain().isel(layer=0).expand_dims(face=6))
    with pytest.raises(InputError, match=r"no layer 4: .* 1 to 3"):
        ad.invert(plain(), layers=4)


def test_any_variable_is_a_field_in_si_on_the_nodes():
    data = plain().isel(y=slice(None, None, -1))
    data["Depth"] = ("y", np.arange(9.0), {"units": "km"})
    data["spectrum"] = data.q * 1j
    source = open_ocean(data)
    np.testing.assert_array_equal(field_of(source, "depth", 2), np.tile(1e3 * np.arange(9.0)[::-1, None], 12))
    np.testing.assert_array_equal(field_of(source, "thickness", 1), np.full((9, 12), 500))
    np.testing.assert_array_equal(field_of(source, "y", 0)[:, 3], 3e4 * np.arange(9))
    assert [field_dimension(source, name) for name in ("q", "coupling", "Depth")] == [
        "layer",
        "interface",
        None,
    ]
    with pytest.raises(InputError, match="complex"):
        field_of(source, "spectrum", 0)


def test_stresses_stored_from_the_floor_up_keep_their_meaning():
    data = plain().assign_coords(layer=("layer", [-100.0, -600.0, -2000.0], {"units": "m"}))
    top_first, bottom_first = open_ocean(data), open_ocean(data.isel(layer=[2, 1, 0], interface=[1, 0]))

    def downgradient(source, k):
        return stress(source, k).x / (maps_of(source, k)["psi"] - maps_of(source, k + 1)["psi"])

    np.testing.assert_allclose(downgradient(bottom_first, 0), downgradient(top_first, 0))
    assert bottom_first.vertical.numbers.tolist() == [3, 2, 1]


def test_inspect_says_what_it_found_assumed_and_lacks():
    report = ad.inspect(Ocean().mitgcm("ADVx_TH"))
    for line in (
        r"10 × 8 nodes, rectilinear, on the sphere",
        r"uq +ADVx_TH +degC.m\^3/s +u faces",
        r"level 1 +79 nodes wet",
        r"level 2 +73 nodes wet",
        r"gen, pos +yes",
        r"sqrt-e, e +no",
        r"there is no eddy_energy",
        r"does not wrap",
    ):
        assert re.search(line, report)


def test_a_files_names_and_attributes_cannot_drive_the_terminal():
    data = plain().assign({"a\x1b[2J\nb": 1})
    data.eddy_energy.attrs["units"] = "\x1b]0;title\x07"
    report = ad.inspect(data)
    assert "\x1b" not in report
    assert r"\x1b]0;title" in report


def test_malformed_flags_exit_with_status_2(tmp_path, capsys):
    (path,) = saved(tmp_path, plain())
    assert main(["inspect", str(path), "--var", "theta"]) == 2
    assert "--var q=theta" in capsys.readouterr().err

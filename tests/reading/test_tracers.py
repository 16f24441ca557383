"""Choosing among tracers, averaging several, and a layer's bolus flow."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError, ReadOptions
from adjointdiag._cli import main
from adjointdiag._reading import open_source
from adjointdiag._reading.fields.field import Field
from tests.reading.samples import Ocean, plain, saved


def three_tracers(seed=0):
    """The second and third are 2 and 3 times the first."""
    data = Ocean(seed).mitgcm().assign({name: Ocean().mitgcm()[name] for name in ("hFacC", "hFacW", "hFacS")})
    data["TRAC01"], data["dye"] = ((n * data.THETA).assign_attrs(units="kg/kg") for n in (2, 3))
    for u, fraction, own in (("U", data.hFacW, "a"), ("V", data.hFacS, "b")):
        data[f"{u}TRAC01"] = (2 * data[f"{u}VELTH"] * fraction).assign_attrs(units="kg/kg.m/s")
        data[own] = (3 * data[f"{u}VELTH"]).assign_attrs(units="m/s")
    return data


@pytest.mark.parametrize("form", ["memory", "file"])
@pytest.mark.parametrize(("spec", "factor"), [("trac01", 2), ("dye:a,b", 3), ("dye:vq=b, uq=a", 3)])
def test_each_tracer_finds_its_own_flux_and_can_be_sent_to_a_worker(spec, factor, form, tmp_path):
    data = three_tracers() if form == "memory" else saved(tmp_path, three_tracers())
    with open_source(data, ReadOptions(variables={"q": "THETA", "uq": "UVELTH", "vq": "VVELTH"})) as source:
        other = source.select(tracer=spec)
        assert other.tracer_name.lower() == spec.split(":")[0]
        for sent in (other.only(1), source.only(1).select(tracer=spec), open_source(data, tracer=spec)):
            with pickle.loads(pickle.dumps(sent)) as worker:
                np.testing.assert_allclose(
                    worker.level(1).cells().eddy, factor * source.level(1).cells().eddy, rtol=1e-9
                )


def test_a_tracer_never_borrows_the_flux_of_another():
    source = open_source(plain().assign(other=2 * plain().q))
    assert source.select(tracer="q").level(0).nodes().wet.all()
    with pytest.raises(InputError, match="no eddy flux"):
        source.select(tracer="other").level(0).nodes()
    assert source.select(tracer="other:flux_x=flux_x, flux_y=flux_y").level(0).nodes().wet.all()
    for spec, cause in (
        ("other:flux_x", "NAME:X,Y"),
        ("absent", "no variable 'absent'"),
        ("q:a=b", "not a role"),
    ):
        with pytest.raises(InputError, match=cause):
            source.select(tracer=spec)


def test_inspect_knows_the_land_and_the_closures_before_a_tracer_is_chosen():
    data = three_tracers().drop_vars(["hFacC", "hFacW", "hFacS", "UTRAC01", "VTRAC01"])
    data["THETA"] = data.THETA.where(Ocean().wet)
    data["SALT"] = data.THETA.assign_attrs(units="psu")
    data["UVELSLT"], data["VVELSLT"] = (data[name].assign_attrs(units="psu m/s") for name in "ab")
    report = " ".join(ad.inspect(data).split())
    for line in ("level 1 79 nodes wet", "gen, pos once a tracer is chosen", "gm, gm-pos yes", "tensor yes"):
        assert line in report


def test_a_refusal_that_one_line_cures_is_printed_once():
    report = ad.inspect(xr.merge(Ocean().mom6()).drop_vars(["Rho_0", "C_p"]))
    assert " ".join(report.split()).count("--var reference_density=1035") == 1


def snapshots():
    moving = ["THETA", "TRAC01", "UVEL", "VVEL"]
    series = xr.concat([three_tracers(seed)[moving] for seed in range(6)], "time")
    return Ocean().mitgcm().drop_vars(["UVELTH", "VVELTH"]).assign(series.assign_coords(time=np.arange(6.0)))


def test_several_tracers_are_averaged_in_one_pass_and_read_back_by_name(tmp_path, monkeypatch):
    (path,), output = saved(tmp_path, snapshots()), tmp_path / "means.nc"
    read, reads = Field.read, []
    monkeypatch.setattr(Field, "read", lambda self, level: reads.append(self.name) or read(self, level))
    assert (
        main(
            [
                "average",
                str(path),
                "--tracer",
                "THETA",
                "--tracer",
                "TRAC01",
                "--blocks",
                "3",
                "-o",
                str(output),
            ]
        )
        == 0
    )
    assert [reads.count(name) for name in ("UVEL", "THETA", "TRAC01")] == [6, 6, 6]

    with open_source(output) as source:
        assert source.seawater == {"temperature": "THETA"}
        with pytest.raises(InputError, match="any of THETA, TRAC01"):
            source.level(0).cells()
        for name in ("THETA", "TRAC01"):
            alone = open_source(ad.average(snapshots(), tracer=name, blocks=3)).select(tracer=name)
            assert alone.tracer_name == name
            for blocks in ([0, 1, 2], [0, 2]):
                ours, theirs = source.select(tracer=name).select(blocks=blocks), alone.select(blocks=blocks)
                np.testing.assert_allclose(
                    ours.level(1).cells().eddy, theirs.level(1).cells().eddy, rtol=1e-9
                )


def test_a_means_file_of_the_second_format_opens_whole():
    with open_source(Path(__file__).parents[1] / "samples" / "means_v2.nc") as source:
        fresh = open_source(ad.average(snapshots(), tracer=["THETA", "TRAC01"], blocks=2))
        ours, theirs = (
            each.select(tracer="TRAC01").select(blocks=[1]).level(1).cells() for each in (source, fresh)
        )
    for name, values in vars(ours).items():
        np.testing.assert_allclose(values, getattr(theirs, name), rtol=1e-9)


@pytest.mark.parametrize("tracer", [["thetao"], []])
def test_the_bolus_flow_is_the_covariance_of_velocity_and_thickness(tracer):
    series = xr.concat([Ocean(seed).mom6()[0][[*tracer, "h", "u", "v"]] for seed in range(6)], "time")
    static = Ocean().mom6()[1]
    data = xr.merge([series.assign_coords(time=np.arange(6.0)), static])
    data = data.assign_coords(zl=("zl", [1025.0, 1027.0], {"units": "kg m-3"}))
    u, h = data.u.values[:, 1, :, 1:-1], data.h.values[:, 1]
    area = static.dyCu.values[:, 1:-1] * (h[..., 1:] + h[..., :-1]) / 2

    def covariance(times):
        return (u * area)[times].mean(0) - u[times].mean(0) * area[times].mean(0)

    source = open_source(ad.average(data, blocks=3))
    assert source.vertical.kind == "isopycnal"
    np.testing.assert_allclose(
        source.level(1).layer_transports()[1][0, :, :-1], covariance(slice(None)), rtol=1e-7
    )
    np.testing.assert_allclose(
        source.select(blocks=[0, 2]).level(1).layer_transports()[1][0, :, :-1],
        covariance([0, 1, 4, 5]),
        rtol=1e-7,
    )

    means = data.mean("time", keep_attrs=True)
    assert not open_source(means).has_bolus
    means["uh"] = means.u.dims, np.zeros(means.u.shape), {"units": "m3 s-1"}
    means["vh"] = means.v.dims, np.zeros(means.v.shape), {"units": "m3 s-1"}
    means.uh[1, :, 1:-1] = (u * area).mean(0)
    np.testing.assert_allclose(
        open_source(means).level(1).layer_transports()[1][0, :, :-1], covariance(slice(None)), rtol=1e-7
    )


def test_mom6s_stream_function_has_the_opposite_sign_and_lies_on_its_interfaces():
    data = xr.merge(Ocean().mom6())
    for x, dims in (("x", ("zi", "yh", "xq")), ("y", ("zi", "yq", "xh"))):
        values = np.arange(3.0)[:, None, None] + np.zeros([data.sizes[dim] for dim in dims[1:]])
        data[f"GM_sfn_{x}"] = dims, 5 * values, {"units": "m3 s-1"}
    source = open_source(data)
    np.testing.assert_array_equal(source.level(0).stream_transport(), -5 + 0 * source.level(1).cells().eddy)

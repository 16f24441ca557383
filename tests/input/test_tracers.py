"""Choosing among tracers, averaging several, and a layer's bolus flow."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import adjointdiag as ad
from adjointdiag import InputError, ReadOptions
from adjointdiag._cli import main
from adjointdiag._input.level import cells_of, has_bolus, layer_transports, stream_transport
from adjointdiag._input.means import in_blocks
from adjointdiag._input.ocean import of_tracer, open_ocean, with_tracers
from adjointdiag._input.sums import Sum
from tests.input.samples import Ocean, nodes, plain, saved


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
    with open_ocean(data, ReadOptions(variables={"q": "THETA", "uq": "UVELTH", "vq": "VVELTH"})) as source:
        other = of_tracer(with_tracers(source, [spec]), spec)
        assert other.tracer.lower() == spec.split(":")[0]
        for sent in (other, open_ocean(data, tracer=[spec])):
            with pickle.loads(pickle.dumps(sent)) as worker:
                np.testing.assert_allclose(
                    cells_of(worker, 1).eddy, factor * cells_of(source, 1).eddy, rtol=1e-9
                )


def test_a_tracer_never_borrows_the_flux_of_another():
    source = open_ocean(plain().assign(other=2 * plain().q))
    assert nodes(of_tracer(with_tracers(source, ["q"]), "q"), 0).wet.all()
    with pytest.raises(InputError, match="no eddy flux"):
        nodes(of_tracer(with_tracers(source, ["other"]), "other"), 0)
    assert nodes(
        of_tracer(
            with_tracers(source, ["other:flux_x=flux_x, flux_y=flux_y"]), "other:flux_x=flux_x, flux_y=flux_y"
        ),
        0,
    ).wet.all()
    for spec, cause in (
        ("other:flux_x", "NAME:X,Y"),
        ("absent", "no variable 'absent'"),
        ("q:a=b", "not a role"),
    ):
        with pytest.raises(InputError, match=cause):
            of_tracer(with_tracers(source, [spec]), spec)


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
    read, reads = Sum._read, []

    def counted(self, role, variable):
        if not self._ocean.is_averaged:
            reads.append(self._ocean.origins[role].name)
        return read(self, role, variable)

    monkeypatch.setattr(Sum, "_read", counted)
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

    with open_ocean(output) as source:
        assert source.seawater == {"temperature": ("THETA", "potential")}
        with pytest.raises(InputError, match="any of THETA, TRAC01"):
            cells_of(source, 0)
        for name in ("THETA", "TRAC01"):
            alone = open_ocean(ad.average(snapshots(), tracer=name, blocks=3), tracer=[name])
            assert alone.tracer == name
            for blocks in ([0, 1, 2], [0, 2]):
                ours = in_blocks(of_tracer(with_tracers(source, [name]), name), blocks)
                theirs = in_blocks(alone, blocks)
                np.testing.assert_allclose(cells_of(ours, 1).eddy, cells_of(theirs, 1).eddy, rtol=1e-9)


def test_a_means_file_of_the_second_format_opens_whole():
    with open_ocean(Path(__file__).parents[1] / "samples" / "means_v2.nc") as source:
        fresh = open_ocean(ad.average(snapshots(), tracer=["THETA", "TRAC01"], blocks=2))
        ours, theirs = (
            cells_of(in_blocks(of_tracer(with_tracers(each, ["TRAC01"]), "TRAC01"), [1]), 1)
            for each in (source, fresh)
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

    source = open_ocean(ad.average(data, blocks=3))
    assert source.vertical.kind == "isopycnal"
    np.testing.assert_allclose(layer_transports(source, 1)[1][0, :, :-1], covariance(slice(None)), rtol=1e-7)
    np.testing.assert_allclose(
        layer_transports(in_blocks(source, [0, 2]), 1)[1][0, :, :-1],
        covariance([0, 1, 4, 5]),
        rtol=1e-7,
    )

    means = data.mean("time", keep_attrs=True)
    assert not has_bolus(open_ocean(means))
    means["uh"] = means.u.dims, np.zeros(means.u.shape), {"units": "m3 s-1"}
    means["vh"] = means.v.dims, np.zeros(means.v.shape), {"units": "m3 s-1"}
    means.uh[1, :, 1:-1] = (u * area).mean(0)
    np.testing.assert_allclose(
        layer_transports(open_ocean(means), 1)[1][0, :, :-1], covariance(slice(None)), rtol=1e-7
    )


def test_mom6s_stream_function_has_the_opposite_sign_and_lies_on_its_interfaces():
    data = xr.merge(Ocean().mom6())
    for x, dims in (("x", ("zi", "yh", "xq")), ("y", ("zi", "yq", "xh"))):
        values = np.arange(3.0)[:, None, None] + np.zeros([data.sizes[dim] for dim in dims[1:]])
        data[f"GM_sfn_{x}"] = dims, 5 * values, {"units": "m3 s-1"}
    source = open_ocean(data)
    np.testing.assert_array_equal(stream_transport(source, 0), -5 + 0 * cells_of(source, 1).eddy)

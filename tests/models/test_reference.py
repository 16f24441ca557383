"""κ on every sample of real output stays what it was. The samples are not shipped.

`reference.json` holds a few projections of each result. After a change that is meant to move κ, write it
again with ``python tests/models/test_reference.py``.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import adjointdiag as ad

SAMPLES = Path(__file__).parents[3] / "shared" / "data"
REFERENCE = Path(__file__).with_name("reference.json")
WATTS = {"reference_density": 1035, "heat_capacity": 3992.1}
NEMO = "models/nemo5/*grid_T.nc models/nemo5/planted_*.nc models/nemo5/"

pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the samples of model output are absent")


def files(patterns):
    return [path for pattern in patterns.split() for path in sorted(SAMPLES.glob(pattern))]


def fit(patterns, variables=None, periodic=None, average=False, **how):
    def run():
        data, reading = files(patterns), ad.ReadOptions(variables=variables or {}, periodic=periodic)
        if average:
            data, reading = ad.average(data, reading=reading, blocks=2), None
        onto = {"onto": files(how["onto"])} if isinstance(how.get("onto"), str) else {}
        settings = {"resolution": "4cells", "uncertainty": False} | how | onto
        result = ad.invert(data, reading=reading, **settings)
        return [
            result[name] for name in ("kappa", "force_function", "kappa_standard_error") if name in result
        ]

    return run


def bias(run, target):
    return lambda: [ad.bias(files(run), files(target))["temperature_bias"]]


def predict(run):
    return lambda: [ad.predict(files(run), 900.0)["temperature_change"]]


MOM6 = "mom6/{0}/ocean_mean*.nc mom6/{0}/ocean_static.nc"
CASES = {
    "gyre": fit("gyre_15km.nc", layers=1, coarsen=4),
    "gyre, GM": fit("gyre_15km.nc", closure="gm", coarsen=8),
    "octagon": fit("octagon_cgrid.nc", layers=1, coarsen=2),
    "channel": fit("channel/run", tracer="THETA", layers=7, uncertainty=True),
    "channel, energy": fit("channel/run", tracer="THETA", layers=2, closure="mixing-length"),
    "channel, flow": fit("channel/run", tracer=["TRAC01", "TRAC02"], layers=7, closure="anisotropic", onto=4),
    "channel, GM": fit("channel/run", closure="gm", layers=5, onto="channel/coarse", uncertainty=True),
    "channel, Visbeck": fit("channel/run", closure="gm-visbeck", layers=[3, 4], onto=4),
    "channel, Dirichlet": fit("channel/run", tracer="THETA", layers=7, boundary="dirichlet"),
    "channel, snapshots": fit("channel/run/snap.*.meta", average=True, layers=6, closure="mixing-length"),
    "channel, linear twin": fit("channel/twin_linear", closure="gm"),
    "channel, JMD95 twin": fit("channel/twin_jmd95", closure="gm"),
    "MOM6": fit(MOM6.format("channel"), periodic="x", tracer="thetao", layers=[1, 5], uncertainty=True),
    "MOM6 on z": fit(
        "mom6/channel/ocean_z.nc mom6/channel/ocean_static.nc", periodic="x", tracer="thetao", layers=5
    ),
    "MOM6, GM": fit(
        MOM6.format("coarse"),
        {"thermal_expansion": 1.932e-4, "haline_contraction": 7.729e-4},
        "x",
        closure="gm",
    ),
    "MOM6, layers": fit(MOM6.format("layers"), periodic="x", closure="gm"),
    "MOM6, built": fit("models/mom6/built_*.nc", WATTS, layers=13),
    "MITgcm through xmitgcm": fit("models/mitgcm/planted.nc", {"q": "THETA"}, layers=13),
    "MOM5": fit("models/mom5/built_kelvin.nc", WATTS, layers=13),
    "MPIOM": fit("models/mpiom/planted.nc", coarsen=3),
    "CROCO": fit("models/croco/planted_sigma.nc", layers=[1, 4]),
    "CROCO, per area": fit("models/croco/planted_sigma.nc", {"uq": "u_temp", "vq": "v_temp"}, layers=4),
    "NEMO, mesh": fit(f"{NEMO}mesh_mask.nc", layers=[1, 3]),
    "NEMO, domain": fit(f"{NEMO}domain_cfg_out.nc", layers=3),
    "bias, channel": bias("channel/coarse_500", "channel/run"),
    "bias, globe": bias("globe/run_kpp", "globe/levitus.nc"),
    "bias, 49 levels": bias("channel49/constant", "channel49/truth"),
    "bias, MOM6": bias("mom6/twin/constant", "mom6/twin/truth"),
    "predict, channel": predict("channel/coarse_750"),
    "predict, MOM6": predict("mom6/twin/constant"),
}


def projections(run):
    """Of each field: how many values it has, their size, and three sums with seeded weights."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.InputWarning)  # several samples lack their grid files
        fields = [field.to_numpy().ravel() for field in run()]
    rows = []
    for values in fields:
        known = np.nan_to_num(values)
        weights = np.random.default_rng(0).standard_normal((3, values.size))
        rows.append([int(np.isfinite(values).sum()), np.linalg.norm(known), *(weights @ known)])
    return rows


@pytest.mark.parametrize("name", CASES)
def test_the_result_is_that_of_the_reference(name):
    for found, stored in zip(projections(CASES[name]), json.loads(REFERENCE.read_text())[name], strict=True):
        assert found[0] == stored[0]
        np.testing.assert_allclose(found[1:], stored[1:], rtol=0, atol=1e-6 * stored[1])


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(projections(run))}" for name, run in CASES.items())
    REFERENCE.write_text("{\n" + ",\n".join(lines) + "\n}\n")

"""A run folder of MITgcm whose fluxes and streamfunction were made from one known κ."""

import warnings

import numpy as np

import adjointdiag as ad
from tests.tune.ocean import write_mds

KAPPA, STEP, DZ, SHAPE = 800.0, 5e4, 200.0, (3, 14, 16)
STEMS = [f"state.{100 * k:010d}" for k in (1, 2, 3)]
Z, Y, X = np.indices(SHAPE) + 0.5
CELLS = np.pad(np.ones((3, 12, 14)), [(0, 0), (1, 1), (1, 1)])
CELLS[1, :, 5:9] *= 0.5
WEST, SOUTH = (np.minimum(CELLS, np.roll(CELLS, 1, axis)) for axis in (2, 1))
THETA = (20 - 2 * Z - Y / 7 - np.cos(np.pi * X / 16)) * (CELLS > 0)
SALT = (35 + 0.1 * Z + Y / 60) * (CELLS > 0)
LINEAR = " &PARM01\n eosType='LINEAR', tAlpha=2.E-4, sBeta=7.4E-4,\n &\n"


def _difference(values, opening, axis):
    return (values - np.roll(values, 1, axis)) / STEP * (opening > 0)


def state(record):
    """The mean flow has no divergence, and differs between records."""
    stream = (
        (1 + record / 10)
        * 3e3
        * np.sin(np.pi * (X - 1.5) / 14)
        * np.sin(np.pi * (Y - 1.5) / 12)
        * np.exp(X / 9 + Y / 7)
        / 9
    )
    fields = {"THETA": THETA, "SALT": SALT}
    for name, opening, axis, sign in (("UVEL", WEST, 2, 1), ("VVEL", SOUTH, 1, -1)):
        transport = sign * (np.roll(stream, -1, 3 - axis) - stream) / STEP
        fields[name] = np.divide(transport, opening, out=np.zeros(SHAPE), where=opening > 0)
        for suffix, q in (("TH", THETA), ("SLT", SALT)):
            carried = fields[name] * (q + np.roll(q, 1, axis)) / 2
            fields[name + suffix] = carried - KAPPA * _difference(q, opening, axis)
    return fields


def streamfunction():
    """κ times the slope, on the top of each face."""
    buoyancy = 2e-4 * THETA - 7.4e-4 * SALT
    fields, stratification = {"THETA": THETA, "SALT": SALT}, (2e-4 * 2 + 7.4e-4 * 0.1) / DZ
    for name, opening, axis in (("GM_PsiX", WEST, 2), ("GM_PsiY", SOUTH, 1)):
        fields[name] = -KAPPA * _difference(buoyancy, opening, axis) / stratification * (Z > 1)
    return fields


def write_means(folder, means=state):
    for record, stem in enumerate(STEMS):
        fields = means(record)
        write_mds(folder, stem, list(fields.values()), list(fields), (100.0 * record, 100.0 * record + 100))


def write_run(folder, means=state):
    folder.mkdir(parents=True)
    grid = {"XC": X[0] * STEP, "YC": Y[0] * STEP, "RC": -DZ * Z[:, :1, :1], "DRF": np.full((3, 1, 1), DZ)}
    grid |= {name: np.full(SHAPE[1:], STEP) for name in ("DXC", "DYC", "DXG", "DYG")}
    grid |= {"RAC": np.full(SHAPE[1:], STEP**2), "hFacC": CELLS, "hFacW": WEST, "hFacS": SOUTH}
    for name, values in grid.items():
        write_mds(folder, name, values)
    write_means(folder, means)
    (folder / "data").write_text(LINEAR)
    return folder


def diagnostics(folder, *lines):
    (folder / "data.diagnostics").write_text(
        "\n".join([" &DIAGNOSTICS_LIST", " fileName(1)='state',", *lines, " &\n"])
    )


def fit(data, closure="constant", **options):
    """The result, or None if it is refused, and all that was said."""
    options = (
        ({"tracer": "THETA"} if closure == "constant" else {}) | {"layers": 2, "uncertainty": False} | options
    )
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            result = ad.invert(data, closure=closure, **options)
        except ad.InputError as error:
            return None, str(error)
    ours = ad.InputWarning, ad.ConvergenceWarning
    return result, "\n".join(str(each.message) for each in heard if issubclass(each.category, ours))


def is_true(result):
    return result is not None and abs(result["kappa_mean"].item() / KAPPA - 1) < 0.01

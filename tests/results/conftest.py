"""Results built by hand to the documented format, so that what a figure must show is known."""

import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure


def build_result(layers=3, shape=(30, 40), gm=False, trust=False, **attributes):
    """κ is 1000 sin(2πx) times the level's index from 1: positive in the west and negative in the east."""
    level, count = ("interface", layers - 1) if gm else ("layer", layers)
    x, y = np.meshgrid(np.linspace(0, 1, shape[1]), np.linspace(0, 1, shape[0]))
    index = np.arange(1.0, count + 1)
    kappa = 1000 * np.sin(2 * np.pi * x) * index[:, None, None]
    target = np.sin(np.pi * x) * np.sin(np.pi * y) * np.arange(1, layers + 1)[:, None, None]
    maps, of_layers, solves = (level, "y", "x"), ("layer", "y", "x"), (level, "solve")

    def each(row):
        return np.tile(row, (count, 1))

    result = xr.Dataset(
        {
            "kappa": (maps, kappa, {"units": "m2 s-1"}),
            "xi": (maps, kappa.copy(), {"units": "m2 s-1"}),
            "force_function": (of_layers, target),
            "force_function_fit": (of_layers, 0.9 * target),
            "cell_area": (("y", "x"), 1e10 * (1 + y)),
            "jet": (("y", "x"), 0.4 + 0.2 * x - y),
            "kappa_mean": (level, 100 * index - 150, {"units": "m2 s-1"}),
            "positivity": (level, np.full(count, 0.5)),
            "energy_correlation": (level, np.full(count, np.nan)),
            "relative_error": ("layer", np.full(layers, 0.1)),
            "converged": (level, np.ones(count, dtype=bool)),
            "status": (level, np.full(count, "converged", dtype=object)),
            "message": (level, np.full(count, "", dtype=object)),
            "epsilon": (level, np.full(count, 0.1)),
            "history_epsilon": (solves, each([10, 1, 0.1, np.nan])),
            "history_roughness": (solves, each([500, 3000, 7500, np.nan])),
            "history_nodes": (solves, each([300, 1200, 1200, np.nan])),
        },
        coords={
            "x": ("x", 4e6 * x[0], {"units": "m"}),
            "y": ("y", 3e6 * y[:, 0], {"units": "m"}),
            "layer": np.arange(1, layers + 1),
        }
        | ({"interface": np.arange(1, layers)} if gm else {}),
        attrs={"closure": "GM(GEN)" if gm else "GEN", "norm": "L2", "target_roughness": 7500.0}
        | {"settings": json.dumps({"coarsen": 1})}
        | attributes,
    )
    if not trust:
        return result
    trials = (level, "trial")
    return result.assign(
        kappa_standard_error=(
            maps,
            np.full(kappa.shape, 200.0),
            {"degrees_of_freedom": 3, "units": "m2 s-1"},
        ),
        kappa_mean_standard_error=(level, np.full(count, 12.0)),
        resolution_length=(maps, 5e4 * 10 ** (y + 0 * kappa)),
        test_error=("layer", np.full(layers, 0.17)),
        sampling_noise=("layer", np.linspace(0.12, 0.05, layers)),
        below_noise=("layer", np.linspace(0.12, 0.05, layers) > 0.1),
        sweep_epsilon=(trials, each([1, 0.01, 0.1, np.nan])),
        sweep_roughness=(trials, each([100, 5000, 800, np.nan])),
        sweep_error=(trials, each([0.2, 0.02, 0.1, np.nan])),
        sweep_test_error=(trials, each([0.22, 0.19, 0.17, np.nan])),
        sweep_misfit=(trials, each([4, 0.04, 1, np.nan])),
        sweep_penalty=(trials, each([1, 200, 10, np.nan])),
    )


@pytest.fixture
def make_result():
    return build_result


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()

"""Each kind of grid with the boundary, and the smoothing, that is not its default."""

from pathlib import Path

import numpy as np
import pytest

import adjointdiag as ad
from tests.synthetic import SIDE, dataset, distance, orders, planted, square, twin
from tests.volumes import channel, part

SAMPLES = Path(__file__).parents[1] / "samples"


def test_dirichlet_on_a_c_grid_gives_what_the_first_release_gave():
    released = ad.open_result(SAMPLES / "c_grid_result_v1.nc")
    data = part(channel(), slice(0, 20), slice(20, 44), time=0).drop_vars(["time_bounds", "time"])
    result = ad.invert(data, boundary="dirichlet", layers=7, roughness=200)
    assert result.attrs["boundary"] == "dirichlet"
    np.testing.assert_array_equal(result["kappa"].isnull(), released["kappa"].isnull())
    assert distance(result["kappa"], released["kappa"]) < 1e-3
    scored = ad.score(data, released)["relative_error"].item()
    assert scored == pytest.approx(released["relative_error"].item(), rel=1e-5)


def test_nodes_take_a_resolution_and_report_one():
    asked = ad.invert(twin(32), resolution="120km")
    assert asked["converged"].all() and asked.attrs["boundary"] == "dirichlet"
    given = ad.invert(twin(32), roughness=asked["roughness"].item())
    assert asked["resolution"].item() == pytest.approx(120, rel=0.03)
    assert distance(asked["kappa"], planted(*square(32)[1:])) < 0.05
    assert distance(given["kappa"], asked["kappa"]) < 0.01


def test_no_flux_on_nodes_converges_to_a_planted_kappa():
    def error(cells):
        axis, s, t = square(cells)
        kappa, k = planted(s, t), np.pi / SIDE
        data = dataset(
            axis,
            axis,
            q=np.cos(np.pi * s) + 2 * np.cos(np.pi * t),
            flux_x=kappa * k * np.sin(np.pi * s),
            flux_y=kappa * 2 * k * np.sin(np.pi * t),
        )
        result = ad.invert(data, boundary="no-flux", resolution="2cells")
        assert result["converged"].all() and result.attrs["boundary"] == "no-flux"
        return distance(result["kappa"], kappa)

    errors = [error(cells) for cells in (32, 64)]
    assert errors[1] < 0.01 and orders(errors)[0] > 1.5

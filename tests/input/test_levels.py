import numpy as np
import pytest

from adjointdiag import InputError
from adjointdiag._input.needs import require
from adjointdiag._input.ocean import open_ocean
from tests.input.samples import plain, read, saved


def test_layers_out_of_order_serve_a_tracer_but_not_gm():
    data = plain().isel(layer=[1, 0, 2])
    np.testing.assert_array_equal(read(data).mean, plain().q[1])
    with pytest.raises(InputError, match=r"layer is 2, 1, 3.*sortby\('layer'\)"):
        require(open_ocean(data), "stress")
    require(open_ocean(data.sortby("layer")), "stress")


def test_interfaces_out_of_order_are_refused():
    data = plain(layers=4).assign_coords(interface=[1.5, 2.5, 3.5])
    with pytest.raises(InputError, match="same order"):
        require(open_ocean(data.isel(interface=[1, 0, 2])), "stress")


@pytest.mark.parametrize("shuffled", [0, 1])
def test_files_must_have_their_levels_in_one_order(tmp_path, shuffled):
    parts = [plain()[["q"]], plain()[["flux_x", "flux_y"]]]
    both = [part.isel(layer=[1, 0, 2]) for part in parts]
    np.testing.assert_array_equal(read(saved(tmp_path / "both", *both)).forcing.x, plain().flux_x[1])
    parts[shuffled] = both[shuffled]
    with pytest.raises(InputError, match="same order"):
        read(saved(tmp_path, *parts))

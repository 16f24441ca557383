import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.tune import ocean


@pytest.fixture(scope="session")
def first(tmp_path_factory):
    """Not to be changed."""
    return ocean.write_run(tmp_path_factory.mktemp("ocean") / "first")


@pytest.fixture
def run(first, tmp_path):
    return shutil.copytree(first, tmp_path / "run", copy_function=shutil.copy)


@pytest.fixture(scope="session")
def target(first):
    """The mean that the stand-in has with the planted κ."""
    wet = ocean.fractions()[0] > 0
    path = first.with_name("target.nc")
    fields = (np.where(wet, field, np.nan) for field in ocean.mean_for(first, ocean.planted_kappa()))
    ocean.climatology(*fields).to_netcdf(path)
    return path


@pytest.fixture(scope="session")
def globe():
    path = Path(__file__).parents[3] / "shared" / "data" / "globe"
    if not path.exists():
        pytest.skip("the global runs are not here")
    return path

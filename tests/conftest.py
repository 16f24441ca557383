import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from adjointdiag._solve.compat import has_dolfin
from adjointdiag.data import THREE_LAYER

ROOT = Path(__file__).parents[1]
EARLIER = ROOT / "tests" / "samples" / "result_v2.nc"
"""A result that an output may replace."""
NO_DOLFIN = "the paper's finite elements need DOLFIN, which is not installed"


class _SkipAtDolfin:
    """Skips whichever test reaches for DOLFIN."""

    @staticmethod
    def find_spec(name, *_):
        if name == "adjointdiag._solve.compat.elements":
            pytest.skip(NO_DOLFIN, allow_module_level=True)


def pytest_configure(config):
    config.addinivalue_line("markers", "dolfin: needs DOLFIN in another process, where no import can tell us")
    if not has_dolfin():
        sys.meta_path.insert(0, _SkipAtDolfin)


def pytest_runtest_setup(item):
    if item.get_closest_marker("dolfin") and not has_dolfin():
        pytest.skip(NO_DOLFIN)


def pytest_terminal_summary(terminalreporter):
    skipped = [
        report for report in terminalreporter.stats.get("skipped", []) if NO_DOLFIN in str(report.longrepr)
    ]
    if skipped:
        terminalreporter.line(f"{len(skipped)} tests were left out: {NO_DOLFIN}.")


@pytest.fixture(scope="session")
def full_gyre():
    """Real turbulence: the shipped three-layer gyre, without its time blocks."""
    with xr.open_dataset(THREE_LAYER) as data:
        return data.drop_dims("block").load()


@pytest.fixture(scope="session")
def _small_gyre():
    with xr.open_dataset(THREE_LAYER, decode_timedelta=False) as data:
        return data.isel(x=slice(None, None, 8), y=slice(None, None, 8)).load().drop_encoding()


@pytest.fixture
def gyre_with_blocks(_small_gyre):
    """Every eighth node of it: 33 × 33, and all the rougher for that."""
    return _small_gyre.copy(deep=True)


@pytest.fixture
def gyre(gyre_with_blocks):
    return gyre_with_blocks.drop_dims("block")


@pytest.fixture
def means(gyre, tmp_path):
    path = tmp_path / "means.nc"
    gyre.to_netcdf(path)
    return path


@pytest.fixture
def command(tmp_path):
    """Run the command line as a user does, in a process and a folder of its own."""

    def run(*arguments, prefix=()):
        line = [*prefix, sys.executable, "-m", "adjointdiag", *map(str, arguments)]
        # Naming the environment leaves out what MPI has put there for this process.
        return subprocess.run(line, cwd=tmp_path, env=os.environ, capture_output=True, text=True, check=False)

    return run


@pytest.fixture(scope="session")
def reference_gyre():
    """Another run of the gyre, for which an independent implementation gave values. It is not shipped."""
    path = ROOT.parent / "shared" / "data" / "gyre_15km.nc"
    if not path.exists():
        pytest.skip("the reference data are not here")
    return path

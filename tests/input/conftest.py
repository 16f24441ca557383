from pathlib import Path

import pytest


def pytest_collection_modifyitems(items):
    """A warning about sound data is a fault too."""
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("error::adjointdiag.InputWarning"))

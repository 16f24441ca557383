"""How the model's loops are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use. Sums keep their order and NaN keeps its meaning, so that runs repeat exactly."""
    options: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # neither the installation nor the home folder can hold a cache
        return numba.njit(function, **options)

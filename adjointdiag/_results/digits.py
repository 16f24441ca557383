"""Numbers with the digits that their error bars support."""

import math


def estimate(value: float, error: float = math.nan, digits: int = 3) -> str:
    """``value ± error``, both ending at the error's second digit; with no error, to so many ``digits``."""
    if not math.isfinite(value):
        return "-"
    if not 1e-9 * abs(value) < error < math.inf:
        return _rounded(value, digits - 1 - _power(value))
    places = 1 - _power(float(f"{error:.2g}"))
    return f"{_rounded(value, places)} ± {_rounded(error, places)}"


def _power(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def _rounded(value: float, places: int) -> str:
    value = round(value, places) + 0.0  # which is never −0
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{max(places + _power(value), 0)}e}"
    return f"{value:.{max(places, 0)}f}"

"""The types and the physical constants that every part of the package shares."""

import os
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Arrays: TypeAlias = dict[str, Array]
PathLike: TypeAlias = str | os.PathLike[str]


HEAT_CAPACITY = 1035.0 * 3992.0
"""That of a cubic metre of sea water, in J/K."""
SVERDRUP = 1e6
"""In m³/s."""

"""The factor on κ where isopycnals are steep, from the size of their slope, its limit and a width."""

from collections.abc import Callable

import numpy as np

from .._support.types import Array

TAPERS: dict[str, Callable[[Array, float, float], Array]] = {
    # MITgcm's pkg/gmredi/gmredi_slope_psi.F, after Cox (1987), Gerdes, Köberle and Willebrand (1991), and
    # Danabasoglu and McWilliams (1995)
    "clipping": lambda slope, limit, width: limit / np.maximum(slope, limit),
    "gkw91": lambda slope, limit, width: (limit / np.maximum(slope, limit)) ** 2,
    "dm95": lambda slope, limit, width: (1 + np.tanh((limit - slope) / width)) / 2,
    # MOM6's src/parameterizations/lateral/MOM_thickness_diffuse.F90
    "mom6": lambda slope, limit, width: 1 / (1 + (slope / limit) ** 2),
}

"""The colours of every figure."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex

from ..._support.types import Array

LAND = "#a6a6a6"
INK = "#1a1a1a"
# Okabe and Ito's palette, which survives the common kinds of colour blindness.
DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#555555", "#d9cc2b")


def series(count: int) -> list[str]:
    """Return a colour for each of ``count`` lines or bars."""
    if count <= len(DISTINCT):
        return list(DISTINCT[:count])
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.92, count))]


def _diverging(values: Array) -> Array:
    """Return sRGB for values from −1 (blue) to 1 (red). CIE lightness falls linearly with their magnitude."""
    size = np.abs(values)
    lightness, chroma = 98 - 73 * size, 53 * np.sin(2.35 * size)
    hue = np.radians(np.where(values < 0, 238 + 46 * size, 58 - 36 * size))
    roots = (lightness + 16) / 116 + np.stack(
        [chroma * np.cos(hue) / 500, 0 * hue, -chroma * np.sin(hue) / 200]
    )
    xyz = roots.T**3 * (0.9505, 1.0, 1.089)
    to_rgb = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])
    linear = np.clip(xyz @ to_rgb.T, 0, 1)
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)


SIGNED = ListedColormap(_diverging(np.linspace(-1, 1, 127)), "signed")
POSITIVE = ListedColormap(_diverging(np.linspace(0, 1, 64)), "positive")  # so that red keeps its meaning
LOGARITHMIC = colormaps["viridis"].resampled(128)

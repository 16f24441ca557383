"""What maps and charts share: the axes to draw on."""

from __future__ import annotations

from matplotlib.axes import Axes

from .colours import INK
from .labels import plain


def axes(ax: Axes | None) -> Axes:
    """``ax``, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only here, since it chooses a backend for the whole process

    return plt.subplots(layout="constrained")[1]


def set_title(ax: Axes, title: str) -> None:
    ax.set_title(plain(title), fontsize="medium")


def say(ax: Axes, words: str) -> None:
    """Explain, in its middle, why a panel is empty."""
    ax.text(0.5, 0.5, plain(words), transform=ax.transAxes, ha="center", va="center", color=INK)

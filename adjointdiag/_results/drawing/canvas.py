"""What maps and charts share: the axes to draw on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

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


def frame(ax: Axes, xlabel: str, ylabel: str) -> None:
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="0.9", linewidth=0.6)


def legend_above(ax: Axes, handles: Sequence[Any], names: Sequence[str]) -> None:
    ax.legend(
        handles,
        [plain(name, 45) for name in names],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, 44 // (6 + max(map(len, names)))),
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        columnspacing=1.2,
        borderaxespad=0.1,
    )

"""The pictures that a page embeds."""

import base64
import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from .figures import house_style

_DOTS_PER_INCH = 160


class Image(NamedTuple):
    png: str
    """The picture, in base 64."""
    description: str
    width: int
    height: int


class Gallery(NamedTuple):
    """Panels that wrap to the width of the window. A gallery with none is left out."""

    title: str = ""
    caption: str = ""
    images: Sequence[Image] = ()


def image(
    draw: Callable[..., object],
    description: str,
    inches: tuple[float, float],
    margins: tuple[float, float, float, float] | None = None,
) -> Image:
    """Return one panel, which ``draw(ax=...)`` fills.

    Fixed ``margins``, in inches at the left, bottom, right and top, make neighbouring panels line up.
    """
    picture = io.BytesIO()
    with house_style():
        figure = Figure(figsize=inches, layout=None if margins else "constrained")
        if margins:
            left, bottom, right, top = (m / side for m, side in zip(margins, 2 * inches, strict=True))
            figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
        draw(ax=figure.subplots())
        figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
    width, height = (round(side * _DOTS_PER_INCH) for side in inches)
    return Image(base64.b64encode(picture.getvalue()).decode(), description, width, height)

"""HTML in which every string is text, unless it was made here."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Callable, Iterable, Sequence

from matplotlib.figure import Figure

from ..._support.terminal import printable
from .figures import house_style

DOTS_PER_INCH = 160


class Markup(str):
    """A string that is HTML already."""


def join(parts: Iterable[object]) -> Markup:
    return Markup("".join(p if isinstance(p, Markup) else html.escape(printable(p)) for p in parts))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. A trailing underscore frees an attribute's name from Python's, as in ``class_``."""
    listed = "".join(f' {key.rstrip("_")}="{join([str(value)])}"' for key, value in attributes.items())
    closing = "" if name in ("img", "meta") else f"</{name}>"
    return Markup(f"<{name}{listed}>{join(children)}{closing}")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], *, words: bool = False) -> Markup:
    """A table of numbers, or of ``words``, that scrolls sideways on a narrow screen."""
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    body = (tag("tr", tag("th", row[0], scope="row"), *(tag("td", cell) for cell in row[1:])) for row in rows)
    whole = tag("table", head, tag("tbody", *body), class_="words" if words else "numbers")
    return tag("div", whole, class_="scroll", tabindex=0)


def image(
    draw: Callable[..., object],
    description: str,
    inches: tuple[float, float],
    margins: tuple[float, float, float, float] | None = None,
) -> Markup:
    """One panel, which ``draw(ax=...)`` fills, as an embedded PNG.

    Fixed ``margins``, in inches at the left, bottom, right and top, make neighbouring panels line up.
    """
    picture = io.BytesIO()
    with house_style():
        figure = Figure(figsize=inches, layout=None if margins else "constrained")
        if margins:
            left, bottom, right, top = (m / side for m, side in zip(margins, 2 * inches, strict=True))
            figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
        draw(ax=figure.subplots())
        figure.savefig(picture, format="png", dpi=DOTS_PER_INCH)
    width, height = (round(side * DOTS_PER_INCH) for side in inches)
    source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
    # Base64 needs no escaping, and there are megabytes of it.
    return Markup(f'<img src="{source}" alt="{join([description])}" width="{width}" height="{height}">')


def gallery(title: str, caption: str, images: Iterable[Markup]) -> Markup:
    """Panels that wrap to the width of the window, under a heading and a caption."""
    figure = tag("figure", tag("figcaption", caption), tag("div", *images, class_="panels"))
    return join([tag("h3", title), figure])

"""Text in a figure: what is maths and what is not, how much of it fits, and the labels of the axes."""

import math
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis as DrawnAxis
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties

from tomo_daq.models.plot_spec import Axis
from tomo_daq.view.ticks import thinned, ticks

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of text that may come from a user, and so must be drawn as it is written."""
LETTER_WIDTH, LINE_HEIGHT = 0.56, 1.25
"""In units of the font size. The width is the mean for a sentence in Matplotlib's font, which is a wide one."""


def room(area: Axes | Figure | SubFigure) -> tuple[float, float]:
    """The width and the height in points, before the layout has been adjusted."""
    assert area.figure is not None
    return 72 * area.bbox.width / area.figure.dpi, 72 * area.bbox.height / area.figure.dpi


def tick_size(axes: Axes) -> float:
    """The font size of the ticks in points. Other text follows it, and so follows the user's style."""
    return float(FontProperties(size=axes.xaxis.get_major_ticks(1)[0].label1.get_size()).get_size())


def wrapped(phrases: Iterable[str], width: float, size: float, separator: str = "; ") -> list[str]:
    """Lines of about `width` points. They break between the phrases, and within one only if it is too long."""
    letters, lines = max(int(width / (LETTER_WIDTH * size)), 12), [""]
    for phrase in filter(None, phrases):
        text = "".join(letter if letter.isprintable() else " " for letter in phrase)
        if lines[-1] and len(lines[-1] + separator + text) < letters:
            lines[-1] += separator + text
        else:
            lines[-1] += separator.rstrip() if lines[-1] else ""
            lines += textwrap.wrap(text, letters, max_lines=6)
    return lines[1:]


def label_of(axis: Axis) -> tuple[str, dict[str, Any]]:
    """The text of an axis's label, and the properties with which to draw it."""
    return (axis.typeset, {"parse_math": True}) if axis.typeset else (axis.label, PLAIN)


def label_axis(drawn: DrawnAxis, axis: Axis, *, most: int | None = None, bras: bool = False) -> None:
    """Give an axis its label and its ticks, of which there are at `most` so many if they have names."""
    text, properties = label_of(axis)
    drawn.set_label_text(text, **properties)
    found = ticks(axis)
    if axis.ticks in ("round", "whole") and not axis.log:
        drawn.set_ticks([place for place, _ in found])
        return
    if most is not None and len(found) > most:
        found = thinned(found, 2 ** int(math.log2(max(most - 1, 1))))
    drawn.set_ticks([place for place, _ in found], [_typeset_tick(name, bras) for _, name in found])
    for label in drawn.get_ticklabels():
        label.set_parse_math(True)


def label_flat_axes(axes: Axes, x: Axis, y: Axis, *, bras: bool = False) -> None:
    """Set the limits, labels and ticks. Names that would overlap are turned upright, and then thinned."""
    (width, height), size = room(axes), tick_size(axes)
    if axes.get_aspect() != "auto":
        width = height = min(width, height)
    axes.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    label_axis(axes.xaxis, x, most=int(width / size))
    label_axis(axes.yaxis, y, most=int(height / size), bras=bras)
    names = [] if isinstance(x.ticks, str) else [name for _, name in ticks(x)]
    if sum(len(name) + 0.5 for name in names) * LETTER_WIDTH * size > width:
        axes.tick_params(axis="x", labelrotation=90)
    axes.set(xlim=(x.start, x.end), ylim=(y.start, y.end))


def _typeset_tick(name: str, bras: bool) -> str:
    """Kets and multiples of pi as maths, since many fonts lack their signs. Anything else stays text."""
    if ket := re.fullmatch(r"\|([0-9A-Za-z,+-]+)⟩", name):
        return rf"$\langle {ket[1]}|$" if bras else rf"$|{ket[1]}\rangle$"
    if re.fullmatch("\N{MINUS SIGN}?[0-9]*π(/2)?", name):
        return "$" + name.replace("π", r"\pi").replace("\N{MINUS SIGN}", "-") + "$"
    return name.replace("$", r"\$")

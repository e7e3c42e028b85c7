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
from matplotlib.textpath import text_to_path

from tomo_daq.models.plot_spec import Axis
from tomo_daq.view.ticks import thinned, ticks

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of text that may come from a user, and so must be drawn as it is written."""
LINE_HEIGHT = 1.25
"""In units of the font size."""
MAX_LINES = 6
"""Of one phrase. The rest of it is left out, so that a very long name cannot crowd out the picture."""


def room(area: Axes | Figure | SubFigure) -> tuple[float, float]:
    """The width and the height in points, before the layout has been adjusted."""
    assert area.figure is not None
    return 72 * area.bbox.width / area.figure.dpi, 72 * area.bbox.height / area.figure.dpi


def tick_size(axes: Axes) -> float:
    """The font size of the ticks in points. Other text follows it, and so follows the user's style."""
    return float(axes.xaxis.get_major_ticks(1)[0].label1.get_fontsize())


def text_width(text: str, size: float) -> float:
    """The width in points of one line of plain text."""
    return float(text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath=False)[0])


def wrapped(phrases: Iterable[str], width: float, size: float) -> list[str]:
    """Lines of at most `width` points. They break between phrases, and within one only if it is too long."""
    lines = [""]
    for phrase in filter(str.strip, phrases):
        text = "".join(letter if letter.isprintable() else " " for letter in phrase)
        if lines[-1] and text_width(f"{lines[-1]}; {text};", size) <= width:
            lines[-1] += f"; {text}"
        else:
            lines[-1] += ";" if lines[-1] else ""
            lines += _broken(text, width, size)
    return lines[1:]


def wrapped_lines(text: str, width: float, size: float) -> list[str]:
    """The lines of `text`, each broken where it is wider than `width` points."""
    return [line for given in text.splitlines() for line in wrapped([given], width, size)]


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
    if names and len(names) * text_width("0" * max(map(len, names)), size) > 1.1 * width:
        axes.tick_params(axis="x", labelrotation=90)
    axes.set(xlim=(x.start, x.end), ylim=(y.start, y.end))


def _broken(text: str, width: float, size: float) -> list[str]:
    letters = min(len(text), int(width / (0.45 * size)))  # Few texts have narrower letters than that.
    while True:
        lines = textwrap.wrap(text, max(letters, 8), max_lines=MAX_LINES, break_on_hyphens=False)
        if letters <= 8 or all(text_width(line, size) <= width for line in lines):
            return lines
        letters = int(0.93 * letters)


def _typeset_tick(name: str, bras: bool) -> str:
    """Kets and multiples of pi as maths, since many fonts lack their signs. Anything else stays text."""
    if ket := re.fullmatch(r"\|([0-9A-Za-z,+-]+)⟩", name):
        return rf"$\langle {ket[1]}|$" if bras else rf"$|{ket[1]}\rangle$"
    if re.fullmatch("\N{MINUS SIGN}?[0-9]*π(/2)?", name):
        return "$" + name.replace("π", r"\pi").replace("\N{MINUS SIGN}", "-") + "$"
    return name.replace("$", r"\$")

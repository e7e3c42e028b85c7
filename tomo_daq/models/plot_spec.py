"""What a picture is made of. Matplotlib and the page draw the same descriptions."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix, Vector

Overview: TypeAlias = Mapping[str, NDArray[Any]]
"""Small arrays from which the data can be drawn. They travel with an estimate, and the data do not."""
Ticks: TypeAlias = tuple[tuple[float, str], ...]
"""The place and the text of each tick."""
STANDARD_ERROR = "\N{PLUS-MINUS SIGN}1 s.e."


@dataclass(frozen=True)
class Axis:
    """An axis from `start`, at the left or the bottom, to `end`."""

    label: str
    start: float
    end: float
    ticks: Ticks | Literal["round", "whole", "phase"] = "round"
    """Given outright, or left to whoever draws: at round numbers, at integers, or at multiples of pi / 2."""
    most: int = 6
    """The most intervals between round or whole ticks."""
    log: bool = False
    typeset: str = ""
    """The label for print, with maths between dollar signs. `label` itself is never read as maths."""

    def centres(self, cells: int) -> Vector:
        """The middles of so many equal cells, which together reach from `start` to `end`."""
        return self.start + (np.arange(cells) + 0.5) * (self.end - self.start) / cells


@dataclass(frozen=True)
class Series:
    """One set of values in a `Chart`."""

    style: Literal["bars", "line", "points", "rings", "band"]
    """A band fills the space between `low` and `high`, with a gap where either is NaN, and ignores `y`."""
    x: Vector
    y: Vector
    label: str = ""
    colour: int = 0
    """An index into the palette; -1 is the colour of the text."""
    low: Vector | None = None
    high: Vector | None = None
    """With `low`, the ends of error bars, or the edges of a band."""
    width: float = 0.82
    """Of bars, in the units of `x`."""
    spread: str = ""
    """What `low` and `high` are, in few enough words for a legend, such as `STANDARD_ERROR`."""
    figures: tuple[str, ...] = ()
    """The name of the figure that each value is, if it is one. Their intervals can then be drawn."""


@dataclass(frozen=True, kw_only=True)
class Panel:
    """What charts and images share."""

    key: str
    """A name that stays the same from one estimate to the next."""
    title: str
    x: Axis
    y: Axis
    note: str = ""
    caution: str = ""
    """Why the picture should not be taken as measured."""


@dataclass(frozen=True, kw_only=True)
class Chart(Panel):
    """Bars, lines and points on shared axes."""

    series: tuple[Series, ...]


@dataclass(frozen=True, kw_only=True)
class Image(Panel):
    """Values on a grid, shown as colours."""

    layers: tuple[tuple[str, Vector], ...]
    """Captions and values, at [y, x] from the axes' starts. They stand side by side on one scale."""
    scale: Axis
    """Of the colours, which diverge from zero if it starts below zero."""
    square: bool = True
    smooth: bool = False
    """Whether the values sample a continuous function."""
    function: Callable[[Vector, Vector], Vector] | None = None
    """Gives the one layer at [y, x] for any values of x and y, so that a user can choose the range."""
    matrix: Matrix | None = None
    """The complex matrix that the layers show, so that a user can choose the part and the levels."""


def short(value: float) -> str:
    """A number in three digits, with k, M or G for large ones."""
    rounded = float(f"{value:.3g}")
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{prefix}"
    return signed(f"{rounded + 0.0:g}")


def signed(number: str) -> str:
    """`number` with a true minus sign in place of the hyphen."""
    return number.replace("-", "\N{MINUS SIGN}")


def round_up(value: float) -> float:
    """A round number not below `value`, so that a scale holds still while the data flicker."""
    if not value > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10)
    return next(step * decade for step in steps if step * decade >= value * (1 - 1e-9))


def height_axis(label: str, series: Iterable[Series], typeset: str = "") -> Axis:
    """A vertical axis from zero to just above the highest value or error bar."""
    highest = max(float((each.y if each.high is None else each.high).max(initial=0)) for each in series)
    return Axis(label, 0, round_up(1.04 * highest), most=5, typeset=typeset)


def level_axis(label: str, series: Iterable[Series], typeset: str = "") -> Axis:
    """A vertical axis that holds zero and every value and error bar, and reaches at least 1 each way."""
    parts = [part for each in series for part in (each.y, each.low, each.high) if part is not None]
    below, above = (max([1, *(1.04 * float((s * part).max(initial=0)) for part in parts)]) for s in (-1, 1))
    return Axis(label, -round_up(below), round_up(above), typeset=typeset)

"""What a picture is made of. Matplotlib and the page draw the same descriptions."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from tomo_daq.estimation.likelihood import Vector

Ticks: TypeAlias = tuple[tuple[float, str], ...]


@dataclass(frozen=True)
class Axis:
    """It runs from `start`, at the left or the bottom, to `end`."""

    label: str
    start: float
    end: float
    ticks: Ticks
    log: bool = False


@dataclass(frozen=True)
class Series:
    style: Literal["bars", "line", "points", "rings"]
    x: Vector
    y: Vector
    label: str = ""
    colour: int = 0
    """An index into the palette; -1 is the colour of the text."""
    low: Vector | None = None
    high: Vector | None = None
    """With `low`, the ends of error bars."""
    width: float = 0.82
    """Of bars, in the units of `x`."""


@dataclass(frozen=True, kw_only=True)
class Panel:
    key: str
    title: str
    x: Axis
    y: Axis
    note: str = ""
    caution: str = ""
    """Why the picture should not be taken as measured."""


@dataclass(frozen=True, kw_only=True)
class Chart(Panel):
    series: tuple[Series, ...]


@dataclass(frozen=True, kw_only=True)
class Image(Panel):
    layers: tuple[tuple[str, Vector], ...]
    """Captions and values, at [y, x] from the axes' starts. They stand side by side on one scale."""
    scale: Axis
    """Of the colours, which diverge from zero if it starts below zero."""
    square: bool = True
    smooth: bool = False
    """Whether the values sample a continuous function."""


def short(value: float) -> str:
    """A number in three digits, with k, M or G for large ones."""
    rounded = float(f"{value:.3g}")
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{prefix}"
    return signed(f"{rounded + 0.0:g}")


def signed(number: str) -> str:
    return number.replace("-", "\N{MINUS SIGN}")


def round_up(value: float) -> float:
    """A round number not below `value`, so that a scale holds still while the data flicker."""
    if not value > 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 10)
    return next(step * decade for step in steps if step * decade >= value * (1 - 1e-9))


def linear_axis(label: str, start: float, end: float, *, whole: bool = False, most: int = 6) -> Axis:
    """An axis with up to `most` intervals between round ticks, which are integers if `whole`."""
    least = max((end - start) / most, 1 if whole else 1e-12)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= least * (1 - 1e-9))
    ticks = [step * k for k in range(math.ceil(start / step - 1e-9), math.floor(end / step + 1e-9) + 1)]
    texts = [short(tick) for tick in ticks]
    if len(set(texts)) < len(texts) or max(abs(start), abs(end)) > 500 * step:
        texts = [signed(f"{tick:,.10g}") for tick in ticks]
    return Axis(label, start, end, tuple(zip(ticks, texts, strict=True)))


def log_axis(label: str, start: float, end: float) -> Axis:
    decades = range(math.floor(math.log10(start)), math.ceil(math.log10(end)) + 1)
    factors = (1, 2, 5) if end < 100 * start else (1,)
    ticks = [tick for k in decades for factor in factors if start <= (tick := factor * 10.0**k) <= end]
    return Axis(label, start, end, tuple((tick, short(tick)) for tick in ticks), log=True)


def phase_axis(start: float, end: float) -> Axis:
    """Radians, with ticks at multiples of pi / 2, or further apart if there would be too many."""
    stride = 2 ** max(0, math.ceil(math.log2((end - start) / (4 * math.pi))))
    first, last = math.ceil(2 * start / math.pi / stride), math.floor(2 * end / math.pi / stride)
    ticks = []
    for halves in range(first * stride, last * stride + 1, stride):
        count, rest = (halves, "π/2") if halves % 2 else (halves // 2, "π")
        text = {0: "0", 1: rest, -1: f"-{rest}"}.get(count, f"{count}{rest}")
        ticks.append((halves * math.pi / 2, signed(text)))
    return Axis("phase", start, end, tuple(ticks)) if len(ticks) > 1 else linear_axis("phase", start, end)

"""Where the ticks of an axis stand, and what they say. Plots and the page get the same ones."""

import math
from dataclasses import replace

from matplotlib.ticker import LogLocator, MaxNLocator, MultipleLocator

from tomo_daq.models.plot_spec import Axis, Image, Panel, Ticks, short, signed

MAX_PHASE_STEPS = 8
MAX_LABELS = 16
"""Of more ticks than this that are given outright, only about half as many are kept, evenly spaced."""


def with_ticks(panel: Panel) -> Panel:
    """`panel` with the ticks of all its axes spelled out."""
    names = ("x", "y", "scale") if isinstance(panel, Image) else ("x", "y")
    axes: dict[str, Axis] = {name: getattr(panel, name) for name in names}
    return replace(panel, **{name: replace(axis, ticks=ticks(axis)) for name, axis in axes.items()})  # type: ignore[arg-type]


def ticks(axis: Axis) -> Ticks:
    """The places and texts of the ticks that lie on the axis."""
    low, high = sorted((axis.start, axis.end))
    if not isinstance(axis.ticks, str):
        given = tuple(tick for tick in axis.ticks if low <= tick[0] <= high)
        return given if len(given) <= MAX_LABELS else thinned(given, MAX_LABELS // 2)
    if axis.log:
        locator = LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=20)
        return tuple((place, short(place)) for place in _places(locator, low, high))
    if axis.ticks == "phase" and len(in_pi := _phase_ticks(low, high)) > 1:
        return in_pi
    whole = axis.ticks == "whole"
    places = _places(MaxNLocator(axis.most, steps=(1, 2, 5, 10), integer=whole, min_n_ticks=1), low, high)
    texts = [short(place) for place in places]
    # `short` keeps three digits. If that would round a tick, such as 100.5, write them all out in full.
    if any(abs(float(f"{place:.3g}") - place) > 1e-6 * (high - low) for place in places):
        texts = [signed(f"{place:,.10g}") for place in places]
    return tuple(zip(places, texts, strict=True))


def thinned(given: Ticks, steps: int) -> Ticks:
    """The first and the last tick, with evenly spaced ones between them that make at most so many steps."""
    stride = math.ceil(len(given) / max(steps, 1))
    if stride <= 1:
        return given
    return (*given[: max(len(given) - math.ceil(0.75 * stride), 1) : stride], given[-1])


def _places(locator: LogLocator | MaxNLocator | MultipleLocator, low: float, high: float) -> list[float]:
    slack = 0 if isinstance(locator, LogLocator) else 1e-9 * (high - low)
    places = (float(place) for place in locator.tick_values(low, high))
    return [place for place in places if low - slack <= place <= high + slack]


def _phase_ticks(low: float, high: float) -> Ticks:
    """At multiples of pi / 2, or further apart if there would be too many."""
    stride = 2 ** max(0, math.ceil(math.log2((high - low) / (MAX_PHASE_STEPS * math.pi / 2))))
    found = []
    for place in _places(MultipleLocator(stride * math.pi / 2), low, high):
        halves = round(2 * place / math.pi)
        count, unit = (halves, "π/2") if halves % 2 else (halves // 2, "π")
        found.append((place, signed({0: "0", 1: unit, -1: f"-{unit}"}.get(count, f"{count}{unit}"))))
    return tuple(found)

"""The chart of how a run's figures of merit have developed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.figures import spoken, unit_of
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.models.plot_spec import Axis, Chart, Series
from tomo_daq.stream import Snapshot
from tomo_daq.view.tiles import interval_level

FAR_NATS = 10.0
"""The history leaves out fits whose gap is larger than this, even if the run counts them as converged."""
WINDOWS_SHOWN = 20
"""In alignment mode, the history spans this many windows."""
LEAST_SPAN = 0.004
"""The vertical axis spans at least this much, so that a steady figure does not look wild."""


def trackable(snapshot: Snapshot, estimate: Estimate) -> list[str]:
    """The names of the figures that the history can follow."""
    return [name for name in estimate.metric_figures if name in snapshot.history]


def history_chart(snapshot: Snapshot, estimate: Estimate, track: str = "", against: str = "shots") -> Chart:
    """The figure `track`, or else those that suit the state, with the first one's interval as a band."""
    history = snapshot.history
    names = [track] if track in trackable(snapshot, estimate) else _usual_figures(history, estimate)
    if names != [track] and set(names) <= set(estimate.undetermined):
        fixed = [name for name in trackable(snapshot, estimate) if name not in estimate.undetermined]
        names = fixed[:1] or names
    # A fit that was cut off far from the maximum says more about its starting point than about the state.
    shown = history["gap"] <= FAR_NATS
    shots = history["shots"]
    start = 0 if estimate.window is None else max(shots[-1] - WINDOWS_SHOWN * estimate.shots, 0)
    recent = shots >= start
    if against == "time" and "seconds" in history:  # An older service keeps no times.
        places, x = _time_axis(history["seconds"], recent if start else None)
    elif estimate.window is None:
        places, x = shots, Axis("shots", shots[0] / 1.2, max(1.2 * shots[-1], 3 * shots[0]), log=True)
    else:
        places, x = shots, Axis("shots", start, shots[-1] + 0.02 * (shots[-1] - start), "whole", most=5)
    shown &= recent & np.isfinite(places)
    series = [
        each
        for colour, name in enumerate(names)
        if name in history and name not in estimate.undetermined
        for each in _figure_series(history, name, colour, places, shown)
    ]
    return Chart(
        key="history",
        title="History",
        note=_note(snapshot, series),
        x=x,
        y=_value_axis(unit_of(estimate.metric_figures.get(names[0])), series),
        series=tuple(sorted(series, key=lambda each: each.style != "band")),
    )


def _note(snapshot: Snapshot, series: Sequence[Series]) -> str:
    """What kind of interval is drawn, or why nothing is."""
    if not series:
        return "the data do not fix this"
    if not any(len(each.x) for each in series):
        return "no fit is near its maximum"
    if all(each.low is None for each in series):
        return ""
    return (
        interval_level(snapshot.history_confidence, " anytime" if snapshot.history_anytime else " plain")
        + " intervals"
    )


def _usual_figures(history: Batch, estimate: Estimate) -> Sequence[str]:
    followed = estimate.model.space.followed_figures(estimate.rho)
    if estimate.target is not None or not history.keys() >= set(followed):  # An older service may lack them.
        return ("fidelity", "purity")
    return followed


def _time_axis(seconds: Vector, recent: NDArray[np.bool_] | None) -> tuple[Vector, Axis]:
    """The times in a unit that suits them, and an axis from the run's start or from the `recent` points."""
    last = float(np.nanmax(seconds, initial=0))
    unit, size = ("hours", 3600) if last > 18_000 else ("minutes", 60) if last > 300 else ("seconds", 1)
    first = 0 if recent is None else float(np.nanmin(seconds[recent], initial=last))
    end = last + 0.02 * (last - first) if last > first else first + 1
    return seconds / size, Axis(f"{unit} since the start", first / size, end / size, most=5)


def _figure_series(
    history: Batch, name: str, colour: int, places: Vector, shown: NDArray[np.bool_]
) -> list[Series]:
    """A line, a point at its end, and the intervals, which only some of the fits have."""
    kept = shown & np.isfinite(history[name])
    at, values = places[kept], history[name][kept]
    series = [
        Series("line", at, values, spoken(name), colour),
        Series("points", at[-1:], values[-1:], "", colour),
    ]
    if colour == 0 and f"low.{name}" in history:  # Two bands would hide each other.
        low, high = history[f"low.{name}"][kept], history[f"high.{name}"][kept]
        known = np.isfinite(low) & np.isfinite(high)
        if known.any():
            band = Series("band", at[known], values[known], "", colour, low[known], high[known])
            series.append(band if known.sum() > 1 else replace(band, style="points"))
    return series


def _value_axis(unit: str, series: Sequence[Series]) -> Axis:
    """An axis for all values, and for the later intervals, since the first ones would flatten the rest.

    Its ends are round numbers, so that it holds still while the values flicker.
    """
    ends = [end[len(end) // 2 :] for each in series for end in (each.low, each.high) if end is not None]
    values = np.concatenate([[], *ends, *(each.y for each in series)])
    if not len(values):
        return Axis(unit, 0, 1, most=5)
    low, high = float(values.min()), float(values.max())
    span = max(high - low, LEAST_SPAN)
    step = float(10 ** np.floor(np.log10(span / 2)))
    start, end = step * float(np.floor(low / step)), step * float(np.ceil(high / step))
    margin = max(0.03 * span, (span - (end - start)) / 2)
    return Axis(unit, start - margin, end + margin, most=5)

"""Acquire until an interval is narrow enough."""

import math
from collections.abc import Callable
from numbers import Real

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.uncertainty.intervals import check_confidence
from tomo_daq.errors import InputError, Notice

MAX_GROWTH = 4.0
MIN_GROWTH = 1.15
"""The most and the least by which one round multiplies the shots. An early width is only a rough guide, so
a large jump could overshoot, while many small ones would each cost an interval."""
MARGIN = 1.05
"""Ask for 5% more shots than the width predicts, so that the next round is likely to be the last."""


def acquire_until(
    acquire: Callable[[int], Estimate],
    *,
    width: float,
    max_shots: int,
    figure: str = "fidelity",
    confidence: float = 0.95,
    first: int = 1000,
) -> Estimate:
    """Take shots until a figure's confidence interval is narrow enough.

    Args:
        acquire: `acquire(n)` takes about n more shots, and returns the estimate for all shots so far. An
            estimate from the stream must come with its intervals.
        width: The widest acceptable interval, from end to end, in the figure's own unit.
        max_shots: Stop at this many shots, whatever the width.
        figure: The name of the figure.
        confidence: The confidence level of the interval, between 0 and 1.
        first: The shots in the first round.

    Returns:
        The last estimate, with the interval. If `max_shots` came first, it has the warning `shot_limit`.

    Raises:
        InputError: If an argument is out of range, if `acquire` adds no shots, or if it uses a window.
    """
    check_confidence(confidence)
    for name, value in (("width", width), ("max_shots", max_shots), ("first", first)):
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above zero, not {value!r:.40}")
    taken, more = 0, math.ceil(min(first, max_shots))
    while more:
        estimate = _with_interval(acquire(more), figure, confidence)
        if estimate.window is not None:
            raise InputError("in alignment mode an interval stops shrinking: set the window to None")
        if estimate.shots <= taken:
            raise InputError(
                f"acquire({more}) added no shots: it must return the estimate of all shots so far"
            )
        taken, more = estimate.shots, shots_needed(estimate, figure, width, max_shots)
    low, high = estimate.intervals[figure]
    if high - low <= width:
        return estimate
    advice = (
        "These settings do not fix it, so more shots may not help."
        if figure in estimate.undetermined
        else f"Raise `max_shots` to about {taken * ((high - low) / width) ** 2:.2g}, or ask for more `width`."
    )
    message = (
        f"After {taken:,} shots the interval of {figure} is {high - low:.3g} wide, not {width:g}. {advice}"
    )
    return estimate.with_warnings([Notice("shot_limit", message)])


def shots_needed(estimate: Estimate, figure: str, width: float, max_shots: int) -> int:
    """How many more shots to take before looking again: 0 once the interval or the limit is reached."""
    low, high = estimate.intervals[figure]
    if high - low <= width:
        return 0
    growth = min(max(MARGIN * ((high - low) / width) ** 2, MIN_GROWTH), MAX_GROWTH)
    return max(math.ceil(min(growth * estimate.shots, max_shots)) - estimate.shots, 0)


def _with_interval(estimate: Estimate, figure: str, confidence: float) -> Estimate:
    if not isinstance(estimate, Estimate):
        raise InputError(f"acquire must return an Estimate, not {estimate!r:.60}")
    if figure in estimate.intervals and estimate.confidence in (None, confidence):
        return estimate
    if estimate.statistics is None and estimate.intervals:
        raise InputError(
            f"the service gave intervals for {', '.join(estimate.intervals)} at confidence "
            f"{estimate.confidence}, not for {figure!r:.40} at {confidence}"
        )
    if figure == "populations":
        raise InputError("give the name of one figure, such as population:1")
    return estimate.with_intervals(confidence, figures=[figure])

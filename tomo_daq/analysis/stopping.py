"""Acquire until an interval is narrow enough, or until a claim is certified or refuted."""

import math
from collections.abc import Callable
from numbers import Real

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.uncertainty.budget import SHOTS, calibration_advice, narrowest_width
from tomo_daq.analysis.uncertainty.claims import Claim
from tomo_daq.analysis.uncertainty.intervals import check_confidence
from tomo_daq.errors import InputError, Notice
from tomo_daq.models.spaces.figures import Nonlinear

MAX_GROWTH = 4.0
MIN_GROWTH = 1.15
"""The most and the least by which one round multiplies the shots. An early width is only a rough guide, so
a large jump could overshoot, while many small ones would each cost an interval."""
MARGIN = 1.05
"""Ask for 5% more shots than the width predicts, so that the next round is likely to be the last."""
CLAIM_GROWTH = 1.3
"""A claim is tested each time that the shots have grown by this factor: nine times for each factor of ten."""
MOSTLY_SHOTS = 0.8
"""While the shots have more than this share of the variance, the calibrations' part is only roughly known."""


def acquire_until(
    acquire: Callable[[int], Estimate],
    *,
    width: float | None = None,
    claim: str | None = None,
    max_shots: int,
    figure: str = "fidelity",
    confidence: float = 0.95,
    first: int = 1000,
) -> Estimate:
    """Take shots until a figure's confidence interval is narrow enough, or until a claim is decided.

    Args:
        acquire: `acquire(n)` takes about n more shots, and returns the estimate for all shots so far. An
            estimate from the stream must come with its intervals.
        width: The widest acceptable interval, from end to end, in the figure's own unit.
        claim: In place of `width`, a statement to certify or refute with anytime intervals, such as
            "fidelity > 0.5" or "wigner_origin < 0".
        max_shots: Stop at this many shots in any case.
        figure: The name of the figure that `width` applies to.
        confidence: The confidence level of the interval, between 0 and 1.
        first: The shots in the first round.

    Returns:
        The last estimate, with the interval and, for a claim, the `verdict`. It has the warning `shot_limit`
        if `max_shots` came first, or if the error of a calibration means that no number of shots would do.

    Raises:
        InputError: If an argument is out of range, if `acquire` adds no shots, or if it uses a window.

    Example:
        `acquire_until(acquire, claim="fidelity > 0.5", max_shots=10**6).verdict.outcome`
    """
    check_confidence(confidence)
    if (width is None) == (claim is None):
        raise InputError("give either `width` or `claim`, so that it is clear when to stop")
    limits = {"max_shots": max_shots, "first": first} | ({} if width is None else {"width": width})
    for name, value in limits.items():
        if not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"{name} must be a finite number above zero, not {value!r:.40}")
    goal = _Decide(Claim.parse(claim or "")) if width is None else _Narrow(figure, width)
    taken, more = 0, math.ceil(min(first, max_shots))
    while True:
        estimate = goal.assess(_grown(acquire(more), taken, more), confidence)
        if goal.is_reached(estimate):
            return estimate
        taken = estimate.shots
        if goal.is_out_of_reach(estimate):
            shares = estimate.error_budget[goal.figure]
            advice = calibration_advice(estimate.model.calibration_errors(), shares)
            advice = (
                "No number of shots would be enough, since the calibration alone keeps the interval "
                f"{_floor(estimate, goal.figure):.2g} wide. {advice}"
            )
            break
        if taken >= max_shots:
            unfixed = "These settings do not fix it, so more shots may not help."
            advice = unfixed if goal.figure in estimate.undetermined else goal.advice(estimate)
            break
        more = math.ceil(min(goal.growth(estimate) * taken, max_shots)) - taken
    message = f"After {taken:,} shots {goal.shortfall(estimate)}. {advice}"
    return estimate.with_warnings([Notice("shot_limit", message)])


def judge(estimate: Estimate, claim: Claim, confidence: float) -> Estimate:
    """A copy of `estimate` with anytime intervals, and with the `verdict` that they give on `claim`."""
    figure = estimate.metric_figures.get(claim.figure)
    if isinstance(figure, Nonlinear) and figure.period is not None:
        raise InputError(f"{claim.figure} is an angle, which is neither above nor below another: use `width`")
    if estimate.statistics is None and estimate.intervals:
        estimate = estimate.preferring(anytime=True)
    estimate = _with_interval(estimate, claim.figure, confidence, anytime=True)
    return estimate.with_verdict(claim.verdict(estimate.intervals[claim.figure], confidence))


class _Narrow:
    """The goal of an interval that is at most `width` wide."""

    def __init__(self, figure: str, width: float) -> None:
        self.figure, self._width = figure, width

    def assess(self, estimate: Estimate, confidence: float) -> Estimate:
        # Stopping on the width does not favour any value, so the narrower plain interval will do.
        if estimate.plain_intervals:
            estimate = estimate.preferring(anytime=False)
        return _with_interval(estimate, self.figure, confidence, estimate.anytime)

    def is_reached(self, estimate: Estimate) -> bool:
        return _width(estimate, self.figure) <= self._width

    def is_out_of_reach(self, estimate: Estimate) -> bool:
        return _floor(estimate, self.figure) >= self._width

    def growth(self, estimate: Estimate) -> float:
        return min(max(MARGIN * self._factor(estimate), MIN_GROWTH), MAX_GROWTH)

    def shortfall(self, estimate: Estimate) -> str:
        return (
            f"the interval of {self.figure} is {_width(estimate, self.figure):.3g} wide, not {self._width:g}"
        )

    def advice(self, estimate: Estimate) -> str:
        needed = estimate.shots * self._factor(estimate)
        return f"Raise `max_shots` to about {needed:.2g}, or ask for more `width`."

    def _factor(self, estimate: Estimate) -> float:
        """By how much the shots must grow. Only their own part of the variance falls."""
        floor = _floor(estimate, self.figure)
        return (_width(estimate, self.figure) ** 2 - floor**2) / (self._width**2 - floor**2)


class _Decide:
    """The goal of a claim that is certified or refuted."""

    def __init__(self, claim: Claim) -> None:
        self.figure, self._claim = claim.figure, claim

    def assess(self, estimate: Estimate, confidence: float) -> Estimate:
        return judge(estimate, self._claim, confidence)

    def is_reached(self, estimate: Estimate) -> bool:
        return estimate.verdict is not None and estimate.verdict.outcome != "undecided"

    def is_out_of_reach(self, estimate: Estimate) -> bool:
        """Whether the calibration's error would span the bound, wherever further shots can move the value."""
        floor, middle = _floor(estimate, self.figure), sum(estimate.intervals[self.figure]) / 2
        from_shots = math.sqrt(max(_width(estimate, self.figure) ** 2 - floor**2, 0))
        return abs(middle - self._claim.bound) + from_shots / 2 < floor / 2

    def growth(self, estimate: Estimate) -> float:
        return CLAIM_GROWTH

    def shortfall(self, estimate: Estimate) -> str:
        low, high = estimate.intervals[self.figure]
        return f"the claim {self._claim} is undecided: the interval runs from {low:.4g} to {high:.4g}"

    def advice(self, estimate: Estimate) -> str:
        return "Raise `max_shots`. A value that is very near the bound may never be decided."


def _width(estimate: Estimate, figure: str) -> float:
    low, high = estimate.intervals[figure]
    return high - low


def _floor(estimate: Estimate, figure: str) -> float:
    """The width that the calibrations' errors would leave after any number of shots, or 0 if unclear."""
    shares = estimate.error_budget.get(figure, {})
    if (shares.get(SHOTS, 1.0) or 0.0) > MOSTLY_SHOTS:
        return 0.0
    return narrowest_width(estimate.intervals[figure], shares)


def _grown(estimate: Estimate, taken: int, more: int) -> Estimate:
    """What `acquire(more)` returned, once it is known to be an estimate of all shots, new ones included."""
    if not isinstance(estimate, Estimate):
        raise InputError(f"acquire must return an Estimate, not {estimate!r:.60}")
    if estimate.window is not None:
        raise InputError("in alignment mode an interval stops shrinking: set the window to None")
    if estimate.shots <= taken:
        raise InputError(f"acquire({more}) added no shots: it must return the estimate of all shots so far")
    return estimate


def _with_interval(estimate: Estimate, figure: str, confidence: float, anytime: bool) -> Estimate:
    if (
        figure in estimate.intervals
        and estimate.confidence in (None, confidence)
        and estimate.anytime == anytime
    ):
        return estimate
    if estimate.statistics is None and estimate.intervals:
        raise InputError(
            f"the service gave intervals for {', '.join(estimate.intervals)} at confidence "
            f"{estimate.confidence}, not for {figure!r:.40} at {confidence}"
        )
    if figure == "populations":
        raise InputError("give the name of one figure, such as population:1")
    return estimate.with_intervals(confidence, figures=[figure], anytime=anytime)

"""Widen intervals by the errors of the calibrations, and say how much of each interval comes from where."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.analysis.uncertainty.response import Response
from tomo_daq.errors import Notice
from tomo_daq.models.calibration_error import CalibrationUncertainty
from tomo_daq.models.spaces.figures import Figure, Linear

Shares: TypeAlias = Mapping[str, float | None]
"""A figure's variance, as the shares of "shots" and of each calibration. None marks an unknown error."""

SHOTS = "shots"
DOMINANT = 0.5
"""A calibration dominates a figure if it has more than this share of the variance."""
CODES = ("calibration_limited", "calibration_unknown")
"""The warnings that belong to a set of intervals, and are replaced along with it."""


def widened(
    intervals: Mapping[str, Interval],
    figures: Mapping[str, Figure],
    errors: Sequence[CalibrationUncertainty],
    response: Response,
    undetermined: Collection[str] = (),
) -> tuple[dict[str, Interval], dict[str, Shares]]:
    """The `intervals` from the shots with the `errors` added in quadrature, and the budget of each.

    The interval of an `undetermined` figure is mostly not noise, so the errors are added to it in full.
    """
    known = [error for error in errors if error.shifted is not None]
    unknown: dict[str, float | None] = {error.name: None for error in errors if error.shifted is None}
    # An interval that already spans its figure's whole range cannot grow.
    figures = {name: figures[name] for name in intervals if known and intervals[name] != figures[name].limits}
    widths = {name: intervals[name][1] - intervals[name][0] for name in figures}
    moves = {error.name: response.moves(error, figures, widths) for error in known if figures}
    wider = dict(intervals)
    budget = {name: {SHOTS: 1.0} | {error.name: 0.0 for error in known} | unknown for name in intervals}
    for name, figure in figures.items():
        low, high = intervals[name]
        period = None if isinstance(figure, Linear) else figure.period
        value = figure(response.rho)
        if period is not None:  # The interval may have been wrapped differently.
            value += period * round(((low + high) / 2 - value) / period)
        shots = np.maximum([value - low, high - value], 0)
        parts = {SHOTS: shots} | {source: move[name] for source, move in moves.items()}
        calibration = np.sqrt(sum((move[name] ** 2 for move in moves.values()), np.zeros(2)))
        down, up = (calibration if name in undetermined else np.hypot(shots, calibration) - shots).tolist()
        if period is None:
            lowest, highest = figure.limits
            wider[name] = max(low - down, min(lowest, low)), min(high + up, max(highest, high))
        else:
            wider[name] = (low - down, high + up) if high - low + down + up < period else figure.limits
        squares = {source: float(part.sum()) ** 2 for source, part in parts.items()}
        if total := sum(squares.values()):
            budget[name] |= {source: square / total for source, square in squares.items()}
    return {name: (float(low), float(high)) for name, (low, high) in wider.items()}, dict(budget)


def narrowest_width(interval: Interval, shares: Shares) -> float:
    """The width that an interval would keep after any number of further shots, from its budget."""
    return (interval[1] - interval[0]) * math.sqrt(max(1 - (shares.get(SHOTS, 1.0) or 0.0), 0.0))


def calibration_advice(errors: Sequence[CalibrationUncertainty], shares: Shares) -> str:
    """How to halve the largest calibration error of a figure, in whole sentences. Empty if it has none."""
    known = [error for error in errors if shares.get(error.name)]
    if not known:
        return ""
    error = max(known, key=lambda error: shares[error.name] or 0.0)
    if error.reference_shots is None:
        remedy = f"Only a better measurement of the {error.name} reduces its error."
    else:
        remedy = (
            f"To halve the error of the {error.name}, calibrate it with {4 * error.reference_shots:,} "
            f"reference shots in place of {error.reference_shots:,}."
        )
    return f"{remedy} {error.advice}".strip()


def budget_warnings(errors: Sequence[CalibrationUncertainty], budget: Mapping[str, Shares]) -> list[Notice]:
    """The warnings for calibrations that dominate a figure, and for those whose error is unknown."""
    limited, unknown = [], []
    for error in errors if budget else ():
        shares = {name: parts.get(error.name) or 0.0 for name, parts in budget.items()}
        if error.shifted is None and error.advice:
            unknown.append(f"The error of the {error.name} is unknown, so the intervals leave it out.")
            unknown.append(error.advice)
        elif dominated := [f"{name} ({share:.0%})" for name, share in shares.items() if share > DOMINANT]:
            limited.append(
                f"The error of the {error.name} makes up most of the variance of {', '.join(dominated)}, so "
                f"more shots will help little. {calibration_advice([error], {error.name: 1.0})}"
            )
    notices = [Notice("calibration_limited", " ".join(limited))] if limited else []
    return [*notices, Notice("calibration_unknown", " ".join(unknown))] if unknown else notices

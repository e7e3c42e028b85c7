"""Judge a fitted course: is it a scan that is wide enough, and does it explain the data?"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.densities import Densities
from tomo_daq.measurements.homodyne.recovery.residuals import ShotResiduals
from tomo_daq.measurements.homodyne.recovery.result import Status
from tomo_daq.measurements.homodyne.recovery.smoother import SmoothCourse
from tomo_daq.measurements.homodyne.recovery.sweeps import (
    dwell_ratios,
    legs,
    may_be_narrow,
    passes_real_extremes,
)

MIN_SWEEP = np.pi
"""Half a fringe holds every quadrature, since the other half only has the opposite signs."""
MIN_LEGS, MIN_SHARE_OF_LEGS = 2, 0.6
"""So many whole legs, and this share of all, must be wide enough for the turns to prove a scan."""
WIDE_SWEEP = 0.85 * 2 * np.pi
"""A fringe, less the error with which a short record of exactly one fringe is measured."""
SINGLE_SWEEP = 1.3 * 2 * np.pi
"""Radians. One record of no more than this is taken for a single sweep, with a caution. To be a narrow sine
scan instead, it would have to end after about two periods of the drive."""
MIN_NARROW_SWEEPS = 2
"""Without a wide sweep or turns that prove a scan, so many sweeps must cover half a fringe with no turn."""
MAX_UNSTEADINESS = 0.15
"""The mean size of `dwell_ratios`. A wide scan gives about 0.1 or less, and a drift much more."""
MAX_DISTORTION = 0.04
"""Their mean at either extreme, beyond two standard errors. A turn taken for an extreme gives more."""
MAX_UNEXPLAINED = 0.1
"""The share of the signal's power that the state and the course may leave unexplained."""
MAX_PHASE_ERROR = 0.2
"""Radians, root mean square. Beyond it the phases depend more on the model of the scan than on the data."""
WEAK_INFORMATION = 0.3
"""Fisher information of a shot, in 1 / radian^2, below which a large drift could be all of the signal."""
WEAK_TRAVEL = 3 * 2 * np.pi
"""Radians that so weak a signal must travel in all. A drift can look like one steady fringe by chance."""


class CourseVerdict(NamedTuple):
    """Whether a course may be used, and whether its turns and jumps prove that the scan is wide enough."""

    status: Status
    proven_wide: bool = False


def judge(
    course: SmoothCourse, densities: Densities, residuals: ShotResiduals, harmonic: int, follows_ramp: bool
) -> CourseVerdict:
    """Decide whether the phases of this course may be used.

    Args:
        course: The fitted course of the scan.
        densities: Those of the state that was fitted with it.
        residuals: What the two leave unexplained.
        harmonic: 1 if the mean changes most, and 2 if the variance does.
        follows_ramp: Whether the course turns where a recorded ramp does.
    """
    angle = densities.signal_angle(course.phase, harmonic)
    sweeps, whole_legs = _sweeps_and_whole_legs(course, angle)
    widths = [np.ptp(sweep) / harmonic for sweep in sweeps]
    if max(widths) < MIN_SWEEP:
        return CourseVerdict("too_narrow")
    if residuals.unexplained_share(4 * course.blocks.sizes.mean()) > MAX_UNEXPLAINED:
        return CourseVerdict("unexplained")
    travel = sum(abs(end - start) for sweep in sweeps for start, end in legs(sweep))
    if densities.information.mean() < WEAK_INFORMATION and travel / harmonic < WEAK_TRAVEL:
        return CourseVerdict("unsteady")
    good_legs = sum(
        abs(end - start) >= harmonic * MIN_SWEEP
        and (follows_ramp or passes_real_extremes(start, end, needed=harmonic))
        for start, end in whole_legs
    )
    proven = good_legs >= max(MIN_LEGS, MIN_SHARE_OF_LEGS * len(whole_legs))
    if not proven:  # then the shape of the signal has to show it
        straight = sum(
            w >= MIN_SWEEP and len(legs(sweep)) == 1 for w, sweep in zip(widths, sweeps, strict=True)
        )
        if max(widths) < WIDE_SWEEP and straight < MIN_NARROW_SWEEPS:
            return CourseVerdict("too_narrow")
        if not _is_steady(sweeps, periods=travel / (2 * np.pi)):
            return CourseVerdict("unsteady")
    # A narrow scan of a mean gives itself away by an offset, and one with fly-backs by the width of its legs.
    flies_back = proven and len(sweeps) > course.blocks.after_gap.sum()
    single_sweep = len(sweeps) == 1 and travel / harmonic <= SINGLE_SWEEP
    if harmonic == 2 and not (follows_ramp or flies_back or single_sweep):
        stretches = np.split(angle, np.flatnonzero(course.blocks.after_gap)[1:])
        if may_be_narrow(stretches, travel / sum(map(len, sweeps)), harmonic * course.phase_error):
            return CourseVerdict("ambiguous")
    return CourseVerdict("too_fast" if course.phase_error > MAX_PHASE_ERROR else "recovered", proven)


def _sweeps_and_whole_legs(
    course: SmoothCourse, angle: Vector
) -> tuple[list[Vector], list[tuple[float, float]]]:
    """The signal's angle between the jumps, and those of its legs that no gap cuts short."""
    sweeps, whole_legs = [], []
    after_gap = np.append(course.blocks.after_gap, True)
    for start, stop in pairwise([0, *np.flatnonzero(course.breaks) + 1, len(course.phase)]):
        sweep = angle[start:stop][~course.lost[start:stop]]
        if len(sweep):
            sweeps.append(sweep)
            found = legs(sweep)
            whole_legs += found[int(after_gap[start]) : len(found) - int(after_gap[stop])]
    return sweeps, whole_legs


def _is_steady(sweeps: list[Vector], periods: float) -> bool:
    """Whether the signal passes its extremes as fast as its slopes, in enough of its `periods` to tell."""
    ratios, quarters = np.concatenate([dwell_ratios(sweep) for sweep in sweeps], axis=1)
    if len(ratios) < periods / 2 or np.abs(ratios).mean() > MAX_UNSTEADINESS:
        return False
    at_extremes = [ratios[quarters == extreme] for extreme in (0, 2)]
    return not any(
        len(each) > 2 and abs(each.mean()) > MAX_DISTORTION + 2 * each.std(ddof=1) / np.sqrt(len(each))
        for each in at_extremes
    )

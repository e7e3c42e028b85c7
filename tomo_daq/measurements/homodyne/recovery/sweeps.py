"""Tell a real scan from a narrow one or a drift, by the way in which its signal passes its extremes.

Any wiggle can be read as the cosine of some angle, with its highest and lowest values as crest and trough. If
the scan merely turned back there, the state comes out wrong. Everything here works on that angle of the
signal, in which an extreme lies at each multiple of pi. A sweep is the angle in each block between two jumps.
"""

from itertools import pairwise

import numpy as np
import scipy

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.record import Mask

MIN_RETREAT = 0.5
"""Radians that the angle must go back for that to count as a turn and not as noise."""
MARGIN = 0.4
"""Radians that a leg must go beyond an extreme to have passed it."""
OFF_CENTRE = 0.2
"""Radians from the middle of its leg at which an extreme cannot be a turn in disguise."""
STALL_RANGE, STALL_FACTOR = (4.0, 12.0), 1.5
"""A signal has stalled if it takes 4 times as long as usual from one extreme to the other, and also 1.5 times
as long as in the second-longest wait, since a sine scan lingers at every turn. At 12 times it always has."""
NARROW_TRAVEL = (0.7, 2.2)
"""The periods of its variance that a scan of under half a fringe seems to pass in one period of the drive:
one or two, with a margin."""
MISMATCH_RANGE = (0.25, 0.55)
"""The mean square by which the cosine of the angle may differ from one period to the next, and still repeat.
The first allows for a wandering phase, and the second for a noisy course too. Unrelated angles give 1."""
NOISE_ALLOWANCE = 5.0
"""Between those two, the angle may differ by so many times its error."""
LAGS_PER_PERIOD = 40


def legs(sweep: Vector) -> list[tuple[float, float]]:
    """The angles at which each leg of a sweep begins and ends. A leg runs from one turn to the next."""
    ends, direction = [float(sweep[0])], 0.0
    for angle in sweep.tolist():
        step = angle - ends[-1]
        if step * direction > 0:
            ends[-1] = angle
        elif abs(step) > MIN_RETREAT:
            ends.append(angle)
            direction = step
    return list(pairwise(ends))


def passes_real_extremes(start: float, end: float, needed: int) -> bool:
    """Whether a leg passes `needed` kinds of extreme (crest, trough) at which it cannot have turned.

    After a turn a scan retraces its steps. So a turn that was taken for an extreme lies in the very middle of
    its leg, and an extreme anywhere else is real.
    """
    low, high = sorted((start, end))
    extremes = np.arange(np.ceil((low + MARGIN) / np.pi), np.floor((high - MARGIN) / np.pi) + 1)
    real = extremes[np.abs(extremes * np.pi - (low + high) / 2) > OFF_CENTRE]
    return len(set(real % 2)) >= needed


def dwell_ratios(sweep: Vector) -> tuple[Vector, Vector]:
    """How unevenly a sweep passes through the quarter periods of the signal.

    Only under a real scan does the angle cross the extremes and the slopes at the same speed.

    Returns:
        For each quarter that is passed without a turn nearby, the logarithm of its neighbours' time over its
        own, and which quarter it is: 0 and 2 hold the extremes, 1 and 3 the slopes.
    """
    position = sweep / (np.pi / 2) + 0.5
    quarter = np.floor(position)
    before = np.flatnonzero(np.diff(quarter))
    border = np.maximum(quarter[before], quarter[before + 1])
    time = before + (border - position[before]) / (position[before + 1] - position[before])
    new = np.diff(border, prepend=np.inf) != 0  # crossing the same border again is no progress
    direction, dwell = np.diff(border[new]), np.log(np.diff(time[new]))
    if len(dwell) < 3:
        return np.zeros(0), np.zeros(0)
    # A quarter that follows a turn includes the time spent turning.
    straight = direction[1:] == direction[:-1]
    clean = np.append(True, straight)[:-2] & straight[:-1] & straight[1:]
    which = np.minimum(border[new][1:], border[new][:-1]) % 4
    return np.diff(dwell, 2)[clean] / 2, which[1:-1][clean]


def may_be_narrow(stretches: list[Vector], speed: float, error: float) -> bool:
    """Whether a narrow sine scan could have made this signal.

    Such a scan slows down at its turns just as the cosine does at its extremes, so it can give the very same
    data as a steady scan of a weaker state. But its signal repeats with the drive, after one or two apparent
    periods. A wide scan does not, once it turns, jumps or changes its speed.

    Args:
        stretches: The angle in each block, for each stretch without a gap.
        speed: The mean size of the angle's change in a block, in radians.
        error: The uncertainty of the angle, in radians.
    """
    allowed = np.clip((NOISE_ALLOWANCE * error) ** 2, *MISMATCH_RANGE)
    signal = np.concatenate([np.cos(stretch) for stretch in stretches])
    stretch_of = np.repeat(np.arange(len(stretches)), [len(stretch) for stretch in stretches])
    period = 2 * np.pi / speed
    window = max(round(period), 1)
    shortest, longest = (max(round(travel * period), 1) for travel in NARROW_TRAVEL)
    for lag in range(shortest, longest + 1, max(window // LAGS_PER_PERIOD, 1)):
        squares = (signal[lag:] - signal[:-lag]) ** 2 * (stretch_of[lag:] == stretch_of[:-lag])
        if scipy.ndimage.uniform_filter1d(squares, window, mode="constant").max(initial=0) < allowed:
            return True
    return False


def stalled(angle: Vector) -> Mask:
    """Which blocks lie in a spell in which the signal stops swinging between its crest and its trough.

    Either the scan paused, or the state changed. Weaker squeezing, or none, is read as a scan that lingers
    between the extremes of the earlier state, and would be hidden if those shots were fitted.
    """
    near = np.flatnonzero(np.abs(np.sin(angle)) < np.sin(MIN_RETREAT))
    arrivals = near[1:][np.diff(np.cos(angle[near]) > 0)]
    waits = np.diff([0, *arrivals, len(angle)])
    if len(arrivals) < 3:
        return np.zeros(len(angle), dtype=np.bool_)
    usual = np.median(waits[1:-1])
    limit = usual * np.clip(STALL_FACTOR * np.sort(waits)[-2] / usual, *STALL_RANGE)
    return np.repeat(waits > limit, waits)

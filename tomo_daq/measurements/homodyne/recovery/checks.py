"""Judge a fitted course: is it a scan over whole fringes, and does it explain the data?"""

import numpy as np

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.densities import ANGLES, Densities, nearest_row
from tomo_daq.measurements.homodyne.recovery.record import Mask
from tomo_daq.measurements.homodyne.recovery.result import Status
from tomo_daq.measurements.homodyne.recovery.smoother import SmoothCourse

MIN_SWEEP = 0.85 * 2 * np.pi
"""A fringe, less the error with which a short record of exactly one fringe is measured."""
MAX_UNSTEADINESS = 0.15
"""A wide scan gives about 0.1 or less. One that turns within a fringe, read as wider, mostly gives more."""
MAX_UNEXPLAINED = 0.1
"""The share of the signal's power that the state and the course may leave unexplained."""
MAX_PHASE_ERROR = 0.2
"""Radians, root mean square. Beyond it the phases depend more on the model of the scan than on the data."""
RESIDUAL_SIGNIFICANCE = 4.0
WEAK_INFORMATION = 0.3
"""Fisher information of a shot, in 1 / radian^2, below which a large drift could be all of the signal."""
WEAK_TRAVEL = 3 * 2 * np.pi
"""Radians that so weak a signal must travel in all. A drift can look like one steady fringe by chance."""


def objection(
    smoother: SmoothCourse, densities: Densities, quadrature: Vector, kept: Mask, harmonic: int
) -> Status | None:
    """Why this course must not be used, or None. `harmonic` is 1 if the mean leads, 2 if the variance."""
    sweeps = [
        phase[~lost]
        for phase, lost in zip(
            np.split(smoother.phase, np.flatnonzero(smoother.breaks) + 1),
            np.split(smoother.lost, np.flatnonzero(smoother.breaks) + 1),
            strict=True,
        )
        if not lost.all()
    ]
    if max((np.ptp(phase) for phase in sweeps), default=0) < MIN_SWEEP:
        return "under_a_fringe"
    if unexplained_share(smoother, densities, quadrature, kept) > MAX_UNEXPLAINED:
        return "unexplained"
    travel = sum(np.abs(np.diff(phase)).sum() for phase in sweeps)
    if densities.information.mean() < WEAK_INFORMATION and travel < WEAK_TRAVEL:
        return "unsteady"
    origin = np.angle(densities.moment(harmonic) @ np.exp(1j * harmonic * ANGLES)) / harmonic
    if unsteadiness([harmonic * (phase - origin) for phase in sweeps]) > MAX_UNSTEADINESS:
        return "unsteady"
    if np.sqrt(np.mean(smoother.error[~smoother.lost] ** 2)) > MAX_PHASE_ERROR:
        return "too_fast"
    return None


def unsteadiness(sweeps: list[Vector]) -> float:
    """How unevenly the signal passes through its quarter periods, given its angle from a crest in each block.

    Any wiggle can be read as a cosine of some phase, but only under a real scan does that phase cross the
    crests and the slopes at the same speed. The time in each quarter is compared with that in its two
    neighbours, and the result is the mean size of the logarithm of the ratio.
    """
    ratios: list[float] = []
    visits = 0
    for angle in sweeps:
        position = angle / (np.pi / 2) + 0.5
        quarter = np.floor(position)
        before = np.flatnonzero(np.diff(quarter))
        border = np.maximum(quarter[before], quarter[before + 1])
        time = before + (border - position[before]) / (position[before + 1] - position[before])
        new = np.diff(border, prepend=np.inf) != 0  # crossing the same border again is no progress
        direction, dwell = np.diff(border[new]), np.log(np.diff(time[new]))
        # A quarter that follows a turn includes the time spent turning.
        straight = direction[1:] == direction[:-1]
        first = np.append(True, straight)
        clean = first[:-2] & straight[:-1] & straight[1:] if len(dwell) > 2 else np.zeros(0, dtype=bool)
        ratios.extend(np.abs(np.diff(dwell, 2) / 2)[clean])
        visits += len(dwell)
    if not ratios:
        return 0.0 if visits <= 4 * len(sweeps) else np.inf
    return float(np.mean(ratios))


def unexplained_share(smoother: SmoothCourse, densities: Densities, quadrature: Vector, kept: Mask) -> float:
    """The power of slow errors in the predicted mean and variance, as a share of the predicted signal's.

    Only the part that is beyond doubt counts, so noise gives zero or less.
    """
    rows = nearest_row(smoother.shot_phases()[kept])
    mean = densities.moment(1)
    variance = densities.moment(2) - mean**2
    deviation = np.clip((quadrature[kept] - mean[rows]) / np.sqrt(variance)[rows], -6, 6)
    signal = np.var(mean) / variance.mean() + np.var(np.log(variance)) / 2
    length = max(round(4 * smoother.blocks.sizes.mean()), 1)
    power = 0.0
    for residual in (deviation, (deviation**2 - 1) / np.sqrt(2)):
        averages = residual[: len(residual) // length * length].reshape(-1, length).mean(axis=1)
        noise = residual.var() / length
        power += np.mean(averages**2) - noise * (1 + RESIDUAL_SIGNIFICANCE / np.sqrt(len(averages)))
    return float(power / signal)

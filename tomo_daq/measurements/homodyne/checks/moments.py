"""`offset` and `scale`: means and variances of the quadratures that no state can have."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from tomo_daq.analysis.checks.regression import fitted
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.checks.harmonics import harmonic_bases
from tomo_daq.measurements.homodyne.histogram import Histogram

MIN_SHOTS = 100
"""With fewer shots the standard errors are themselves too uncertain for a test."""
SIGMAS = 4.0
"""A fault must be this many standard errors large. Chance gives that less than once in 10,000 runs."""
MIN_OFFSET = 0.01
MIN_SHORTFALL = 0.02
"""Smaller errors of offset and of variance are within those of any calibration, and change little."""
MIN_LEVERAGE = 0.005
SOUND_LEVERAGE = 0.05
"""The leverage is the share of a constant that no sinusoid can mimic at the measured phases. A scan of 75
degrees has the first value, and one of 135 degrees the second. Below the first no offset is sought, since a
slight error of the phases would be magnified into a huge one. Between the two it must be plausible."""
MAX_PLAUSIBLE_OFFSET = 1.5
"""In units of the largest mean quadrature. A larger offset would have to be cancelled by the signal."""
OFFSET_CAUSE = "No state has that: it comes from the instrument."
OFFSET_ADVICE = (
    "Subtract it with `offset`, which takes the file's units (this value is for a vacuum variance of 1/2), "
    "or record the vacuum again."
)

PRIOR_SHOTS = 4
"""Each phase bin's variance is blended with this many shots of the overall one."""
MIN_PRIOR_VARIANCE = 0.1
"""A fifth of the vacuum's, so that nearly constant data cannot claim a vanishing standard error."""
MAX_SQUEEZING = 0.02
"""A fitted variance counts as at least this share of the mean one, so that no phase takes all the weight."""
TINY_VARIANCE, MIN_VARIANCE = 1e-9, 1e-3
"""Floors that keep the weights and the relative error finite for constant data."""
MAX_LOG_MARGIN = 10
"""The margin for statistical error is at most a factor exp(10), which keeps it from overflowing."""
MIN_BOUND = 0.01
"""At nearly a single phase the uncertainty relation allows almost any variance. A lower bound is not used."""


@dataclass(frozen=True, eq=False)
class Moments:
    """For each occupied phase bin of the full turn: its shots, and moments about the fitted sinusoid."""

    shots: Vector
    first_harmonic: Vector
    second_harmonic: Vector
    mean: Vector
    variance: Vector
    fourth: Vector

    @classmethod
    def of(cls, histogram: Histogram) -> Self:
        grid = histogram.grid
        sums = histogram.counts @ grid.quadrature_centres[:, None] ** np.arange(5)
        rows = np.flatnonzero(sums[:, 0])
        shots = sums[rows, 0]
        _, x, x2, x3, x4 = sums[rows].T / shots
        first, second = harmonic_bases((rows + histogram.offsets[0, rows] / shots) * grid.phase_width)
        if grid.phases == 1:  # Over the whole turn, every harmonic averages to zero.
            first[1:] = second[1:] = 0
        m = fitted(first, x, shots)
        variance = np.maximum(x2 - 2 * m * x + m * m, 0)
        fourth = np.maximum(x4 - 4 * m * x3 + 6 * m**2 * x2 - 4 * m**3 * x + m**4, 0)
        return cls(shots, first, second, x, variance, fourth)


def check_offset(
    moments: Moments, error_factor: float = 1.0, cause: str = OFFSET_CAUSE, offset_error: float = 0.0
) -> Notice | None:
    """Warn of a mean that is common to all phases. It needs three phases well apart, or two opposite ones.

    `error_factor` widens the standard error for correlated shots, and `cause` explains the mean. The
    calibration's `offset_error` is allowed for, since a mean within it is no fault.
    """
    n = moments.shots
    lever = 1 - fitted(moments.first_harmonic[1:], np.ones(len(n)), n)
    weight = n @ lever**2
    if n.sum() < MIN_SHOTS or weight < MIN_LEVERAGE * n.sum():
        return None
    offset = float((n * lever) @ moments.mean / weight)
    largest_mean = np.abs(fitted(moments.first_harmonic, moments.mean, n)).max()
    if weight < SOUND_LEVERAGE * n.sum() and abs(offset) > MAX_PLAUSIBLE_OFFSET * largest_mean:
        return None
    # A bin with few shots borrows its variance from the rest.
    prior = max(np.average(moments.variance, weights=n), MIN_PRIOR_VARIANCE)
    variance = (n * moments.variance + PRIOR_SHOTS * prior) / (n + PRIOR_SHOTS)
    error = error_factor * float(np.sqrt((n * lever**2) @ variance) / weight)
    error = float(np.hypot(error, offset_error))
    if abs(offset) < max(SIGMAS * error, MIN_OFFSET):
        return None
    return Notice(
        "offset",
        f"The quadratures have a mean of {offset:.3f} (standard error {error:.3f}) that is common to all "
        f"phases. {cause} {OFFSET_ADVICE}",
    )


def reported_offset(message: str) -> float | None:
    """The offset that a message of `check_offset` states, or None for any other message.

    A warning reaches a client as a code and a text only, so the number has to be read back from the text.
    """
    found = re.search(r"have a mean of (-?\d+\.\d+)", message)
    return None if found is None else float(found[1])


def check_scale(
    moments: Moments, efficiency: float, error_factor: float = 1.0, scale_error: float = 0.0
) -> Notice | None:
    """Warn of variances below the uncertainty relation, in a form of it that holds for any set of phases.

    A mean of the variances with weights w is at least sqrt(1 - |mean of exp(2 i phase)|^2) / 2, the ground
    state of that quadratic Hamiltonian. Weights 1 / V make this tight for a squeezed state seen at two
    phases, and 1 / V^2 for a scan. `error_factor` widens the margin for correlated shots, and
    `scale_error` for the calibration.
    """
    n = moments.shots
    overall = np.average(moments.variance, weights=n)
    if n.sum() < MIN_SHOTS:
        return None
    smooth = np.maximum(
        fitted(moments.second_harmonic, moments.variance, n), MAX_SQUEEZING * overall + TINY_VARIANCE
    )
    shares = []
    for power in range(3):
        w = n / smooth**power
        w /= w.sum()
        _, cosine, sine = moments.second_harmonic @ w
        least = (1 - efficiency + efficiency * np.sqrt(max(1 - cosine**2 - sine**2, 0))) / 2
        variance = w @ moments.variance
        # The fourth moment is taken as at least that of a Gaussian, 3 V^2, since few shots underrate it.
        relative_error = np.sqrt((w * w / n) @ np.maximum(moments.fourth, 3 * smooth**2)) / max(
            variance, MIN_VARIANCE
        )
        relative_error = np.hypot(error_factor * relative_error, 2 * scale_error)
        margin = max(min(SIGMAS * relative_error, MAX_LOG_MARGIN), MIN_SHORTFALL)
        if variance * np.exp(margin) < least and least > MIN_BOUND:
            shares.append(variance / least)
    if not shares:
        return None
    also = " Otherwise `efficiency` is too low." if efficiency < 1 else ""
    return Notice(
        "scale",
        f"The quadratures' variance is only {min(shares):.2g} of the least that the uncertainty relation "
        "allows any state. Give the variance of the vacuum in the data's units with `vacuum_variance` (at "
        f"most {min(shares):.2g} times the value now in use), or record the vacuum again.{also}",
    )

"""How well the quadratures follow a multiple of the phase column, and the multiple that they follow best."""

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.checks.regression import fitted
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.checks.harmonics import harmonic_bases

MAX_BINS = 2048
"""The most bins into which the range of the column is cut. The search reaches a quarter as many turns."""
BINS_PER_PHASE = 32
"""At least this many bins for each distinct value, so that binning hardly moves a value."""
STEPS_PER_TURN = 16
"""The number of turns in the scan is tried in steps of 1/16, so that no peak falls between two steps."""
MIN_PHASES = 8
MIN_SHOTS = 100
"""With fewer phases or shots, some multiple fits well by chance."""

BULK_QUANTILE, GLITCH_FACTOR = 0.99, 3
"""A quadrature three times as large as 99% of the others is a glitch: for a Gaussian that is 7.7 sigma."""
VARIANCE_FLOOR = 1e-6
"""Added to the variances of standardised data, so that constant data explain nothing rather than 0 / 0."""
MIN_SPREAD = 1e-9
"""Quadratures that vary by less than this share of their size differ only by rounding."""
MIN_DETERMINANT = 1e-6
"""Below this the sine and the cosine of a frequency cannot be told apart at the measured values."""
TINY, HUGE = 1e-100, 1e100
"""Bounds that keep a divisor above zero and a square finite."""


def standardised(quadrature: Vector) -> Vector:
    """The quadratures at variance 1/2, with glitches clipped, so that their unit does not matter."""
    bound = min(GLITCH_FACTOR * float(np.quantile(np.abs(quadrature), BULK_QUANTILE)), HUGE)
    x = np.clip(quadrature, -bound, bound)
    return np.asarray(x / (np.sqrt(2) * x.std() + MIN_SPREAD * bound + TINY))


def explained(phase: Vector, x: Vector, allow_offset: bool = True) -> float:
    """How much of the mean and the variance of the standardised `x` follows `phase`, as a chi-square."""
    first, second = harmonic_bases(phase)
    square = (x - fitted(first if allow_offset else first[1:], x)) ** 2
    of_mean = np.log((x.var() + VARIANCE_FLOOR) / (square.mean() + VARIANCE_FLOOR))
    of_variance = fitted(second, square).var() / (square.var() + VARIANCE_FLOOR**2)
    return float(len(x) * (of_mean + of_variance))


def best_factor(column: Vector, x: Vector) -> float | None:
    """The radians per unit of `column` that explain the standardised `x` best; None for too few data.

    The mean of a quadrature oscillates once a turn and its square twice. This adds their least-squares
    periodograms (Zechmeister and Kürster, A&A 496, 577), for all numbers of turns at once.
    """
    distinct, span = len(np.unique(column)), float(np.ptp(column))
    if distinct < MIN_PHASES or len(x) < MIN_SHOTS or span < TINY:
        return None
    size = min(MAX_BINS, BINS_PER_PHASE << distinct.bit_length())
    bins = np.rint((column - column.min()) / span * size).astype(np.intp)
    # Beyond a quarter turn from one phase to the next, the squares would be aliased.
    steps = np.arange(STEPS_PER_TURN // 4, min(distinct - 1, size) * STEPS_PER_TURN // 4)

    def spectrum(weights: Vector) -> NDArray[np.complex128]:
        return np.fft.fft(np.bincount(bins, weights) / len(x), size * STEPS_PER_TURN)

    window = spectrum(np.ones(len(x)))

    def share(y: Vector, at: NDArray[np.intp]) -> Vector:
        """The share of the variance of `y` that a sinusoid explains, at each of these frequencies."""
        overlap = spectrum(y - y.mean())[at]
        variance, skew = 1 - np.abs(window[at]) ** 2, window[2 * at] - window[at] ** 2
        fit = variance * np.abs(overlap) ** 2 - (skew.conj() * overlap**2).real
        return np.asarray(
            2
            * fit
            / np.maximum(variance**2 - np.abs(skew) ** 2, MIN_DETERMINANT)
            / (y.var() + VARIANCE_FLOOR**2)
        )

    power = share(x, steps) + share((x - x.mean()) ** 2, 2 * steps)
    peak = int(power.argmax())
    step = float(steps[peak])
    if 0 < peak < len(steps) - 1:  # The top of the parabola through the peak and its neighbours.
        before, top, after = power[peak - 1 : peak + 2]
        step += (after - before) / (2 * (2 * top - before - after) + TINY)
    return 2 * np.pi * step / STEPS_PER_TURN / span

"""Decide, before any phase is fitted, whether the quadratures show a scan, and how fast it is.

The covariance between the averages of neighbouring blocks is zero for independent shots of one
distribution, whatever that is. Under a scan it equals the power of the signal while the blocks are short, and
falls to half of that when the signal advances by one radian in a block.
"""

import math
from dataclasses import dataclass

import numpy as np

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.recovery.result import Status

SIGNIFICANCE = 6.0
"""Standard errors by which a covariance must differ from zero. Noise alone practically never gets there."""
MIN_MEAN_SWING = 0.2
"""A smaller amplitude of the mean (0.28 of the vacuum's deviation) could be a drifting offset."""
MIN_VARIANCE_SWING = 0.15
"""A smaller amplitude of the variance, as a share of its average (0.65 dB), could be a drifting gain."""
MIN_SHOTS_PER_FRINGE = 100
MIN_BLOCKS = 8
"""With fewer blocks than this, their covariance is too uncertain to use."""


@dataclass(frozen=True)
class Swing:
    """How one moment of the quadrature changes with time."""

    amplitude: float = 0.0
    """That of a cosine of the same power. Zero if the change is not significant."""
    speed: float = 0.0
    """Radians of that cosine a shot."""


@dataclass(frozen=True)
class ScanSurvey:
    """The averages of the mean and of the variance, and their swings."""

    shots: int
    mean: float
    variance: float
    mean_swing: Swing
    variance_swing: Swing

    @property
    def harmonics(self) -> list[int]:
        """Those that are too strong for a drift, the leading one first: 1 is the mean and 2 the variance."""
        mean, variance = self.mean_swing.amplitude, self.variance_swing.amplitude / self.variance
        order = [1, 2] if 2 * mean / math.sqrt(self.variance) > variance else [2, 1]
        strong = {1: mean >= MIN_MEAN_SWING, 2: variance >= MIN_VARIANCE_SWING}
        return [harmonic for harmonic in order if strong[harmonic]]

    @property
    def speed(self) -> float:
        """The typical speed of the scan in radians a shot, if there are `harmonics`."""
        return self.mean_swing.speed if self.harmonics[0] == 1 else self.variance_swing.speed / 2

    def objection(self) -> Status | None:
        """Why no phases should be fitted, or None if they may be."""
        if self.harmonics:
            return "too_fast" if self.speed * MIN_SHOTS_PER_FRINGE > 2 * math.pi else None
        noise = SIGNIFICANCE / math.sqrt(self.shots)
        displaced = abs(self.mean) > MIN_MEAN_SWING + noise * math.sqrt(self.variance)
        squeezed = self.variance < 0.5 * (1 - MIN_VARIANCE_SWING - noise)
        return "no_scan" if displaced or squeezed else "no_phase"


def quantiles(values: Vector, *levels: float) -> Vector:
    """Those of 20,000 of the values, picked at uneven steps so that a periodic glitch is not overcounted."""
    golden_ratio = (1 + math.sqrt(5)) / 2
    picks = np.arange(min(len(values), 20_000)) * golden_ratio % 1 * len(values)
    return np.asarray(np.quantile(values[picks.astype(np.intp)], levels))


def survey(quadrature: Vector) -> ScanSurvey:
    """Measure how the mean and the variance of these quadratures change with time."""
    # A single glitch would otherwise outweigh thousands of shots in the variance.
    low, high = quantiles(quadrature, 0.01, 0.99)
    values = np.clip(quadrature, low - 0.6 * (high - low), high + 0.6 * (high - low))
    # The difference between two neighbouring shots measures the variance with no need to know the mean.
    pairs = np.diff(values[: len(values) // 2 * 2].reshape(-1, 2)).ravel() ** 2 / 2
    variance = max(float(pairs.mean()), 1e-12)
    return ScanSurvey(len(values), float(values.mean()), variance, _swing(values, 1), _swing(pairs, 2))


def _swing(values: Vector, shots_per_value: int) -> Swing:
    averages = values - values.mean()
    noise = float(averages @ averages) / len(averages)
    # A scan that turns a quarter of a period in a shot shows only between next-but-one neighbours.
    skipping = abs(float(averages[2:] @ averages[:-2])) / len(averages)
    found: list[tuple[float, float]] = []
    while len(averages) >= MIN_BLOCKS:
        count = len(averages) - 1
        found.append((averages[1:] @ averages[:-1] / count, noise / 2 ** len(found) / math.sqrt(count)))
        averages = (averages[0:count:2] + averages[1::2]) / 2
    covariance, error = np.array(found).T
    significant = covariance > SIGNIFICANCE * error
    if not significant.any():
        fast = max(skipping, -covariance[:3].min())
        if fast > SIGNIFICANCE * error[0]:
            return Swing(math.sqrt(2 * fast), math.pi / 2)
        return Swing()
    best = int(np.argmax(np.where(significant, covariance - 3 * error, -np.inf)))
    power = covariance[best]
    falling = np.append(covariance[best:], 0.0)
    below = int(np.argmax(falling < power / 2))
    level = best + below - (power / 2 - falling[below]) / (falling[below - 1] - falling[below])
    return Swing(math.sqrt(2 * power), 1 / (shots_per_value * 2**level))

"""`correlated`: successive shots are not independent, as in a record that was sampled too fast.

The check uses the variogram: half the mean square difference of two shots, against the lag between them. For
independent shots it is flat. Drift, steps and a slow scan add a straight line to it, or a curve that bends
upwards. Correlated noise makes it rise and then level off. So the variogram at the lag 1 is compared with the
line through its values at the lags K and 2K. Only correlated noise leaves it well below that line.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from tomo_daq.analysis.checks.regression import inverse_gram
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.checks.harmonics import harmonic_bases
from tomo_daq.measurements.homodyne.neighbours import LENGTH

LEVEL = 1e-6
"""The chance of a false alarm in one comparison. It is so low because several are made at every update."""
MIN_BLOCKS, MAX_BLOCKS = 16, 64
"""The shots are cut into between this many blocks, whose scatter gives the error of a comparison."""
MIN_SHOTS = 256
"""With fewer, the blocks would be too short."""
MAX_LAG = 512
MIN_INFLATION = 1.2
"""Correlation is reported if it raises the variance of a result by this factor, and its error by 10%."""
MIN_CORRELATION = 0.1
NEAR_WITH_PHASES, NEAR_WITHOUT_PHASES = 16, 4
"""The largest K at which any correlation counts. Beyond it, a signal that swings to and fro also levels the
variogram off. Without phases that signal includes the whole scan, so the limit is lower."""
VACUUM_BOUND = 0.4
"""Independent shots at changing phases keep the variogram above the vacuum's variance of 0.5, whatever the
signal does. So a value below this bound at the lag 1 speaks for oversampling."""
FAR_MIN_CORRELATION = 0.5
"""At a larger K, the variogram must start below `VACUUM_BOUND`, and the correlation be at least this."""
RECURRENCE_LAGS = 96
"""This many lags beyond the range of a correlation are searched for its return."""
LEVELLED = 0.05
"""The variogram has levelled off when doubling K raises the line by less than this share."""
NEGLIGIBLE = 0.05
"""Shots count as independent from the lag at which their correlation stays below this."""
MIN_VARIANCE = 1e-12
"""Quadratures that vary by less are constant, and have no noise that could be correlated."""


@dataclass(frozen=True)
class Correlation:
    """How strongly the noise of successive shots is correlated."""

    neighbours: float
    """The correlation of a shot with the next."""
    error_factor: float
    """The true statistical error of a mean or a variance, over the one for independent shots."""
    spacing: int
    """Shots that are this far apart are nearly independent."""

    @property
    def notice(self) -> Notice:
        """The warning `correlated`, with the advice for a homodyne detector."""
        return self.notice_with(
            'If this is an unbroken record, cut it into independent shots with `samples_per_shot="auto"`. '
            f"Otherwise keep only one shot in {self.spacing}, take the shots further apart, or use a faster "
            "detector."
        )

    def notice_with(self, advice: str) -> Notice:
        """The warning `correlated`, which ends in the sentences of `advice`."""
        return Notice(
            "correlated",
            f"Successive shots are not independent: the noise of neighbours has a correlation of "
            f"{self.neighbours:.2f}. The error bars are therefore too small, by a factor of up to about "
            f"{self.error_factor:.1f}, and the goodness of the fit cannot be tested. {advice}",
        )


def find_correlation(shots: Batch) -> Correlation | None:
    """The correlation of consecutive `shots`, or None if it is too weak to be seen or to matter."""
    if not shots or len(shots["quadrature"]) < MIN_SHOTS:
        return None
    has_phases = "phase" in shots
    noise = _without_signal(shots["phase"], shots["quadrature"]) if has_phases else shots["quadrature"]
    # The lags are 1, 2, 4 and so on, up to the length of the shortest blocks that are allowed.
    lags = 2 ** np.arange(min(MAX_LAG, len(noise) // MIN_BLOCKS).bit_length())
    blocks = _variograms(noise, lags)
    variogram = blocks.mean(axis=1)
    if variogram.max() < MIN_VARIANCE:
        return None
    near = NEAR_WITH_PHASES if has_phases else NEAR_WITHOUT_PHASES
    found = _positive_correlation(lags, blocks, near) or _negative_correlation(lags, blocks)
    if found is None or found.error_factor**2 < MIN_INFLATION:
        return None
    return None if variogram[0] > VACUUM_BOUND and _recurs(noise, found, variogram[0]) else found


def independent_shots(sample: Batch, correlation: Correlation | None) -> Batch:
    """`sample` thinned out until its shots, whose numbers are in the column `shot`, are independent."""
    if correlation is None:
        return sample
    # An odd spacing does not skip every other one of two alternating phases.
    _, kept = np.unique(sample["shot"] // (correlation.spacing | 1), return_index=True)
    return {name: column[kept] for name, column in sample.items()}


def _without_signal(phase: Vector, quadrature: Vector) -> Vector:
    """The quadratures less their mean at each phase. It is fitted in each stretch, with a linear drift."""
    size = len(phase)
    padding = -size % LENGTH
    basis = np.pad(harmonic_bases(phase)[0], ((0, 0), (0, padding))).reshape(3, -1, LENGTH)
    basis = np.concatenate([basis, basis * np.linspace(-1, 1, LENGTH)]).transpose(1, 0, 2)
    values = np.pad(quadrature, (0, padding)).reshape(-1, LENGTH, 1)
    weights = inverse_gram(basis @ basis.mT) @ (basis @ values)
    return np.asarray((values - basis.mT @ weights).reshape(-1)[:size])


def _variograms(noise: Vector, lags: NDArray[np.int_]) -> Vector:
    """The variogram of each block of shots, at [lag, block]."""
    pairs = len(noise) - lags[-1]
    count = int(np.clip(pairs // lags[-1], MIN_BLOCKS, MAX_BLOCKS))
    length = pairs // count
    rows = []
    for lag in lags:
        # The pairs of all lags have the same midpoints, so that a step adds to each in proportion to its lag.
        first = (lags[-1] - lag) // 2
        differences = (noise[first + lag :][: count * length] - noise[first:][: count * length]).reshape(
            count, -1
        )
        rows.append(np.einsum("ij,ij->i", differences, differences))
    return np.array(rows) / (2 * length)


def _is_positive(blocks: Vector) -> bool:
    """Whether the mean over the blocks is above zero, by Student's test."""
    count = len(blocks)
    return bool(blocks.mean() * math.sqrt(count) > stdtrit(count - 1, 1 - LEVEL) * blocks.std(ddof=1))


def _positive_correlation(lags: NDArray[np.int_], blocks: Vector, near: int) -> Correlation | None:
    # Row i is the line through the lags K = lags[i] and 2K, where it passes the lag 1.
    slopes = np.diff(blocks, axis=0) / lags[:-1, None]
    lines = blocks[:-1] - slopes * (lags[:-1, None] - 1)
    variogram, levels = blocks.mean(axis=1), lines.mean(axis=1)
    for i in range(1, len(levels)):
        if lags[i] <= near:
            large = variogram[0] < (1 - MIN_CORRELATION) * levels[i]
        else:
            large = variogram[0] < min((1 - FAR_MIN_CORRELATION) * levels[i], VACUUM_BOUND)
        if large and _is_positive(lines[i] - blocks[0]):
            break
    else:
        return None
    while i + 1 < len(levels) and _still_rises(lines[i], lines[i + 1]):
        i += 1
    # The slope that remains belongs to the signal. If the noise has not levelled off yet, this underrates it.
    noise = variogram[: i + 1] - slopes[i].mean() * (lags[: i + 1] - 1)
    return _summarised(lags[: i + 1], 1 - noise / levels[i])


def _still_rises(line: Vector, next_line: Vector) -> bool:
    """Whether doubling K raises the line noticeably, and by more than its standard error."""
    rise = next_line - line
    return bool(rise.mean() > max(LEVELLED * line.mean(), rise.std() / math.sqrt(len(rise))))


def _negative_correlation(lags: NDArray[np.int_], blocks: Vector) -> Correlation | None:
    """A high-pass filter makes neighbours differ more than distant shots do, which no slow signal can."""
    if not _is_positive(blocks[0] - blocks[1]):
        return None
    variogram = blocks.mean(axis=1)
    level = variogram[2:4].mean()
    return _summarised(lags[:3], np.append(1 - variogram[:2] / level, 0)) if variogram[0] > level else None


def _recurs(noise: Vector, found: Correlation, first: float) -> bool:
    """Whether the variogram, which is `first` at the lag 1, falls again, as when the phase goes round."""
    lags = range(found.spacing, min(found.spacing + RECURRENCE_LAGS, len(noise) // 2))
    variogram = np.array([np.mean((noise[lag:] - noise[:-lag]) ** 2) / 2 for lag in lags])
    fall = np.max(np.maximum.accumulate(variogram) - variogram)
    return bool(fall > abs(variogram.mean() - first) / 2)


def _summarised(lags: NDArray[np.int_], correlations: Vector) -> Correlation:
    """Correlations r multiply the variance of a mean by 1 + 2 sum(r), and of a variance by 1 + 2 sum(r^2)."""
    every = np.interp(np.arange(1, lags[-1] + 1), lags, correlations.clip(-1, 1))
    inflation = 1 + 2 * max(every.sum(), every @ every)
    spacing = 2 + np.flatnonzero(np.abs(every) > NEGLIGIBLE).max(initial=0)
    return Correlation(float(every[0]), math.sqrt(inflation), int(spacing))

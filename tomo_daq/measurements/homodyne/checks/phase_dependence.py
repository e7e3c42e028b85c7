"""`phase_dependent`: data that were meant to have random phases show signs of a phase.

At evenly spread, independent phases, the quadrature of any state is distributed symmetrically about zero,
and in the same way throughout the run. If it is not, the average over the phases may be an uneven one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from tomo_daq.analysis.checks.drift import EVIDENCE, chi_square_evidence
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.checks.moments import MIN_SHOTS, SIGMAS
from tomo_daq.measurements.homodyne.histogram import Histogram

BLOCK_LENGTHS = (4, 16, 64, 256, 1024, 4096)
"""Shots are averaged in blocks of each of these lengths, so that swings of any speed fill some of them."""
MIN_BLOCKS = 4
CLIP = 2.5
"""Standard deviations. Quadratures are clipped there, so that a few large ones cannot pass for a swing."""
MIN_SPREAD = 1e-9
"""Quadratures that vary by less differ only by rounding."""
MIN_SKEWNESS = 0.05
"""Less than this is within the linearity of a detector, and changes the populations little."""
MIN_SKEWNESS_SHOTS = 500
"""The error of a skewness comes from the sixth moment, which fewer shots give too roughly."""


@dataclass(frozen=True)
class Swings:
    """How the distribution of the quadrature changes in the course of a run."""

    of_mean: bool
    of_variance: bool
    to_and_fro: bool
    """False if all of the change could be in one direction, as when a source fades."""

    @classmethod
    def of(cls, *records: Vector) -> Self:
        """What any of `records` shows. Each holds the quadratures of independent shots in their order."""
        changes = np.zeros((2, 2), dtype=bool)
        for quadrature in records:
            if len(quadrature) >= MIN_SHOTS and quadrature.std() > MIN_SPREAD:
                deviation = ((quadrature - quadrature.mean()) / quadrature.std()).clip(-CLIP, CLIP)
                changes |= [_changes(deviation), _changes(np.abs(deviation))]
        return cls(bool(changes[0, 0]), bool(changes[1, 0]), bool(changes[:, 1].any()))


def _changes(values: Vector) -> tuple[bool, bool]:
    """Whether the mean of `values` changes, and whether it does so in more than one direction."""
    scores = (values - values.mean()) / (values.std() + MIN_SPREAD)
    anyhow = to_and_fro = False
    for length in BLOCK_LENGTHS:
        count = len(scores) // length
        if count < MIN_BLOCKS:
            break
        blocks = scores[: count * length].reshape(count, -1).sum(axis=1) / length**0.5
        if chi_square_evidence(blocks @ blocks, count) > EVIDENCE:
            trends = (
                scipy.optimize.isotonic_regression(blocks, increasing=rising).x for rising in (True, False)
            )
            rest = min(np.sum((blocks - trend) ** 2) for trend in trends)
            anyhow, to_and_fro = True, to_and_fro or bool(chi_square_evidence(rest, count) > EVIDENCE)
    return anyhow, to_and_fro


def skewness(histogram: Histogram, error_factor: float) -> float | None:
    """The skewness of the quadratures, or None unless it is both significant and large enough to matter."""
    counts, x = histogram.counts.sum(axis=0), histogram.grid.quadrature_centres
    shots = counts.sum()
    x = x - counts @ x / shots
    variance = counts @ x**2 / shots
    if shots < MIN_SKEWNESS_SHOTS or variance < MIN_SPREAD:
        return None
    z = x / variance**0.5
    influence = z**3 - 3 * z  # The second term allows for the error of the mean.
    value, error = counts @ influence / shots, np.sqrt(counts @ influence**2) / shots
    return float(value) if abs(value) > max(SIGMAS * error_factor * error, MIN_SKEWNESS) else None


def check_phase_dependence(swings: Swings, has_mean: bool, skew: float | None, drifts: bool) -> Notice | None:
    """The warning that lists each sign of a phase, or None if there is none.

    A variance that only rises or only falls is left to the warning `drift`, if that was given (`drifts`).
    """
    signs = {
        "their mean changes during the run": swings.of_mean,
        "their variance changes during the run": swings.of_variance and not drifts,
        "their mean is not zero": has_mean,
        f"their distribution is lopsided (skewness {skew or 0:.2f})": skew is not None,
    }
    if not any(signs.values()):
        return None
    return Notice(
        "phase_dependent",
        f"The quadratures seem to depend on a phase: {', and '.join(sign for sign in signs if signs[sign])}. "
        "The phases may then be unevenly spread, and the photon numbers wrong. Sweep the phase quickly over "
        'whole turns, or scan it slowly and use `phase_mode="recover"`, which also gives the coherences. If '
        "the state cannot have a phase, check that the source and the detector's offset are steady.",
    )

"""`phase_unit`: degrees taken for radians, or the reverse."""

import numpy as np

from tomo_daq.analysis.checks.harmonics import fitted, harmonic_bases
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector

DECISIVE = 30.0
"""A difference in explained chi-square, between two fits of six parameters each."""
MAX_SHOTS = 8192


def check_phase_unit(sample: Batch) -> Notice | None:
    """Large phases may be radians that were never wrapped, so the quadratures decide where they can."""
    step = (len(sample["phase"]) // MAX_SHOTS) | 1
    phase, quadrature = sample["phase"][::step], sample["quadrature"][::step]
    low, high = float(phase.min()), float(phase.max())
    if np.mean(np.abs(phase) > 2 * np.pi + 0.1) > 0.25:
        gain = _gain(phase, np.radians(phase), quadrature)
        if gain > DECISIVE or (gain > -DECISIVE and _look_like_degrees(phase)):
            return Notice(
                "phase_unit",
                f"The phases run from {low:.4g} to {high:.4g} and seem to be degrees, but were taken as "
                "radians. Give --phase-unit deg, or in Python convert them with numpy.radians.",
            )
    elif -0.25 < low < high < 0.25 and _gain(phase, np.degrees(phase), quadrature) > DECISIVE:
        return Notice(
            "phase_unit",
            f"The phases run only from {low:.3g} to {high:.3g} rad, and the quadratures follow them as if "
            "radians had been taken for degrees. Give --phase-unit rad.",
        )
    return None


def _gain(phase: Vector, other: Vector, quadrature: Vector) -> float:
    """How much more of the quadratures and their squares the `other` phases explain, as a chi-square."""
    bound = 3 * np.quantile(np.abs(quadrature), 0.99)
    x = np.clip(quadrature, -bound, bound)

    def explained(angles: Vector) -> float:
        first, second = harmonic_bases(angles)
        fits = (first, x), (np.vstack([first, second[1:]]), x * x)
        return float(sum(len(y) * fitted(basis, y).var() / (y.var() + 1e-12) for basis, y in fits))

    return explained(other) - explained(phase)


def _look_like_degrees(phase: Vector) -> bool:
    """Round numbers, or a range of just half a turn or a whole one."""
    span = np.ptp(phase)
    round_numbers = np.abs(2 * phase - np.rint(2 * phase)).max() < 1e-6
    return bool(np.abs(phase).max() <= 361 and (round_numbers or 174 < span < 181 or 348 < span < 361))

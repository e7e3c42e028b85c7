"""Drift in homodyne data: whether the mean and the variance follow the same curves throughout the run."""

from functools import partial

import numpy as np

from tomo_daq.analysis.checks.drift import (
    Comparison,
    Indices,
    check_drift,
    chi_square_evidence,
    sides_of_splits,
)
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.checks.harmonics import fitted, harmonic_bases, inverse_gram
from tomo_daq.measurements.homodyne.description import HomodyneDescription
from tomo_daq.measurements.homodyne.histogram import Grid

SECTORS = 16
"""Half a turn is cut into this many sectors. A residual's usual variance is that of the shots in its own."""
OVER_A_TURN = 6.2832
"""Slightly more than 2 pi, so that rounding cannot put a phase past the last sector."""
PRIOR_SHOTS = 8
"""Each sector's variance is blended with this many shots of the overall one, which steadies a sparse one."""
RELATIVE_FLOOR, ABSOLUTE_FLOOR = 1e-10, 1e-20
"""Added to the variance of the score: well above its rounding error, and well below any real variance."""


def check_quadrature_drift(model: HomodyneDescription, sample: Batch) -> Notice | None:
    """Warn if the mean or the variance at a given phase changes during the run.

    Glitches beyond the reach of the model are left out, as they are from the fit.
    """
    in_reach = np.abs(sample["quadrature"]) < Grid.for_cutoff(model.cutoff).reach
    sample = sample if in_reach.all() else {name: column[in_reach] for name, column in sample.items()}
    if "phase" not in sample:  # Shots at unknown phases are all compared with one another.
        sample = {**sample, "phase": np.zeros(len(sample["quadrature"]))}
    return check_drift(sample, _comparisons, model.advice("drift"))


def _comparisons(sample: Batch) -> list[Comparison]:
    first, second = harmonic_bases(sample["phase"])
    sector = (
        np.arctan2(second[2], second[1], dtype=np.float32) * (SECTORS / OVER_A_TURN) + SECTORS / 2
    ).astype(np.intp)
    deviation = sample["quadrature"] - fitted(first, sample["quadrature"])
    square = deviation * deviation
    return [
        partial(_compare_harmonics, first, deviation, sector),
        partial(_compare_harmonics, second, square - fitted(second, square), sector),
    ]


def _compare_harmonics(basis: Vector, residual: Vector, sector: Indices, starts: Indices) -> Vector:
    """A score test that one regression holds on both sides of a split.

    A shot's variance is taken one third from its own residual and two thirds from the others at its phase.
    Either source alone would give the score a heavy tail, since squared quadratures are skewed.
    """
    square = residual * residual
    usual = (np.bincount(sector, square) + PRIOR_SHOTS * square.mean()) / (np.bincount(sector) + PRIOR_SHOTS)
    # Rows 0 to 2 sum to the normal matrix, rows 3 to 5 to the covariance of the score, row 6 to the score.
    weighted = np.vstack([basis, basis * (square + 2 * usual[sector]) / 3, residual])
    bounds = zip(starts, [*starts[1:], len(residual)], strict=True)
    before, after = sides_of_splits(np.array([weighted[:, a:b] @ basis[:, a:b].T for a, b in bounds]))
    inverse = inverse_gram(before[0, :3] + after[0, :3])
    early, late = before[:, :3] @ inverse, after[:, :3] @ inverse
    variance = early @ after[:, 3:6] @ early.mT + late @ before[:, 3:6] @ late.mT
    # Where the two sides share no information, both the score and its variance are only rounding.
    variance += (RELATIVE_FLOOR * np.trace(before[0, 3:6] + after[0, 3:6]) + ABSOLUTE_FLOOR) * np.eye(3)
    score = after[:, 6, :, None]
    return chi_square_evidence((score * np.linalg.solve(variance, score)).sum(axis=(1, 2)), 3)

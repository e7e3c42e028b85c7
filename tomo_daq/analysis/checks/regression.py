"""Least squares, and a test for drift in a quantity whose mean is a known combination of some functions."""

import numpy as np

from tomo_daq.analysis.checks.drift import Indices, chi_square_evidence, sides_of_splits
from tomo_daq.estimation.likelihood import Vector

SINGULAR = 1e-9
"""An eigenvalue below this share of the largest is only the rounding of single-precision functions."""
PRIOR_SHOTS = 8
"""Each group's variance is blended with this many shots of the overall one, which steadies a sparse one."""
RELATIVE_FLOOR, ABSOLUTE_FLOOR = 1e-10, 1e-20
"""Added to the variance of the score: well above its rounding error, and well below any real variance."""


def inverse_gram(gram: Vector) -> Vector:
    """The pseudo-inverse of the matrix of a least-squares problem.

    Too few phases make the matrix singular. The combinations that they leave open are then set to zero.
    """
    return np.asarray(np.linalg.pinv(gram, rcond=SINGULAR, hermitian=True), dtype=np.float64)


def fitted(basis: Vector, values: Vector, weights: Vector | None = None) -> Vector:
    """The combination of the rows of `basis` that is nearest to `values`."""
    weighted = basis if weights is None else basis * weights
    return inverse_gram(weighted @ basis.T) @ (weighted @ values) @ basis


def compare_regressions(basis: Vector, residual: Vector, group: Indices, starts: Indices) -> Vector:
    """A score test that one regression holds on both sides of a split. It serves as a `Comparison`.

    A shot's variance is taken one third from its own residual and two thirds from the others in its group.
    Either source alone would give the score a heavy tail, since squared quadratures are skewed.

    Args:
        basis: The functions, at [function, shot].
        residual: What the best combination of them leaves of each shot's value.
        group: A number for each shot, which is the same for shots of about the same variance.
        starts: Where the blocks of shots begin.
    """
    size, square = len(basis), residual * residual
    usual = (np.bincount(group, square) + PRIOR_SHOTS * square.mean()) / (np.bincount(group) + PRIOR_SHOTS)
    # Times the basis, these rows sum to the normal matrix, the covariance of the score, and the score.
    weighted = np.vstack([basis, basis * (square + 2 * usual[group]) / 3, residual])
    normal, noise = slice(size), slice(size, 2 * size)
    bounds = zip(starts, [*starts[1:], len(residual)], strict=True)
    before, after = sides_of_splits(np.array([weighted[:, a:b] @ basis[:, a:b].T for a, b in bounds]))
    total = before[0] + after[0]
    inverse = inverse_gram(total[normal])
    early, late = before[:, normal] @ inverse, after[:, normal] @ inverse
    variance = early @ after[:, noise] @ early.mT + late @ before[:, noise] @ late.mT
    # Where the two sides share no information, both the score and its variance are only rounding.
    variance += (RELATIVE_FLOOR * np.trace(total[noise]) + ABSOLUTE_FLOOR) * np.eye(size)
    score = after[:, -1, :, None]
    return chi_square_evidence((score * np.linalg.solve(variance, score)).sum(axis=(1, 2)), size)

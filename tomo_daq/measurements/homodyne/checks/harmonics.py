"""Least squares on harmonics of the phase.

For every state the mean of a quadrature holds only the first harmonic, and its variance a constant and the
second. Checks built on that need no fit of the state, and hold for any choice and order of phases.
"""

import numpy as np

from tomo_daq.estimation.likelihood import Vector

SINGULAR = 1e-9
"""An eigenvalue below this share of the largest is only the rounding of the single-precision harmonics."""


def harmonic_bases(phase: Vector) -> tuple[Vector, Vector]:
    """The rows (1, cos, sin) of the phase, and of twice the phase."""
    # Single precision is ample within one turn, and several times as fast.
    angle = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    first, second = np.ones((2, 3, len(phase)))
    first[1], first[2] = np.cos(angle), np.sin(angle)
    second[1], second[2] = first[1] ** 2 - first[2] ** 2, 2 * first[1] * first[2]
    return first, second


def inverse_gram(gram: Vector) -> Vector:
    """The pseudo-inverse of the matrix of a least-squares problem.

    Too few phases make the matrix singular. The combinations that they leave open are then set to zero.
    """
    return np.asarray(np.linalg.pinv(gram, rcond=SINGULAR, hermitian=True), dtype=np.float64)


def fitted(basis: Vector, values: Vector, weights: Vector | None = None) -> Vector:
    """The combination of the rows of `basis` that is nearest to `values`."""
    weighted = basis if weights is None else basis * weights
    return inverse_gram(weighted @ basis.T) @ (weighted @ values) @ basis

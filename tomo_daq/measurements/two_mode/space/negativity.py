"""The logarithmic negativity of two modes, and the state of each alone."""

import math

import numpy as np

from tomo_daq.estimation.likelihood import Matrix

ROUNDING = 1e-13
"""An eigenvalue of the partial transpose must be more negative than this to count."""


def reduced_states(rho: Matrix) -> tuple[Matrix, Matrix]:
    """The state of mode 0 alone, and that of mode 1."""
    tensor = rho.reshape((math.isqrt(len(rho)),) * 4)
    return np.trace(tensor, axis1=1, axis2=3), np.trace(tensor, axis1=0, axis2=2)


def log_negativity(rho: Matrix) -> float:
    """log2 of the trace norm of the partial transpose: 0 for a separable state, and 1 for a Bell pair."""
    values = np.linalg.eigvalsh(_partial_transpose(rho))
    return math.log2(1 - 2 * values[values < -ROUNDING].sum())


def log_negativity_gradient(rho: Matrix) -> Matrix:
    """The gradient of `log_negativity`. At zero it points to where entanglement begins."""
    values, vectors = np.linalg.eigh(_partial_transpose(rho))
    count = np.count_nonzero(values < -ROUNDING)
    negative, norm = vectors[:, : max(count, 1)], 1 - 2 * values[:count].sum()
    return np.asarray(-2 / (norm * math.log(2)) * _partial_transpose(negative @ negative.conj().T))


def _partial_transpose(matrix: Matrix) -> Matrix:
    return matrix.reshape((math.isqrt(len(matrix)),) * 4).swapaxes(0, 2).reshape(matrix.shape)

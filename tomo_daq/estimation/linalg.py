"""Linear algebra on small Hermitian matrices, where the general wrappers cost as much as the arithmetic."""

import numpy as np
from scipy.linalg.lapack import zheev, zpotrf

from tomo_daq.estimation.likelihood import Matrix, Vector


def inner(a: Matrix, b: Matrix) -> float:
    """Re Tr(a^dagger b)."""
    return float(np.vdot(a, b).real)


def eigh(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Eigenvalues in rising order, and eigenvectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors


def top_eigenvalue(matrix: Matrix) -> float:
    values, _, status = zheev(matrix, compute_v=False)
    return float(values[-1]) if status == 0 and np.isfinite(values[-1]) else np.inf


def is_positive(matrix: Matrix) -> bool:
    return bool(zpotrf(matrix.T, clean=False)[1] == 0)


def factorise(rho: Matrix, floor: float = 0.0) -> Matrix:
    """A with A A^dagger = rho, once eigenvalues below `floor` are raised to it."""
    values, vectors = eigh(rho)
    return vectors * np.sqrt(np.maximum(values, floor))

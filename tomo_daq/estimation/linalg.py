"""Linear algebra on Hermitian matrices.

The solver factorises with NumPy's LAPACK only. SciPy's wheels bring a second pool of BLAS threads, and
alternating between the two made fits ten times slower.
"""

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector


def inner(a: Matrix, b: Matrix) -> float:
    """Re Tr(a^dagger b)."""
    return float(np.vdot(a, b).real)


def eigh(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Eigenvalues in rising order, and eigenvectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors


def top_eigenvalue(matrix: Matrix) -> float:
    return float(np.linalg.eigvalsh(matrix)[-1]) if np.isfinite(matrix).all() else np.inf


def is_hermitian(matrix: Matrix, tolerance: float = 1e-9) -> bool:
    """Whether `matrix` equals its adjoint, to within `tolerance` times its largest element."""
    return bool(np.abs(matrix - matrix.conj().T).max() <= tolerance * np.abs(matrix).max())


def is_positive(matrix: Matrix) -> bool:
    if not matrix.diagonal().real.min() > 0:
        return False
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True


def factorise(rho: Matrix, floor: float = 0.0) -> Matrix:
    """A with A A^dagger = rho, once eigenvalues below `floor` are raised to it."""
    values, vectors = eigh(rho)
    return vectors * np.sqrt(np.maximum(values, floor))

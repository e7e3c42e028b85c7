"""Measures of entanglement between qubits."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import factorise
from tomo_daq.models.spaces.base import qubit_count
from tomo_daq.models.spaces.metrics import EMPTY, density_matrix

_SPIN_FLIP = np.fliplr(np.diag([-1.0, 1.0, 1.0, -1.0]))


def concurrence(rho: ArrayLike) -> float:
    """Wootters' concurrence of two qubits: 0 for a separable state, and 1 for a Bell state.

    Args:
        rho: A normalised density matrix or ket, in the basis 00, 01, 10, 11.

    Raises:
        InputError: If the dimension is not 4.
    """
    matrix = density_matrix(rho)
    if len(matrix) != 4:
        raise InputError(f"concurrence is defined for two qubits, not for dimension {len(matrix)}")
    factor = factorise(matrix)
    values = np.linalg.svd(factor.T @ _SPIN_FLIP @ factor, compute_uv=False)
    return max(float(values[0] - values[1:].sum()), 0.0)


def concurrence_gradient(rho: Matrix) -> Matrix:
    """The gradient of `concurrence`. For a separable state it points to where entanglement begins."""
    factor = factorise(rho, EMPTY)
    left, _, right = np.linalg.svd(factor.T @ _SPIN_FLIP @ factor)
    signs = (left * [1, -1, -1, -1] @ right).conj().T
    # A change D of rho moves its factor A by D A^-dagger / 2.
    gradient = np.linalg.solve(factor.conj().T, (signs + signs.T) @ factor.T @ _SPIN_FLIP) / 2
    return np.asarray((gradient + gradient.conj().T) / 2)


def negativity(rho: ArrayLike, qubits: Collection[int] | None = None) -> float:
    """The entanglement between two groups of qubits: 0 if they are separable, 1/2 for a Bell state.

    It is the summed size of the negative eigenvalues of the partial transpose of rho.

    Args:
        rho: A normalised density matrix or ket of two or more qubits.
        qubits: The qubits of one group, where 0 is the left tensor factor. By default they are the first
            half, rounded down.

    Raises:
        InputError: If `rho` is not a state of two or more qubits, or if `qubits` is not some but not all of
            them.
    """
    matrix = density_matrix(rho)
    count = qubit_count(len(matrix))
    if count < 2:
        raise InputError(f"negativity is defined for two or more qubits, not for dimension {len(matrix)}")
    side = set(range(count // 2) if qubits is None else qubits)
    if not side or not side < set(range(count)):
        raise InputError(f"qubits must be some, but not all, of 0 to {count - 1}, not {qubits!r:.60}")
    values = np.linalg.eigvalsh(_partial_transpose(matrix, side))
    return float(np.abs(values[values < 0]).sum())


def negativity_gradient(rho: Matrix) -> Matrix:
    """The gradient of `negativity` across its default cut. At zero it points to where entanglement begins."""
    side = range(qubit_count(len(rho)) // 2)
    values, vectors = np.linalg.eigh(_partial_transpose(rho, side))
    negative = vectors[:, : max(np.count_nonzero(values < 0), 1)]
    return -_partial_transpose(negative @ negative.conj().T, side)


def _partial_transpose(matrix: Matrix, side: Collection[int]) -> Matrix:
    count = qubit_count(len(matrix))
    tensor = matrix.reshape((2,) * (2 * count))
    for qubit in side:
        tensor = tensor.swapaxes(qubit, count + qubit)
    return tensor.reshape(matrix.shape)

"""Measures of entanglement between qubits."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.linalg import factorise
from tomo_daq.models.spaces.base import qubit_count
from tomo_daq.models.spaces.metrics import density_matrix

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
    tensor = matrix.reshape((2,) * (2 * count))
    for qubit in side:
        tensor = tensor.swapaxes(qubit, count + qubit)
    values = np.linalg.eigvalsh(tensor.reshape(matrix.shape))
    return float(np.abs(values[values < 0]).sum())

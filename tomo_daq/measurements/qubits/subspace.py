"""What a set of Pauli settings fixes, found without a matrix for each outcome."""

from functools import lru_cache

import numpy as np

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.qubits.maps import PAULI, each_factor
from tomo_daq.models.measured_subspace import MeasuredSubspace


@lru_cache(maxsize=16)
def pauli_subspace(qubits: int, seen: bytes, detected: tuple[int, ...] | None = None) -> MeasuredSubspace:
    """The observables that some Pauli settings fix. Each fixes the 2^n products of its letters and I.

    Args:
        qubits: Their number n.
        seen: One byte for each of the 3^n settings, which is 1 if it was measured.
        detected: The qubits that are read out. By default, all.
    """
    letters = [
        np.vstack([np.ones(3), np.eye(3) * (detected is None or q in detected)]) for q in range(qubits)
    ]
    fixed = each_factor(letters, np.frombuffer(seen, dtype=bool)) > 0
    fixed[0] = True

    def unmeasured(observable: Matrix) -> Matrix:
        order = np.arange(2 * qubits).reshape(2, -1).T.ravel()
        paired = observable.reshape((2,) * 2 * qubits).transpose(order)
        coefficients = each_factor([PAULI.reshape(4, 4).conj() / 2] * qubits, paired) * ~fixed
        rest = each_factor([PAULI.reshape(4, 4).T] * qubits, coefficients)
        return rest.reshape(paired.shape).transpose(np.argsort(order)).reshape(observable.shape)

    return MeasuredSubspace(int(fixed.sum()), unmeasured)

"""From a state to the probabilities of Pauli outcomes, and back, without a matrix for each outcome."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix, Vector

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""I, X, Y and Z."""

# At [(basis, bit), Pauli matrix]: the projector on a bit of a basis is (I +- sigma) / 2.
_PROJECTORS = np.hstack([np.ones((6, 1)), np.kron(np.eye(3), [[1], [-1]])]) / 2

ReadoutErrors: TypeAlias = tuple[tuple[float, float], ...]
"""For each qubit: P(1 read, given 0) and P(0 read, given 1)."""


@dataclass(frozen=True)
class PauliMap:
    """Product projectors, applied two qubits at a time through the real Pauli basis.

    Outcomes are ordered by (basis of qubit 0, its bit, basis of qubit 1, its bit, ...).
    With `readout_errors`, each qubit's two projectors are mixed in those proportions, at no cost in time.
    """

    qubits: int
    readout_errors: ReadoutErrors | None = None

    @property
    def dimension(self) -> int:
        return int(2**self.qubits)

    def probabilities(self, rho: Matrix) -> Vector:
        tables = _tables(self.qubits)
        expectations = each_factor(tables.traces, rho.take(tables.pairing)).real
        return each_factor(_effects(self), np.ascontiguousarray(expectations))

    def operator(self, weights: Vector) -> Matrix:
        tables = _tables(self.qubits)
        coefficients = each_factor([table.T for table in _effects(self)], weights)
        return each_factor(tables.sums, coefficients.astype(np.complex128)).take(tables.unpairing)


@dataclass(frozen=True)
class _Tables:
    traces: list[Matrix]
    sums: list[Matrix]
    pairing: NDArray[np.intp]
    unpairing: NDArray[np.intp]


def _grouped(singles: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """A matrix for each qubit, as one for each pair of qubits. With an odd number, the first stays alone."""
    odd = len(singles) % 2
    return [*singles[:odd], *map(np.kron, singles[odd::2], singles[odd + 1 :: 2])]


@lru_cache(maxsize=32)
def _effects(measurement: PauliMap) -> list[Vector]:
    """The operator of each bit that is read, in terms of the Pauli matrices."""
    errors = measurement.readout_errors or ((0.0, 0.0),) * measurement.qubits
    # At [bit read, true bit]. The errors are the same in all three bases.
    confusions = [np.array([[1 - up, down], [up, 1 - down]]) for up, down in errors]
    return _grouped([np.kron(np.eye(3), confusion) @ _PROJECTORS for confusion in confusions])


@cache
def _tables(qubits: int) -> _Tables:
    d = 2**qubits
    pairing = paired(np.arange(d * d), qubits, 2)
    flat = PAULI.reshape(4, 4)
    unpairing = np.argsort(pairing).reshape(d, d)
    return _Tables(_grouped([flat.conj()] * qubits), _grouped([flat.T] * qubits), pairing, unpairing)


def paired(table: NDArray[Any], qubits: int, row_base: int) -> NDArray[Any]:
    """A table flattened so that each qubit's row digit stands beside its column bit."""
    axes = [axis for qubit in range(qubits) for axis in (qubit, qubits + qubit)]
    return table.reshape((row_base,) * qubits + (2,) * qubits).transpose(axes).reshape(-1)


def each_factor(matrices: Sequence[NDArray[Any]], vector: NDArray[Any]) -> NDArray[Any]:
    """kron(*matrices) @ vector. Each product moves the leading factor to the back, so nothing is copied."""
    for matrix in matrices:
        vector = vector.reshape(matrix.shape[1], -1).T @ matrix.T
    return vector.reshape(-1)

"""Qubits measured in products of the X, Y and Z bases."""

import itertools
from dataclasses import dataclass
from functools import cache, reduce
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from tomo_daq.estimation.likelihood import Likelihood, Matrix, Vector
from tomo_daq.models.base import memory_limit
from tomo_daq.models.counts import CountModel

MAX_QUBITS = 9
"""The table has 6^n cells, and a fit takes about 150 bytes for each."""

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
"""I, X, Y and Z."""

# At [(basis, bit), Pauli matrix]: the projector on a bit of a basis is (I +- sigma) / 2.
_PROJECTORS = np.hstack([np.ones((6, 1)), np.kron(np.eye(3), [[1], [-1]])]) / 2


class Pauli(CountModel):
    """Batches have the column `counts`, of shape (3^n, 2^n).

    Rows are the settings XX..X, XX..Y to ZZ..Z, and columns the outcomes 00..0 to 11..1. Qubit 0 is the first
    letter, the first bit and the left tensor factor. Bit 0 is |+>, |+i> or |0>. A row of zeros is a setting
    that was not measured.
    """

    kind: Literal["pauli"] = "pauli"
    qubits: Annotated[int, Field(ge=1), memory_limit(MAX_QUBITS)]

    def __init__(self, qubits: int | None = None, **fields: Any) -> None:
        super().__init__(**fields if qubits is None else {"qubits": qubits, **fields})

    @property
    def dimension(self) -> int:
        return int(2**self.qubits)

    @property
    def shape(self) -> tuple[int, int]:
        return 3**self.qubits, 2**self.qubits

    @property
    def settings(self) -> list[str]:
        """The names of the rows of `counts`."""
        return ["".join(letters) for letters in itertools.product("XYZ", repeat=self.qubits)]

    def likelihood(self, counts: Vector) -> Likelihood:
        rows = np.broadcast_to(np.arange(len(counts))[:, None], counts.shape)
        return Likelihood(
            PauliMap(self.qubits), _paired(counts, self.qubits, 3), _paired(rows, self.qubits, 3)
        )


@dataclass(frozen=True)
class PauliMap:
    """Product projectors, applied two qubits at a time through the real Pauli basis.

    Outcomes are ordered by (basis of qubit 0, its bit, basis of qubit 1, its bit, ...).
    """

    qubits: int

    @property
    def dimension(self) -> int:
        return int(2**self.qubits)

    def probabilities(self, rho: Matrix) -> Vector:
        tables = _tables(self.qubits)
        expectations = _each_factor(tables.traces, rho.take(tables.pairing)).real
        return _each_factor(tables.projectors, np.ascontiguousarray(expectations))

    def operator(self, weights: Vector) -> Matrix:
        tables = _tables(self.qubits)
        coefficients = _each_factor([table.T for table in tables.projectors], weights)
        return _each_factor(tables.sums, coefficients.astype(np.complex128)).take(tables.unpairing)


@dataclass(frozen=True)
class _Tables:
    traces: list[Matrix]
    sums: list[Matrix]
    projectors: list[Vector]
    pairing: NDArray[np.intp]
    unpairing: NDArray[np.intp]


@cache
def _tables(qubits: int) -> _Tables:
    def grouped(single: NDArray[Any]) -> list[NDArray[Any]]:
        return [reduce(np.kron, [single] * size) for size in [1] * (qubits % 2) + [2] * (qubits // 2)]

    d = 2**qubits
    pairing = _paired(np.arange(d * d), qubits, 2)
    flat = PAULI.reshape(4, 4)
    unpairing = np.argsort(pairing).reshape(d, d)
    return _Tables(grouped(flat.conj()), grouped(flat.T), grouped(_PROJECTORS), pairing, unpairing)


def _paired(table: NDArray[Any], qubits: int, row_base: int) -> NDArray[Any]:
    """A table flattened so that each qubit's row digit stands beside its column bit."""
    axes = [axis for qubit in range(qubits) for axis in (qubit, qubits + qubit)]
    return table.reshape((row_base,) * qubits + (2,) * qubits).transpose(axes).reshape(-1)


def _each_factor(matrices: list[NDArray[Any]], vector: NDArray[Any]) -> NDArray[Any]:
    """kron(*matrices) @ vector. Each product moves the leading factor to the back, so nothing is copied."""
    for matrix in matrices:
        vector = vector.reshape(matrix.shape[1], -1).T @ matrix.T
    return vector.reshape(-1)

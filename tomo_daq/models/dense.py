"""The simplest map from states to probabilities, which suits any measurement that is not too large."""

from dataclasses import dataclass

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector


@dataclass(frozen=True, eq=False)
class DenseMap:
    """A measurement given by one matrix for each outcome.

    Args:
        operators: Positive matrices P_j, of shape (outcomes, d, d). For a table, list them row after row.

    Raises:
        InputError: If they have another shape.
    """

    operators: Matrix

    def __post_init__(self) -> None:
        operators = np.asarray(self.operators)
        if operators.ndim != 3 or operators.shape[1] != operators.shape[2]:
            raise InputError(f"a DenseMap takes operators of shape (outcomes, d, d), not {operators.shape}")
        object.__setattr__(self, "operators", operators)

    @property
    def dimension(self) -> int:
        """The size d of the density matrix."""
        return int(self.operators.shape[1])

    @property
    def _rows(self) -> Vector:
        """For Hermitian matrices, Tr(P rho) is the real dot product of such rows."""
        return (
            np.ascontiguousarray(self.operators, np.complex128)
            .reshape(len(self.operators), -1)
            .view(np.float64)
        )

    def probabilities(self, rho: Matrix) -> Vector:
        """Tr(P_j rho) for every outcome j."""
        return self._rows @ np.ascontiguousarray(rho, np.complex128).reshape(-1).view(np.float64)

    def operator(self, weights: Vector) -> Matrix:
        """The matrix sum_j weights[j] P_j."""
        return (weights @ self._rows).view(np.complex128).reshape(self.dimension, self.dimension)

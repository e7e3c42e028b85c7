"""The simplest map from states to probabilities, which suits any measurement that is not too large."""

from dataclasses import dataclass

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Vector


@dataclass(frozen=True, eq=False)
class DenseMap:
    """A measurement given by one matrix for each outcome.

    Args:
        operators: The positive operators P_j, of shape (outcomes, d, d).
    """

    operators: Matrix

    @property
    def dimension(self) -> int:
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
        return self._rows @ np.ascontiguousarray(rho, np.complex128).reshape(-1).view(np.float64)

    def operator(self, weights: Vector) -> Matrix:
        return (weights @ self._rows).view(np.complex128).reshape(self.dimension, self.dimension)

"""Measurements made from other measurements."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix, Measurement, Vector


@dataclass(frozen=True, eq=False)
class Selected:
    """Only the outcomes `indices` of a measurement with `size` outcomes."""

    whole: Measurement
    indices: NDArray[np.intp]
    size: int

    @property
    def dimension(self) -> int:
        return self.whole.dimension

    def probabilities(self, rho: Matrix) -> Vector:
        return self.whole.probabilities(rho).take(self.indices)

    def operator(self, weights: Vector) -> Matrix:
        return self.whole.operator(self.spread(weights))

    def spread(self, weights: Vector) -> Vector:
        """The weights of all outcomes, with zero for those left out."""
        spread = np.zeros(self.size)
        spread[self.indices] = weights
        return spread


@dataclass(frozen=True, eq=False)
class Transformed:
    """The measurement with operators W^dagger P_j W."""

    original: Measurement
    transform: Matrix

    @property
    def dimension(self) -> int:
        return int(self.transform.shape[1])

    def probabilities(self, rho: Matrix) -> Vector:
        return self.original.probabilities(self.transform @ rho @ self.transform.conj().T)

    def operator(self, weights: Vector) -> Matrix:
        return self.transform.conj().T @ self.original.operator(weights) @ self.transform

"""What the solver needs from a measurement model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import Notice

Matrix: TypeAlias = NDArray[np.complex128]
Vector: TypeAlias = NDArray[np.float64]
Batch: TypeAlias = Mapping[str, NDArray[Any]]
"""Named columns of equal length along their first axis."""


class Measurement(Protocol):
    """A linear map from states to the probabilities of m outcomes, and its adjoint.

    It is immutable, can be pickled, and may be called from several threads at once.
    """

    @property
    def dimension(self) -> int: ...

    def probabilities(self, rho: Matrix) -> Vector:
        """Tr(P_j rho) for every outcome j, shape (m,). Linear in any Hermitian `rho`: nothing is clipped."""

    def operator(self, weights: Vector) -> Matrix:
        """The Hermitian matrix sum_j weights[j] P_j."""


@runtime_checkable
class Curved(Protocol):
    """A measurement that also offers second derivatives, so that the solver can take Newton steps."""

    def curvature(self, weights: Vector) -> Matrix:
        """sum_j weights[j] P_j[n, m] conj(P_j[k, l]) at [n, m, k, l]. It may be approximate, if positive."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """L(rho) = constant + sum_j counts[j] log(Tr(P_j rho) / Tr(G rho)).

    With `total` None, G is the identity: each P_j belongs to a complete measurement, whose unseen outcomes
    may be left out. P_j may then be rescaled at will, with the scale's logarithm moved to `constant`.
    """

    measurement: Measurement
    counts: Vector
    """How often each outcome was seen. Zeros are allowed."""
    settings: NDArray[np.intp]
    """The setting that each outcome belongs to. The experimenter chose the shots of each setting."""
    constant: float = 0.0
    total: Matrix | None = None
    """G = sum_j P_j, where some outcomes cannot be seen."""
    symmetrise: Callable[[Matrix], Matrix] | None = None
    """Averages a state over changes that alter no probability, which picks one of equally likely states."""

    def with_counts(self, counts: Vector) -> Self:
        return replace(self, counts=counts)

    def __call__(self, rho: Matrix) -> float:
        seen = self.counts > 0
        probabilities = self.measurement.probabilities(rho)[seen]
        if self.total is not None:
            probabilities = probabilities / np.vdot(self.total, rho).real
        if np.any(probabilities <= 0):
            return -np.inf
        return self.constant + float(self.counts[seen] @ np.log(probabilities))


class Statistics(Protocol):
    """All that a model keeps of its data. It can be pickled, and its size does not grow with the shots."""

    @property
    def shots(self) -> int: ...

    def add(self, batch: Batch) -> None:
        """Fold in a batch that the model has checked. If this raises, nothing has changed."""

    def merge(self, other: Self) -> None:
        """Fold in other statistics of the same model."""

    def copy(self) -> Self: ...

    def likelihood(self) -> Likelihood:
        """The likelihood of the data so far. Later batches do not change it."""

    def warnings(self) -> list[Notice]:
        """What is wrong with the data whatever the state."""

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        """A few small arrays from which the data, and what `rho` predicts for them, can be drawn."""

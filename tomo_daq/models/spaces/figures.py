"""The two forms of a figure of merit. Their confidence intervals are found in different ways."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import inner

ZERO_EIGENVALUE = 1e-12
"""An eigenvalue of a condition B below this share of its largest counts as zero."""


@dataclass(frozen=True, eq=False)
class Linear:
    """A figure of merit that is an expectation value. Its interval comes from the likelihood ratio.

    Args:
        observable: The Hermitian matrix A. The figure is Tr(A rho).
        given: A positive matrix B, which makes the figure the conditional value Tr(A rho) / Tr(B rho). A must
            be zero wherever B is.

    Example:
        `Linear(np.diag([1, 0, -1]))` is the mean of S_z for a spin 1.
    """

    observable: Matrix
    given: Matrix | None = None

    def __call__(self, rho: Matrix) -> float:
        return inner(self.observable, rho) / self.weight(rho)

    def weight(self, rho: Matrix) -> float:
        """The denominator Tr(B rho), or 1 without a condition."""
        return 1.0 if self.given is None else max(inner(self.given, rho), 1e-300)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value for any state."""
        observable = self.observable
        if self.given is not None:
            values, vectors = np.linalg.eigh(self.given)
            kept = values > ZERO_EIGENVALUE * values[-1]
            scaled = vectors[:, kept] / np.sqrt(values[kept])
            observable = scaled.conj().T @ observable @ scaled
        low, high = np.round(np.linalg.eigvalsh(observable)[[0, -1]], 14 - _magnitude(observable)) + 0.0
        return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """A figure of merit that is any other function of the state.

    Args:
        function: Takes a density matrix and returns a real number.
        limits: The lowest and the highest value that any state can give.
        gradient: Takes a density matrix rho and returns the Hermitian matrix G for which
            f(rho + D) = f(rho) + Tr(G D) to first order in D. Without it, an interval needs the bootstrap,
            which is much slower.
        period: For an angle, the change that brings it back to the same direction. `limits` are then one
            period apart, and the ends of an interval may lie beyond them.
        unit: Such as "dB" or "rad", if the figure has one.
        depends_on: Returns the observables whose means decide the figure, or None if it takes the whole
            state. An incomplete measurement fixes the figure if it fixes all of them.
        contrast: For an angle. Takes rho and returns an observable whose mean is positive for rho, and zero
            for a state in which the angle means nothing. It is reported only if the data rule zero out.
    """

    function: Callable[[Matrix], float]
    limits: tuple[float, float]
    gradient: Callable[[Matrix], Matrix] | None = None
    period: float | None = None
    unit: str = ""
    depends_on: Callable[[], Sequence[Matrix] | None] | None = None
    contrast: Callable[[Matrix], Matrix] | None = None

    def __call__(self, rho: Matrix) -> float:
        return self.function(rho)


Figure: TypeAlias = Linear | Nonlinear


def diagonal_figure(values: ArrayLike) -> Linear:
    """The mean of a quantity that has these values in the basis states."""
    return Linear(np.diag(np.asarray(values, dtype=np.complex128)))


def _magnitude(matrix: Matrix) -> int:
    """The power of ten that bounds the eigenvalues, below which 14 digits are reliable."""
    return int(np.ceil(np.log10(np.abs(matrix).sum(axis=0).max() or 1.0)))

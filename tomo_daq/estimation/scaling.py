"""Guesses at the inverse Hessian, which turn the gradient in the factor A into a good step.

Both work in the singular vectors of A, where rho is diagonal with eigenvalues lambda_j. An element (i, j) of
a step meets two curvatures: that of the data, which fades with lambda_j, and |R - I|, which drives unwanted
columns to zero. Leaving out the second, as a scaling by (A^dagger A)^-1 does, makes convergence far worse.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.blas import dtrsv

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import eigh, inner
from tomo_daq.estimation.objective import Point

DIAGONAL_POWER = 0.85
"""The diagonal guess is rough, so it is softened by this power. That takes a tenth fewer steps than 1."""
VANISHED_SHOTS = 1e-3
"""A column of A counts as zero if its eigenvalue of rho, times the number of shots, is below this."""


class Scaling(Protocol):
    def __call__(self, gradient: Matrix) -> Matrix: ...

    def size(self, fall: Matrix, product: float) -> float:
        """The factor that fits this guess to a step s on which the gradient fell by y, given s . y."""


class Frame:
    """The singular vectors of a point's factor."""

    def __init__(self, point: Point) -> None:
        self.left, self.values, self.right = np.linalg.svd(point.factor)
        self._left_inverse, self._right_inverse = self.left.conj().T, self.right.conj().T
        self.rank = max(int(np.count_nonzero(point.objective.shots * self.values**2 > VANISHED_SHOTS)), 1)
        self.excess = self._left_inverse @ point.excess @ self.left
        # Damping in proportion to the gradient keeps early steps short, and vanishes at the maximum.
        self.damping = inner(point.gradient, point.gradient) ** 0.5 + 1e-15

    def enter(self, matrix: Matrix) -> Matrix:
        return self._left_inverse @ matrix @ self._right_inverse

    def leave(self, matrix: Matrix) -> Matrix:
        return self.left @ matrix @ self.right


class DiagonalScaling:
    """Takes the data to weigh every element of rho alike. It is cheap, and suits any measurement."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        eigenvalues = frame.values**2
        rows = eigenvalues + np.abs(frame.excess.diagonal().real) + frame.damping
        self._weights = ((rows[:, None] + eigenvalues) ** -DIAGONAL_POWER).astype(np.complex128)

    def __call__(self, gradient: Matrix) -> Matrix:
        return self._frame.leave(self._frame.enter(gradient) * self._weights)

    def size(self, fall: Matrix, product: float) -> float:
        inside = self._frame.enter(fall)
        return product / inner(inside, inside * self._weights)


class NewtonScaling:
    """Uses the measurement's own curvature for the columns of A that have not vanished.

    A is fixed only up to a unitary on its right, so the step is taken lower triangular with a real diagonal.
    Raises `numpy.linalg.LinAlgError` if rounding has left the Hessian indefinite.
    """

    def __init__(self, frame: Frame, curvature: Matrix) -> None:
        self._frame = frame
        d, rank = len(frame.values), frame.rank
        values, vectors = eigh(frame.excess)
        restoring = (vectors * (np.abs(values) + frame.damping)) @ vectors.conj().T
        self._rest = np.linalg.inv(restoring[rank:, rank:])
        mixed, plain = _second_moments(curvature, frame.left, frame.left[:, :rank] * frame.values[:rank])
        mixed[:, np.arange(rank), :, np.arange(rank)] += restoring
        mixed, plain = mixed.reshape(d * rank, -1).conj(), plain.reshape(d * rank, -1)
        # Rows and columns alternate between real and imaginary parts, as in a complex array viewed as floats.
        hessian = np.stack([mixed + plain, 1j * (mixed - plain)], axis=1).view(np.float64)
        row, column, part = np.indices((d, rank, 2)).reshape(3, -1)
        self._free = np.flatnonzero(row >= column + part)
        hessian = hessian.reshape(2 * d * rank, -1).take(self._free, 0).take(self._free, 1)
        self._upper = np.linalg.cholesky(hessian).T

    def __call__(self, gradient: Matrix) -> Matrix:
        rank, inside = self._frame.rank, self._frame.enter(gradient)
        active = np.zeros((len(inside), rank), dtype=np.complex128)
        right_side = inside[:, :rank].copy().view(np.float64).take(self._free)
        active.view(np.float64).put(self._free, dtrsv(self._upper, dtrsv(self._upper, right_side, trans=1)))
        step = np.zeros_like(inside)
        step[:, :rank] = active
        step[rank:, rank:] = self._rest @ inside[rank:, rank:]
        return self._frame.leave(step)

    def size(self, fall: Matrix, product: float) -> float:
        return 1.0


def _second_moments(curvature: Matrix, basis: Matrix, columns: Matrix) -> tuple[Matrix, Matrix]:
    """With Y = basis^dagger P columns, the weighted sums of Y_ij conj(Y_kl) and of Y_ij Y_kl."""
    d, rank = columns.shape
    narrowed = (columns.T @ curvature.reshape(d, d, -1)).reshape(d, -1)
    half = (basis.conj().T @ narrowed).reshape(d * rank, d, d)
    mixed = basis.T @ (half.reshape(-1, d) @ columns.conj()).reshape(-1, d, rank)
    plain = basis.conj().T @ (half.transpose(0, 2, 1).reshape(-1, d) @ columns).reshape(-1, d, rank)
    return mixed.reshape(d, rank, d, rank), plain.reshape(d, rank, d, rank)

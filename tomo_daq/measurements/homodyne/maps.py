"""From a state to the probabilities of homodyne outcomes, and back.

With <n|x,theta> = exp(i n theta) psi_n(x),

    p(theta, x) = sum_k exp(i k theta) sum_n rho[n, n+k] psi_n(x) psi_(n+k)(x).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh_tridiagonal

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.homodyne.histogram import CHUNK, Grid
from tomo_daq.models.spaces.fock import Loss, survival_amplitudes, wave_functions

_NODES = np.array([-(0.15**0.5), 0.0, 0.15**0.5])
_WEIGHTS = np.array([5, 8, 5]) / 18
"""Three-point Gauss-Legendre rule on a bin of unit width. On our bins its error is below 1e-7."""
JOINED = 3
"""Quadrature bins taken together in the curvature."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The products psi_n psi_(n+k), after loss, in the 2d - 1 functions psi_a(sqrt(2) x) that they span."""

    coefficients: Vector
    """At [k, n, a]. Zero where n + k >= d."""
    gather: NDArray[np.intp]
    """At [k, part, n], the place of the real or imaginary part of rho[n, n+k] in rho viewed as floats."""


@lru_cache(maxsize=4)
def expansion(dimension: int, efficiency: float) -> Expansion:
    size = 2 * dimension - 1
    # Gauss-Hermite quadrature on `size` nodes is exact for these products.
    nodes = eigvalsh_tridiagonal(np.zeros(size), np.sqrt(np.arange(1, size) / 2))
    functions = wave_functions(size, np.stack([nodes, nodes / np.sqrt(2)]))
    basis, psi = functions[:, 0], functions[:dimension, 1]
    k, n = np.ogrid[:dimension, :dimension]
    partner = np.minimum(n + k, dimension - 1)
    coefficients = (psi[partner] * psi) @ (basis / (basis * basis).sum(axis=0)).T
    # Exact zeros keep the small probabilities in the tails free of the rounding of the large ones.
    degree = np.where(n + k < dimension, 2 * n + k, -1)[..., None]
    order = np.arange(size)
    coefficients *= (order <= degree) & (order % 2 == degree % 2)
    return with_loss(coefficients, efficiency)


def with_loss(coefficients: Vector, efficiency: float) -> Expansion:
    """The expansion for a lossy detector, from the `coefficients` at [k, n, a] of a perfect one."""
    dimension = len(coefficients)
    k, n = np.ogrid[:dimension, :dimension]
    partner = np.minimum(n + k, dimension - 1)
    if efficiency < 1:
        amplitudes = survival_amplitudes(dimension, efficiency)
        loss = amplitudes.T * amplitudes[partner[:, None, :], partner[:, :, None]]
        coefficients = (loss * (n + k < dimension)[..., None]) @ coefficients
    place = 2 * np.where(n + k < dimension, n * dimension + partner, dimension * dimension - dimension)
    return Expansion(coefficients, np.stack([place, place + 1], axis=1))


@lru_cache(maxsize=4)
def bin_means(dimension: int, grid: Grid, scale: float = 1.0, offset: float = 0.0) -> Vector:
    """The mean of psi_a(sqrt(2) x) over each quadrature bin, shape (2d - 1, bins).

    Each edge of a bin is taken to lie at scale * (edge - offset).
    """
    x = scale * (grid.quadrature_centres + grid.quadrature_width * _NODES[:, None] - offset)
    return _WEIGHTS @ wave_functions(2 * dimension - 1, np.sqrt(2) * x)


def harmonics(dimension: int, phase: Vector, spread: Vector) -> Vector:
    """At [row, (k, part)], what multiplies each part of rho's k-th diagonal in the probabilities of a row.

    A row is taken as equal shares of the phases `phase` +- `spread`, which match the mean and variance of
    its samples. That is exact for a locked phase, and keeps every operator positive.
    """
    powers = np.ones((2, len(phase), dimension), dtype=np.complex128)
    powers[..., 1:] = np.exp(-1j * np.stack([phase - spread, phase + spread]))[..., None]
    table = np.cumprod(powers, axis=-1).sum(axis=0)
    table[:, 0] = 0.5 * table[:, 0]  # every other diagonal also stands for its conjugate
    return table.view(np.float64)


def _product(a: Vector, b: Vector, c: Vector) -> Vector:
    """a @ b @ c in the cheaper order, which differs between scanned and locked phases."""
    (i, j), (k, m) = a.shape, c.shape
    return (a @ b) @ c if i * k * (j + m) < j * m * (i + k) else a @ (b @ c)


@dataclass(frozen=True, eq=False)
class BinnedMap:
    """Probability densities averaged over the cells of a grid, row after row, in three matrix products."""

    expansion: Expansion
    harmonics: Vector
    bin_means: Vector

    @property
    def dimension(self) -> int:
        return len(self.expansion.coefficients)

    def probabilities(self, rho: Matrix) -> Vector:
        diagonals = np.ascontiguousarray(rho, np.complex128).view(np.float64).take(self.expansion.gather)
        series = (diagonals @ self.expansion.coefficients).reshape(2 * self.dimension, -1)
        return _product(self.harmonics, series, self.bin_means).reshape(-1)

    def operator(self, weights: Vector) -> Matrix:
        d = self.dimension
        series = _product(self.harmonics.T, weights.reshape(len(self.harmonics), -1), self.bin_means.T)
        diagonals = series.reshape(d, 2, -1) @ self.expansion.coefficients.transpose(0, 2, 1)
        upper = np.zeros((d, d), dtype=np.complex128)
        upper.view(np.float64).put(self.expansion.gather, 0.5 * diagonals)
        return upper + upper.conj().T

    def curvature(self, weights: Vector) -> Matrix:
        """Approximate: each row is taken at its mean phase, and neighbouring quadrature bins are joined."""
        d = self.dimension
        starts = np.arange(0, self.bin_means.shape[1], JOINED)
        means = np.add.reduceat(self.bin_means, starts, axis=1) / np.diff(
            starts, append=self.bin_means.shape[1]
        )
        products = self.expansion.coefficients @ means
        phase = -np.arctan2(self.harmonics[:, 3], self.harmonics[:, 2])
        joined = np.add.reduceat(weights.reshape(len(phase), -1), starts, axis=1)
        moments = np.exp(1j * np.outer(np.arange(2 - 2 * d, 2 * d - 1), phase)) @ joined
        n, m = np.indices((d, d)).reshape(2, -1)
        every = np.ascontiguousarray(products[abs(n - m), np.minimum(n, m)].T)
        tensor = np.empty((d, d, d, d), dtype=np.complex128)
        for k in range(d):  # the elements [i + k, i] of P go as exp(i k phase)
            weighted = moments.T.take(k - (n - m) + 2 * d - 2, axis=1) * every
            block = (products[k, : d - k] @ weighted.view(np.float64)).view(np.complex128).reshape(-1, d, d)
            i = np.arange(d - k)
            tensor[i + k, i], tensor[i, i + k] = block, block.conj().transpose(0, 2, 1)
        return tensor


@dataclass(frozen=True, eq=False)
class SampleMap:
    """The probability density at each sample itself."""

    kets: Matrix
    """<n|x,theta> at [sample, n]."""
    loss: Loss | None

    @classmethod
    def of(cls, dimension: int, efficiency: float, phase: Vector, quadrature: Vector) -> Self:
        kets = np.empty((len(phase), dimension), dtype=np.complex128)
        for start in range(0, len(phase), CHUNK):
            part = slice(start, start + CHUNK)
            rotation = np.exp(1j * np.outer(phase[part], np.arange(dimension)))
            kets[part] = rotation * wave_functions(dimension, quadrature[part]).T
        return cls(kets, Loss(survival_amplitudes(dimension, efficiency)) if efficiency < 1 else None)

    @property
    def dimension(self) -> int:
        return int(self.kets.shape[1])

    def probabilities(self, rho: Matrix) -> Vector:
        detected = rho if self.loss is None else self.loss.apply(rho)
        result = np.empty(len(self.kets))
        for start in range(0, len(result), CHUNK):
            kets = self.kets[start : start + CHUNK]
            images = (kets @ detected.T).view(np.float64)
            result[start : start + CHUNK] = np.einsum("jn,jn->j", kets.view(np.float64), images)
        return result

    def operator(self, weights: Vector) -> Matrix:
        total = np.zeros((self.dimension, self.dimension), dtype=np.complex128)
        for start in range(0, len(weights), CHUNK):
            kets = self.kets[start : start + CHUNK]
            total += kets.T @ (weights[start : start + CHUNK, None] * kets.conj())
        return total if self.loss is None else self.loss.adjoint(total)

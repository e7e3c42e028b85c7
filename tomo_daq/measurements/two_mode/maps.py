"""From a state of two modes to the probabilities of the cells that were seen, and back.

At the phases a and b, the element of rho at [(n, m), (n + k, m + l)] adds to p(x, y) in proportion to

    exp(i k a + i l b) psi_n(x) psi_(n+k)(x) psi_m(y) psi_(m+l)(y).

As for one mode, each product of two wave functions is a sum of 2d - 1 fixed functions. So the distribution at
a pair of phases is a small matrix of coefficients, with a table of those functions on either side of it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.homodyne.maps import expansion
from tomo_daq.measurements.two_mode.averaging import KnownPhases, survives

CHUNK_CELLS = 40_000
"""The cells that are worked out at a time, so that they stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Diagonals:
    """The diagonals (k, l) of the state on which the data depend. Their conjugates are left out."""

    orders: NDArray[np.intp]
    """k and l, at [diagonal, mode]."""
    places: NDArray[np.intp]
    """At [diagonal, part, n, m], where an element's real or imaginary part is in rho viewed as floats."""
    first: Vector
    second: Vector
    """At [diagonal, 1, n, function], each mode's products of wave functions after loss, expanded."""


@lru_cache(maxsize=8)
def diagonals(levels: int, efficiencies: tuple[float, ...], known: KnownPhases) -> Diagonals:
    orders = np.mgrid[:levels, 1 - levels : levels].reshape(2, -1).T
    k, other = orders.T
    orders = orders[((k > 0) | (other >= 0)) & survives(k, other, known)]
    first_order, second_order = orders.T[:, :, None, None]
    (n, m), size = np.ogrid[:levels, :levels], levels**2
    row = n * levels + m + np.maximum(-second_order, 0)
    column = row + first_order * levels + second_order
    # A place beyond the matrix has no coefficients. It points at a lower corner, which nothing else uses.
    inside = (n + first_order < levels) & (m + abs(second_order) < levels)
    place = 2 * np.where(inside, row * size + column, size * (size - 1))
    first, second = (
        expansion(levels, efficiency).coefficients[np.abs(order), None]
        for efficiency, order in zip(efficiencies, orders.T, strict=True)
    )
    return Diagonals(orders, np.stack([place, place + 1], axis=1), first, second)


def harmonics(orders: NDArray[np.intp], phase: Vector, covariance: Vector) -> Vector:
    """At [setting, (diagonal, part)], what multiplies each part of a diagonal in that setting's distribution.

    A setting is taken as equal shares of four pairs of phases, which have the mean `phase` and the
    `covariance` of its shots. That is exact for locked phases, and keeps every operator positive.
    """
    variances, axes = np.linalg.eigh(covariance)
    steps = axes * np.sqrt(2 * np.maximum(variances, 0))[:, None, :]
    # The sum is twice the mean over the four, since every diagonal but the main one has a conjugate.
    blur = np.cos(orders @ steps).sum(axis=2)
    blur[:, 0] /= 2
    return np.ascontiguousarray(blur * np.exp(-1j * phase @ orders.T)).view(np.float64)


class JointMap:
    """Probability densities, averaged over some of the cells of a table at [setting, x bin, y bin].

    Args:
        diagonals: The diagonals of the state that matter.
        harmonics: As the function `harmonics` gives them.
        first, second: For each mode, the functions' means at [function, bin], or at [setting, function, bin].
        cells: The places of the wanted cells in the flattened table, in rising order.
    """

    def __init__(
        self, diagonals: Diagonals, harmonics: Vector, first: Vector, second: Vector, cells: NDArray[np.int64]
    ) -> None:
        self._diagonals, self._harmonics, self._first, self._second = diagonals, harmonics, first, second
        self._size, each = len(cells), first.shape[-1] * second.shape[-1]
        step = max(CHUNK_CELLS // each, 1)
        starts = np.arange(0, len(harmonics) + step, step)
        bounds = cells.searchsorted(starts * each)
        self._chunks = [
            (slice(start, start + step), slice(low, high), cells[low:high] - start * each)
            for start, low, high in zip(starts, bounds, bounds[1:], strict=False)
        ]

    @property
    def dimension(self) -> int:
        return int(self._diagonals.places.shape[-1] ** 2)

    def probabilities(self, rho: Matrix) -> Vector:
        elements = np.ascontiguousarray(rho, np.complex128).view(np.float64).take(self._diagonals.places)
        series = self._diagonals.first.mT @ elements @ self._diagonals.second
        functions = series.shape[-1]
        by_setting = (self._harmonics @ series.reshape(-1, functions**2)).reshape(-1, functions, functions)
        result = np.empty(self._size)
        for settings, part, cells in self._chunks:
            first, second = self._functions(settings)
            # With "clip", NumPy writes straight into the result.
            (first.mT @ (by_setting[settings] @ second)).take(cells, out=result[part], mode="clip")
        return result

    def operator(self, weights: Vector) -> Matrix:
        functions = self._first.shape[-2]
        by_setting = np.empty((len(self._harmonics), functions, functions))
        for settings, part, cells in self._chunks:
            first, second = self._functions(settings)
            table = np.zeros((len(by_setting[settings]), first.shape[-1], second.shape[-1]))
            table.reshape(-1)[cells] = weights[part]
            by_setting[settings] = first @ table @ second.mT
        series = (self._harmonics.T @ by_setting.reshape(-1, functions**2)).reshape(
            -1, 2, functions, functions
        )
        elements = self._diagonals.first @ series @ self._diagonals.second.mT
        upper = np.zeros((self.dimension, self.dimension), dtype=np.complex128)
        upper.view(np.float64).put(self._diagonals.places, 0.5 * elements)
        return upper + upper.conj().T

    def _functions(self, settings: slice) -> list[Vector]:
        return [table if table.ndim == 2 else table[settings] for table in (self._first, self._second)]

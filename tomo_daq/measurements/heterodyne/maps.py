"""From a state to the probabilities of the cells of a polar grid, and back.

With (x + i p) / sqrt(2) = sqrt(t) exp(i theta), the Husimi function is a Fourier series in the angle:

    <alpha|rho|alpha> = sum_k exp(i k theta) sum_n rho[n, n+k] t^(n + k/2) exp(-t) / sqrt(n! (n+k)!).

That is the form of the homodyne distribution, with other functions of the second variable, so the same map
serves. Their integrals over a ring are incomplete gamma functions, and so every probability is exact.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.heterodyne.grid import RING_WIDTH, PolarGrid
from tomo_daq.measurements.homodyne.maps import BinnedMap, Expansion, harmonics, with_loss


@dataclass(frozen=True, eq=False)
class HusimiMap:
    """The probabilities of the cells at [sector, ring].

    It offers no `curvature` on purpose. A Husimi function is so smooth that the likelihood is nearly flat in
    many directions. The solver's damped Newton steps crawl along those, and its quasi-Newton steps do not.
    """

    series: BinnedMap

    @property
    def dimension(self) -> int:
        return self.series.dimension

    def probabilities(self, rho: Matrix) -> Vector:
        return self.series.probabilities(rho)

    def operator(self, weights: Vector) -> Matrix:
        return self.series.operator(weights)


def husimi_map(
    dimension: int, efficiency: float, grid: PolarGrid, rings: slice = slice(None), scale: float = 1.0
) -> HusimiMap:
    """The map for some of the grid's `rings`, whose radii are multiplied by `scale`."""
    radial = np.ascontiguousarray(_ring_integrals(dimension, grid, scale)[:, rings])
    return HusimiMap(BinnedMap(_expansion(dimension, efficiency), _sector_integrals(dimension, grid), radial))


@lru_cache(maxsize=4)
def _expansion(dimension: int, efficiency: float) -> Expansion:
    """The terms of the series, in the 2d - 1 gamma densities t^(a/2) exp(-t) / Gamma(a/2 + 1)."""
    n, m = np.triu_indices(dimension)
    coefficients = np.zeros((dimension, dimension, 2 * dimension - 1))
    coefficients[m - n, n, n + m] = np.exp(gammaln((n + m) / 2 + 1) - (gammaln(n + 1) + gammaln(m + 1)) / 2)
    return with_loss(coefficients, efficiency)


@lru_cache(maxsize=4)
def _sector_integrals(dimension: int, grid: PolarGrid) -> Vector:
    """At [sector, (k, part)], the harmonics of the angle, integrated over the sector and divided by 2 pi."""
    smoothing = np.repeat(np.sinc(np.arange(dimension) / grid.sectors), 2)
    return harmonics(dimension, grid.angles, np.zeros(grid.sectors)) * smoothing / grid.sectors


@lru_cache(maxsize=4)
def _ring_integrals(dimension: int, grid: PolarGrid, scale: float) -> Vector:
    """At [a, ring], the share of each gamma density that lies in the ring."""
    shape = np.arange(2 * dimension - 1)[:, None] / 2 + 1
    edges = (scale * RING_WIDTH * np.arange(grid.rings + 1)) ** 2 / 2
    # Each tail is taken from its own end, or its small shares would be lost in the rounding of 1.
    return np.where(edges[1:] < shape, np.diff(gammainc(shape, edges)), -np.diff(gammaincc(shape, edges)))

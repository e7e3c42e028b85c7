"""From a state to the probabilities of the cells of a polar grid, and back.

With (x + i p) / sqrt(2) = sqrt(t) exp(i theta), the Husimi function is a Fourier series in the angle:

    <alpha|rho|alpha> = sum_k exp(i k theta) sum_n rho[n, n+k] t^(n + k/2) exp(-t) / sqrt(n! (n+k)!).

That is the form of the homodyne distribution, with other functions of the second variable, so the same map
serves. Their integrals over a ring are incomplete gamma functions, and so every probability is exact.
"""

from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.heterodyne.grid import RING_WIDTH, PolarGrid
from tomo_daq.measurements.homodyne.maps import BinnedMap, Expansion, harmonics, with_loss


def husimi_map(
    dimension: int, efficiency: float, grid: PolarGrid, rings: slice = slice(None), scale: float = 1.0
) -> BinnedMap:
    """The probabilities at [sector, ring] for some of the `rings`, whose radii are multiplied by `scale`."""
    radial = np.ascontiguousarray(ring_integrals(dimension, grid, scale)[:, rings])
    return BinnedMap(expansion(dimension, efficiency), sector_means(dimension, grid), radial)


@lru_cache(maxsize=4)
def expansion(dimension: int, efficiency: float) -> Expansion:
    """The terms of the series, in the 2d - 1 gamma densities t^(a/2) exp(-t) / Gamma(a/2 + 1)."""
    n, m = np.triu_indices(dimension)
    coefficients = np.zeros((dimension, dimension, 2 * dimension - 1))
    coefficients[m - n, n, n + m] = np.exp(gammaln((n + m) / 2 + 1) - (gammaln(n + 1) + gammaln(m + 1)) / 2)
    return with_loss(coefficients, efficiency)


@lru_cache(maxsize=4)
def sector_means(dimension: int, grid: PolarGrid) -> Vector:
    """At [sector, (k, part)], the mean of each harmonic of the angle over the sector."""
    smoothing = np.repeat(np.sinc(np.arange(dimension) / grid.sectors), 2)
    return harmonics(dimension, grid.angles, np.zeros(grid.sectors)) * smoothing


@lru_cache(maxsize=4)
def ring_integrals(dimension: int, grid: PolarGrid, scale: float) -> Vector:
    """At [a, ring], the share of each gamma density that lies in one cell of the ring."""
    shape = np.arange(2 * dimension - 1)[:, None] / 2 + 1
    edges = (scale * RING_WIDTH * np.arange(grid.rings + 1)) ** 2 / 2
    # Each tail is taken from its own end, or its small shares would be lost in the rounding of 1.
    shares = np.where(edges[1:] < shape, np.diff(gammainc(shape, edges)), -np.diff(gammaincc(shape, edges)))
    return shares / grid.sectors

"""Quadratures at unknown, evenly spread phases, which measure only the photon-number populations.

Averaged over the phase, the probability density is p(x) = sum_n rho[n, n] psi_n(x)^2.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Likelihood, Matrix, Vector
from tomo_daq.measurements.homodyne.histogram import CHUNK, Grid
from tomo_daq.measurements.homodyne.maps import bin_means, expansion
from tomo_daq.measurements.homodyne.statistics import Correction, HomodyneStatistics
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.spaces.fock import survival_amplitudes, wave_functions


@dataclass(frozen=True, eq=False)
class PopulationMap:
    """The probabilities of outcomes that depend only on the diagonal of the state."""

    densities: Vector
    """The probability density at [photon number, outcome]."""

    @property
    def dimension(self) -> int:
        return len(self.densities)

    def probabilities(self, rho: Matrix) -> Vector:
        return np.ascontiguousarray(rho.diagonal().real) @ self.densities

    def operator(self, weights: Vector) -> Matrix:
        return np.diag(self.densities @ weights).astype(np.complex128)


class PhaseAveragedStatistics(HomodyneStatistics):
    """A histogram of the quadrature alone, and for an exact model the samples too."""

    def binned_likelihood(self, correction: Correction | None = None) -> Likelihood:
        """The likelihood of the histogram, per unit quadrature. All shots belong to one setting."""
        (counts,) = self.histogram.counts
        first, last = np.flatnonzero(counts)[[0, -1]]
        densities = self._bin_densities(correction)
        return _likelihood(densities[:, first : last + 1], counts[first : last + 1].copy())

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        """`quadrature_counts` between `quadrature_edges`, and the `expected_counts` for the state `rho`."""
        grid, (counts,), edges = self.histogram.grid, self.histogram.counts, self._drawn_edges()
        expected = rho.diagonal().real @ self._bin_densities() * grid.quadrature_width * counts.sum()
        return {
            "quadrature_counts": np.add.reduceat(counts[: edges[-1]], edges[:-1]),
            "expected_counts": np.add.reduceat(expected[: edges[-1]], edges[:-1]),
            "quadrature_edges": edges * grid.quadrature_width - grid.reach,
        }

    def _grid(self) -> Grid:
        return replace(super()._grid(), phases=1)

    def _bin_densities(self, correction: Correction | None = None) -> Vector:
        correction = correction or Correction(self.model.efficiency)
        return _bin_densities(self.model.dimension, correction, self.histogram.grid)

    def _exact_likelihood(self, efficiency: float, *samples: Vector) -> Likelihood:
        (quadrature,), d = samples, self.model.dimension
        survival = survival_amplitudes(d, efficiency).T ** 2
        densities = np.empty((d, len(quadrature)))
        for start in range(0, len(quadrature), CHUNK):
            part = slice(start, start + CHUNK)
            densities[:, part] = survival @ wave_functions(d, quadrature[part]) ** 2
        return _likelihood(densities, np.ones(len(quadrature)))


def phase_average(rho: Matrix) -> Matrix:
    """The average of `rho` over all rotations of phase space, which is its diagonal."""
    return np.diag(rho.diagonal())


@lru_cache(maxsize=4)
def population_subspace(dimension: int) -> MeasuredSubspace:
    """The data determine every population and no coherence, which is all of the phase-averaged state."""
    return MeasuredSubspace(
        dimension,
        lambda observable: observable - phase_average(observable),
        fixes_state=lambda rho: np.allclose(rho, phase_average(rho)),
    )


def _likelihood(densities: Vector, counts: Vector) -> Likelihood:
    measurement = PopulationMap(np.ascontiguousarray(densities))
    return Likelihood(measurement, counts, np.zeros(len(counts), dtype=np.intp), symmetrise=phase_average)


@lru_cache(maxsize=4)
def _bin_densities(dimension: int, correction: Correction, grid: Grid) -> Vector:
    """At [n, bin], the mean density that n photons give after the loss."""
    efficiency, scale, offset, _ = correction
    densities = expansion(dimension, efficiency).coefficients[0] @ bin_means(dimension, grid, scale, offset)
    return np.maximum(densities, 0)  # Far out, rounding could leave a density just below zero.

"""The cells in which homodyne counts are compared with what the estimate predicts."""

import numpy as np

from tomo_daq.analysis.checks.misfit import Goodness, by_setting, compare_counts
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.estimation.result import Fit
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics


def quadrature_goodness(statistics: HomodyneStatistics, fit: Fit) -> Goodness:
    """No fitted parameter is counted, since it is not known which ones the cells resolve. That warns less."""
    return compare_counts(*_coarse_quadratures(statistics, fit.rho), gap=fit.gap)


def quadrature_counts(statistics: HomodyneStatistics, rho: Matrix) -> tuple[Vector, Vector]:
    """Observed and expected counts at [phase, quadrature], from the lowest sample to the highest."""
    observed, density = by_setting(statistics.binned_likelihood(), rho)
    return observed, density * (observed.sum(axis=1) / density.sum(axis=1))[:, None]


def _coarse_quadratures(statistics: HomodyneStatistics, rho: Matrix) -> tuple[Vector, Vector]:
    """Faults change the distributions smoothly, so fewer and fuller cells show them sooner."""
    observed, expected = quadrature_counts(statistics, rho)
    sectors = min(len(observed), int(np.clip(statistics.shots // 1000, 4, 12)))
    rows, columns = np.arange(sectors) * len(observed) // sectors, np.arange(0, observed.shape[1], 4)
    coarse = np.add.reduceat(np.add.reduceat([observed, expected], rows, axis=1), columns, axis=2)
    return coarse[0], coarse[1]

"""The cells in which homodyne counts are compared with what the estimate predicts."""

import numpy as np

from tomo_daq.analysis.checks.misfit import Goodness, by_setting, compare_counts
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.estimation.result import Fit
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics

SHOTS_PER_SECTOR = 1000
"""Phase bins are pooled into sectors of about this many shots, so that most cells are well filled."""
MIN_SECTORS, MAX_SECTORS = 4, 12
"""Fewer sectors would average the dependence on the phase away, and more would dilute a smooth fault."""
BINS_PER_CELL = 4
"""Neighbouring quadrature bins that are pooled. The histogram is finer than any fault that is sought."""


def quadrature_goodness(statistics: HomodyneStatistics, fit: Fit) -> Goodness:
    """How well the fit predicts the counts.

    No degrees of freedom are taken off for the fitted parameters, since it is not known which of them the
    cells resolve. That errs on the side of fewer warnings.
    """
    return compare_counts(*_coarse_quadratures(statistics, fit.rho), gap=fit.gap)


def quadrature_counts(statistics: HomodyneStatistics, rho: Matrix) -> tuple[Vector, Vector]:
    """Observed and expected counts at [phase, quadrature], from the lowest sample to the highest."""
    observed, density = by_setting(statistics.binned_likelihood(), rho)
    return observed, density * (observed.sum(axis=1) / density.sum(axis=1))[:, None]


def _coarse_quadratures(statistics: HomodyneStatistics, rho: Matrix) -> tuple[Vector, Vector]:
    """Faults change the distributions smoothly, so fewer and fuller cells show them sooner."""
    observed, expected = quadrature_counts(statistics, rho)
    sectors = min(
        len(observed), int(np.clip(statistics.usable_shots // SHOTS_PER_SECTOR, MIN_SECTORS, MAX_SECTORS))
    )
    rows, columns = (
        np.arange(sectors) * len(observed) // sectors,
        np.arange(0, observed.shape[1], BINS_PER_CELL),
    )
    coarse = np.add.reduceat(np.add.reduceat([observed, expected], rows, axis=1), columns, axis=2)
    return coarse[0], coarse[1]

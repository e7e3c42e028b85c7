"""Which part of a mode's state is determined by the phases that were measured."""

from functools import lru_cache, partial

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Measurement, Vector
from tomo_daq.measurements.homodyne.histogram import Histogram
from tomo_daq.measurements.homodyne.maps import BinnedMap, expansion, harmonics
from tomo_daq.models.measured_subspace import MeasuredSubspace, least_squares_residual, rank_of_rows

LOCKED = 1e-5
"""Radians. The phases in a bin that spread less than this are one locked phase."""
MIN_PHASES = 6
"""With fewer phases, empty high levels in the estimate do not show that the true state leaves them empty."""
TAIL = 0.005
"""A share of the state so small that the noise of a fit puts as much in empty levels."""


def homodyne_subspace(dimension: int, histogram: Histogram | None) -> MeasuredSubspace:
    """What the phases that have shots in `histogram` determine. None stands for a full scan."""
    if histogram is None:
        phases = np.pi * np.arange(dimension) / dimension
    else:
        rows, width = histogram.folded(), histogram.grid.phase_width
        # The mean phase of a bin moves with every batch unless it is locked, and would defeat the cache.
        phases = np.where(rows.spread < LOCKED, rows.phase.round(6), np.rint(rows.phase / width) * width)
    return _of_phases(dimension, tuple(phases.tolist()))


@lru_cache(maxsize=16)
def _of_phases(dimension: int, phases: tuple[float, ...]) -> MeasuredSubspace:
    """m different phases in [0, pi) span m (2d - m) dimensions up to m = d, whatever the efficiency.

    A phase gives the normally ordered powers of its quadrature. The j-th holds the terms of order j in
    a^dagger and a, of which at most d survive the cutoff, with the weights exp(2 i l phase).
    """
    angles = np.array(phases)
    frequencies = 2 * np.arange(dimension) - (dimension - 1)
    waves = np.outer(angles, frequencies)
    m = rank_of_rows((np.cos(waves) + np.sin(waves)) / np.sqrt(dimension))

    if m == 0:
        return MeasuredSubspace(1, np.copy)
    return MeasuredSubspace(
        m * (2 * dimension - m),
        lambda observable: least_squares_residual(_at_phases(angles, dimension), observable),
        partial(_at_phases, angles),
        partial(phases_suffice, m),
    )


def phases_suffice(phases: int, rho: Matrix) -> bool:
    """m phases show whether a state has fewer than m - 1 photons, and fix it if so, whatever the cutoff."""
    return bool(phases >= MIN_PHASES and rho.diagonal()[phases - 1 :].real.sum() < TAIL)


def _at_phases(angles: Vector, dimension: int) -> Measurement:
    series = expansion(dimension, 1.0)
    rows = series.coefficients.reshape(-1, 2 * dimension - 1)
    gram = 2 * rows.T @ rows - series.coefficients[0].T @ series.coefficients[0]
    # In the place of bins, functions whose operators are orthonormal at each phase.
    basis = np.linalg.inv(np.linalg.cholesky(gram)).T
    return BinnedMap(series, harmonics(dimension, angles, 0 * angles), basis)

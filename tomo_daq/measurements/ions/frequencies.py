"""Observed and expected frequencies of photon counts, for plots and for tests of fit and drift.

`batch` is a checked batch or a statistics' table. Every row of `expected` adds up to its setting's shots.
"""

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.measurements.ions.readout.bins import (
    Edges,
    bin_indices,
    bin_probabilities,
    binned,
    coarse_edges,
    peak_edges,
)

_MAX_BINS = 256
"""In a histogram, and in all detectors' cells together. With more, each would hold too few shots."""
_MAX_BINS_PER_PEAK = 4


def pattern_probabilities(model: IonDescription, rho: Matrix) -> Vector:
    """P(the detectors see k_0, k_1, ... bright ions | setting), shape (settings, n_0 + 1, n_1 + 1, ...)."""
    shape = [len(group) + 1 for group in model.detectors]
    return np.maximum(model.ideal.probabilities(rho), 0).reshape(-1, *shape)


def _observed(model: IonDescription, batch: Batch, cells: NDArray[np.intp], size: int) -> Vector:
    counts = np.bincount(batch["setting"] * size + cells, batch.get("repeats"), len(model.settings) * size)
    return counts.reshape(-1, size).astype(np.float64)


def detector_frequencies(
    model: IonDescription, batch: Batch, rho: Matrix, detector: int, edges: Edges | None = None
) -> tuple[Vector, Vector]:
    """One detector's observed and expected histograms, each of shape (settings, bins).

    By default there is a bin for each count, or for a few counts together where that would make over 256.
    """
    readout, ions = model.readout[detector], len(model.detectors[detector])
    if edges is None:
        size = len(model.count_logs(detector))
        edges = np.arange(0, size, -(-size // _MAX_BINS))
    observed = _observed(model, batch, bin_indices(edges, batch["photons"][:, detector]), len(edges))
    patterns = pattern_probabilities(model, rho)
    if model.coupled:
        expected = patterns.reshape(len(patterns), -1) @ binned(model.coupled.tables[detector], edges).T
    else:
        others = tuple(1 + other for other in range(len(model.detectors)) if other != detector)
        expected = patterns.sum(axis=others) @ bin_probabilities(readout, ions, edges).T
    return observed, expected * observed.sum(axis=1, keepdims=True)


def cell_edges(model: IonDescription) -> list[Edges]:
    """Each detector's bins of the joint cells. They depend on the model alone.

    Each peak is cut in up to four, as far as that gives at most 256 cells.
    """
    # The half keeps an exact root from being rounded down.
    room = ((_MAX_BINS + 0.5) / model.ideal.pattern_count) ** (1 / len(model.detectors))
    parts = int(np.clip(room, 1, _MAX_BINS_PER_PEAK))
    if model.crosstalk:
        return [peak_edges(model.count_logs(detector), parts) for detector in range(len(model.detectors))]
    return [coarse_edges(r, len(g), parts) for r, g in zip(model.readout, model.detectors, strict=True)]


def cell_indices(model: IonDescription, batch: Batch) -> tuple[NDArray[np.intp], int]:
    """The coarse cell of all detectors' counts together that each row falls in, and the number of cells."""
    edges = cell_edges(model)
    shape = [len(each) for each in edges]
    bins = tuple(bin_indices(each, photons) for each, photons in zip(edges, batch["photons"].T, strict=True))
    return np.asarray(np.ravel_multi_index(bins, shape)), int(np.prod(shape))


def cell_counts(model: IonDescription, batch: Batch) -> Vector:
    """The shots in each cell of `cell_indices`, shape (settings, cells)."""
    return _observed(model, batch, *cell_indices(model, batch))


def cell_probabilities(model: IonDescription, rho: Matrix) -> Vector:
    """P(cell | setting) for the cells of `cell_counts`, shape (settings, cells). Rows add up to 1."""
    result = pattern_probabilities(model, rho)
    if model.coupled:
        return result.reshape(len(result), -1) @ model.coupled.cell_probabilities(cell_edges(model))
    for readout, group, edges in zip(model.readout, model.detectors, cell_edges(model), strict=True):
        result = np.tensordot(result, bin_probabilities(readout, len(group), edges), axes=(1, 1))
    return result.reshape(len(result), -1)

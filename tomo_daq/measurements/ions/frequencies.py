"""Observed and expected frequencies of photon counts, for plots and for tests of fit and drift.

`batch` is a checked batch or a statistics' table. Every row of `expected` adds up to its setting's shots.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.measurements.ions.readout.distributions import Readout

Edges = NDArray[np.int64]
"""The lowest count of each bin, from 0. The last bin has no upper end."""


def pattern_probabilities(model: IonDescription, rho: Matrix) -> Vector:
    """P(the detectors see k_0, k_1, ... bright ions | setting), shape (settings, n_0 + 1, n_1 + 1, ...)."""
    shape = [len(group) + 1 for group in model.detectors]
    return np.maximum(model.ideal.probabilities(rho), 0).reshape(-1, *shape)


def bin_probabilities(readout: Readout, ions: int, edges: Edges) -> Vector:
    """P(bin | k of `ions` are bright), shape (bins, ions + 1)."""
    table = np.exp(readout.log_table(ions))
    table[-1] += np.maximum(1 - table.sum(axis=0), 0)
    result = np.zeros((len(edges), ions + 1))
    np.add.at(result, _bins(edges, np.arange(len(table))), table)
    return result


def _bins(edges: Edges, photons: NDArray[np.int64]) -> NDArray[np.intp]:
    return (np.searchsorted(edges, np.arange(edges[-1] + 1), "right") - 1)[np.minimum(photons, edges[-1])]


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
        size = len(readout.log_table(ions))
        edges = np.arange(0, size, -(-size // 256))
    observed = _observed(model, batch, _bins(edges, batch["photons"][:, detector]), len(edges))
    others = tuple(1 + other for other in range(len(model.detectors)) if other != detector)
    expected = pattern_probabilities(model, rho).sum(axis=others) @ bin_probabilities(readout, ions, edges).T
    return observed, expected * observed.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def _coarse_edges(readout: Readout, ions: int, parts: int) -> Edges:
    """A range of counts for each likeliest number of bright ions, cut in up to `parts` of equal weight."""
    logs = readout.log_table(ions)
    likeliest = np.maximum.accumulate(logs.argmax(axis=1))
    edges = []
    for bright in np.unique(likeliest):
        counts = np.flatnonzero(likeliest == bright)
        weight = np.cumsum(np.exp(logs[counts, bright]))
        cuts = np.searchsorted(weight, weight[-1] * np.arange(1, parts) / parts) + 1
        edges += [counts[0], *counts[cuts[cuts < len(counts)]]]
    return np.unique(edges)


def cell_edges(model: IonDescription) -> list[Edges]:
    """Each detector's bins of the joint cells. They depend on the model alone.

    Each peak is cut in up to four, as far as that gives at most 256 cells.
    """
    parts = int(np.clip((256.5 / model.ideal.pattern_count) ** (1 / len(model.detectors)), 1, 4))
    return [_coarse_edges(r, len(g), parts) for r, g in zip(model.readout, model.detectors, strict=True)]


def cell_counts(model: IonDescription, batch: Batch) -> Vector:
    """The shots in each coarse cell of all detectors' counts together, shape (settings, cells)."""
    edges = cell_edges(model)
    shape = [len(each) for each in edges]
    bins = tuple(_bins(each, photons) for each, photons in zip(edges, batch["photons"].T, strict=True))
    return _observed(model, batch, np.asarray(np.ravel_multi_index(bins, shape)), int(np.prod(shape)))


def cell_probabilities(model: IonDescription, rho: Matrix) -> Vector:
    """P(cell | setting) for the cells of `cell_counts`, shape (settings, cells). Rows add up to 1."""
    result = pattern_probabilities(model, rho)
    for readout, group, edges in zip(model.readout, model.detectors, cell_edges(model), strict=True):
        result = np.tensordot(result, bin_probabilities(readout, len(group), edges), axes=(1, 1))
    return result.reshape(len(result), -1)

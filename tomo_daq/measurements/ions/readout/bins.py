"""Photon counts gathered into bins, and the probability of each bin."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.readout.distributions import Readout

Edges = NDArray[np.int64]
"""The lowest count of each bin, from 0. The last bin has no upper end."""


def bin_probabilities(readout: Readout, ions: int, edges: Edges) -> Vector:
    """P(bin | k of `ions` are bright), shape (bins, ions + 1)."""
    return binned(np.exp(readout.log_table(ions)), edges)


def binned(table: Vector, edges: Edges) -> Vector:
    """P(bin) at [bin, column], from P(count) at [count, column]. Any shortfall goes to the last count."""
    table = table.copy()
    table[-1] += np.maximum(1 - table.sum(axis=0), 0)
    result = np.zeros((len(edges), table.shape[1]))
    np.add.at(result, bin_indices(edges, np.arange(len(table))), table)
    return result


def bin_indices(edges: Edges, photons: NDArray[np.int64]) -> NDArray[np.intp]:
    """The bin that each photon count falls in."""
    return (np.searchsorted(edges, np.arange(edges[-1] + 1), "right") - 1)[np.minimum(photons, edges[-1])]


@lru_cache(maxsize=64)
def coarse_edges(readout: Readout, ions: int, parts: int) -> Edges:
    """Bins that cut the peak of each number of bright ions into up to `parts` equally likely pieces."""
    return peak_edges(readout.log_table(ions), parts)


def peak_edges(logs: Vector, parts: int) -> Edges:
    """`coarse_edges` from log P(count | bright ions) at [count, bright ions]."""
    likeliest = np.maximum.accumulate(logs.argmax(axis=1))
    edges = []
    for bright in np.unique(likeliest):
        counts = np.flatnonzero(likeliest == bright)
        weight = np.cumsum(np.exp(logs[counts, bright]))
        cuts = np.searchsorted(weight, weight[-1] * np.arange(1, parts) / parts) + 1
        edges += [counts[0], *counts[cuts[cuts < len(counts)]]]
    return np.unique(edges)

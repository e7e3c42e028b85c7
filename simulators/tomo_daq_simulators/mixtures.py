"""Draw from a distribution that is different for every shot, but always a sum of the same few functions."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

CELLS = 2048
"""The cells of a table. A power of two, since the search halves them. Within one the density is flat."""
SHOTS_AT_ONCE = 2048
"""So many shots' weights stay in the processor's cache."""


class Mixture:
    """Functions of one variable whose weighted sums are probability densities, up to a factor.

    Args:
        edges: The `CELLS` + 1 equally spaced edges of the cells.
        functions: The values at the cells' centres, with a column for each function.
    """

    def __init__(self, edges: Floats, functions: Floats) -> None:
        self._edges = edges
        self._integrals = np.pad(np.cumsum(functions, axis=0), ((1, 0), (0, 0)))

    def draw(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """One value for each row of `weights`, by bisection of its cumulative distribution."""

        def cumulative(edge: NDArray[np.intp]) -> Floats:
            return np.asarray(np.einsum("sf,sf->s", weights, self._integrals.take(edge, axis=0)))

        level = rng.random(len(weights)) * (weights @ self._integrals[-1])
        cell, step = np.zeros(len(weights), np.intp), CELLS
        while step := step // 2:
            cell += step * (cumulative(cell + step) <= level)
        return self._edges[cell] + rng.random(len(cell)) * (self._edges[1] - self._edges[0])


def cells(low: float, high: float) -> tuple[Floats, Floats]:
    """The edges and the centres of a table's cells."""
    edges = np.linspace(low, high, CELLS + 1)
    return edges, (edges[1:] + edges[:-1]) / 2


def chunks(shots: int) -> list[slice]:
    """Consecutive parts of `shots` shots, each small enough to be drawn at once."""
    return [slice(start, start + SHOTS_AT_ONCE) for start in range(0, shots, SHOTS_AT_ONCE)]

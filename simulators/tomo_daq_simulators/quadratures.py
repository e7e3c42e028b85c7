"""Draw the results of ideal homodyne measurements."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import eval_hermite, gammaln

from tomo_daq_simulators.states import State

POINTS = 2048
PHASES = 512
"""The number of tabulated phases in half a turn. The other half is its mirror image."""


class QuadratureSampler:
    """Samples x cos(phase) + p sin(phase), with vacuum variance 1/2, from tabulated distributions.

    A sample is drawn at one of the two tabulated phases beside its own, the nearer more often. That adds at
    most 0.003 rad of phase noise, and no bias.
    """

    def __init__(self, rho: State) -> None:
        n = np.arange(len(rho))
        reach = np.sqrt(2 * len(rho)) + 4
        self._edges = np.linspace(-reach, reach, POINTS + 1)
        x = (self._edges[1:] + self._edges[:-1]) / 2
        log_norm = n * np.log(2) + gammaln(n + 1) + np.log(np.pi) / 2
        psi = eval_hermite(n[:, None], x) * np.exp(-(x**2 + log_norm[:, None]) / 2)
        orders = np.arange(1 - len(rho), len(rho))
        terms = np.array([np.diagonal(rho, k) @ (psi[abs(k) :] * psi[: len(rho) - abs(k)]) for k in orders])
        density = (np.exp(1j * np.outer(np.arange(PHASES) * np.pi / PHASES, orders)) @ terms).real
        cumulative = np.pad(np.cumsum(np.maximum(density, 0), axis=1), ((0, 0), (1, 0)))
        # Adding r to row r of the cumulative distributions lets one sorted search serve every phase.
        self._cumulative = (cumulative / cumulative[:, -1:] + np.arange(PHASES)[:, None]).reshape(-1)

    def sample(self, phases: ArrayLike, rng: np.random.Generator) -> NDArray[np.float64]:
        """One quadrature for each phase, in radians."""
        position = np.asarray(phases, dtype=np.float64) * (PHASES / np.pi)
        turns, row = np.divmod(np.floor(position + rng.random(position.shape)), PHASES)
        level = (row + rng.uniform(1e-12, 1 - 1e-12, position.shape)).reshape(-1)
        order = np.argsort(level)  # a search in rising order stays in the cache
        cell = np.empty(len(level), dtype=np.intp)
        cell[order] = np.searchsorted(self._cumulative, level[order]) - 1
        low, high = self._cumulative[cell], self._cumulative[cell + 1]
        x = self._edges[cell % (POINTS + 1)] + (level - low) / (high - low) * (
            self._edges[1] - self._edges[0]
        )
        return np.asarray(x.reshape(position.shape) * (1 - 2 * (turns % 2)))

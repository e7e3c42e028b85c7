"""The bias of a figure, estimated from four quarters of the data.

This is our own heuristic. It has no proof, only the coverage that `benchmarks.coverage` measures.

Noise that would make an eigenvalue negative is cut off, and noise that makes it positive is kept. Near the
boundary of state space the fit is therefore too mixed, by an amount in proportion to the noise, and the
plain likelihood-ratio interval can miss the truth in most runs. A quarter of the shots has twice the noise
and so twice the bias: the mean over four quarters, minus the value for all shots, is the bias of the latter.
The statistical error itself cancels in that difference. Away from the boundary the result is near zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.models.spaces.figures import Figure, Linear

QUARTERS = 4
"""It must be four: only then has a part twice the noise, so that the difference is the bias itself."""
OPTIONS = SolverOptions(gap=0.3)
"""The quarters give only a correction, so a looser fit than the estimate's is enough."""


@dataclass(frozen=True)
class Bias:
    """By how much a figure comes out too high. The part due to its curvature is known only within limits."""

    likely: float
    """If the figure is smooth. The bias from its curvature then goes as the square of the noise."""
    at_kink: float
    """If the true state lies on a kink of the figure, such as zero entanglement or no squeezing. That bias
    then goes as the noise itself."""


@dataclass(frozen=True, eq=False)
class Quarters:
    """The fit `whole` to all shots, and the `states` that fit each quarter of them."""

    whole: Matrix
    states: list[Matrix]

    @classmethod
    def fit(cls, likelihood: Likelihood, whole: Matrix, seed: int) -> Self:
        """Deal the shots at random into four data sets, and fit each starting from `whole`."""
        rng = np.random.default_rng(seed)
        seen = np.flatnonzero(likelihood.counts)
        states = []
        for part in rng.multinomial(
            np.rint(likelihood.counts[seen]).astype(np.int64), [1 / QUARTERS] * QUARTERS
        ).T:
            if part.any():
                counts = np.zeros(len(likelihood.counts))
                counts[seen] = part
                states.append(solve(likelihood.with_counts(counts), OPTIONS, start=whole).rho)
        return cls(whole, states or [whole])

    @cached_property
    def mean(self) -> Matrix:
        return np.asarray(np.mean(self.states, axis=0))

    @cached_property
    def scatter(self) -> float:
        """The trace distance from the whole to the farthest quarter."""
        differences = np.array(self.states) - self.whole
        return float(np.abs(np.linalg.eigvalsh(differences)).sum(axis=1).max() / 2)

    def bias(self, figure: Figure) -> Bias:
        """The bias of `figure` at the state `whole`."""
        value, at_mean = figure(self.whole), figure(self.mean)
        if isinstance(figure, Linear):
            return Bias(at_mean - value, at_mean - value)
        if figure.period is not None:  # Noise turns an angle either way alike.
            return Bias(0.0, 0.0)
        # The mean state has the noise of the whole, and a quarter has four times its variance.
        curved = float(np.mean([figure(state) for state in self.states])) - at_mean
        return Bias(at_mean - value + curved / (QUARTERS - 1), at_mean - value + curved)

"""The bias of a figure, estimated from four quarters of the data.

This is our own heuristic. It has no proof, only the coverage that `benchmarks.coverage` measures.

Noise that would make an eigenvalue negative is cut off, and noise that makes it positive is kept. Near the
boundary of state space the fit is therefore too mixed, by an amount in proportion to the noise, and the
plain likelihood-ratio interval can miss the truth in most runs. A quarter of the shots has twice the noise
and so twice the bias: the mean over four quarters, minus the value for all shots, is the bias of the latter.
The statistical error itself cancels in that difference. Away from the boundary the result is near zero.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tomo_daq.analysis.uncertainty.profile import Interval
from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.models.spaces.figures import Figure, Linear

QUARTERS = 4
"""It must be four: only then has a part twice the noise, so that the difference is the bias itself."""
OPTIONS = SolverOptions(gap=0.3)
"""The quarters give only a correction, so a looser fit than the estimate's is enough."""
MAX_TRUST = 0.6
"""The quarters can overstate a bias twofold. This share was chosen from simulated runs: with more, squeezed
light loses coverage, and with less, the intervals of several qubits are wider than they need be."""
REACH = 0.07
"""The reach, as a share of the distance to the farthest quarter. Ends are then within about 5% of exact."""
MIN_REACH = 0.3
"""The least reach, times the square root of the shots. Quarters that saw no error do not scatter at all."""
EMPTY_SHOTS = 0.3
"""An eigenvalue counts as zero if it is worth fewer shots than this."""


@dataclass(frozen=True)
class Bias:
    """By how much a figure comes out too high, in two parts, and what that does to its interval."""

    positivity: float
    """The figure at the quarters' mean state, minus the figure for all shots."""
    curvature: float
    """The mean of the quarters' figures, minus the figure at their mean state. For a smooth figure that is
    three times the bias. On a kink, such as zero entanglement, it is the bias itself."""
    trust: float
    """The share of the bias that is taken as certain."""

    @property
    def likely(self) -> float:
        """The bias if the figure is smooth."""
        return self.positivity + self.curvature / (QUARTERS - 1)

    @property
    def moves(self) -> Interval:
        """What to add to each end: the largest likely bias outwards, but only the trusted part inwards."""
        least, most = sorted((self.likely, self.positivity + self.curvature))
        return -max(most, self.trust * most), -min(least, self.trust * least)

    def corrected(self, plain: Interval, limits: Interval) -> Interval:
        """The interval `plain`, corrected for this bias. It may then reach beyond the figure's `limits`."""
        # An end that is at its limit was cut off there, so it does not move inwards.
        low, high = np.where(np.equal(plain, limits), limits, np.add(plain, self.moves))
        # Four quarters measure a kink only roughly. So the claim that a figure is above its least value, such
        # as that a state is entangled, must survive the part from its curvature a second time.
        return (limits[0] if 0 < low - limits[0] < self.curvature else low), high


@dataclass(frozen=True, eq=False)
class Quarters:
    """The fit `whole` to all shots, and the `states` that fit each quarter of them."""

    whole: Matrix
    states: list[Matrix]
    shots: float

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
        return cls(whole, states or [whole], float(likelihood.counts.sum()))

    @cached_property
    def mean(self) -> Matrix:
        return np.asarray(np.mean(self.states, axis=0))

    @cached_property
    def reach(self) -> float:
        """The trace distance from its maximum within which a loose fit is taken to stop: see `solve`."""
        differences = np.array(self.states) - self.whole
        farthest = float(np.abs(np.linalg.eigvalsh(differences)).sum(axis=1).max() / 2)
        return min(max(REACH * farthest, MIN_REACH / math.sqrt(self.shots)), 1.0)

    @cached_property
    def trust(self) -> float:
        """The share of a bias that is taken as certain.

        Small eigenvalues that all shots resolve are cut off in a quarter, which then shows a bias that the
        whole does not have. So the trust is in proportion to the whole's zero eigenvalues over a quarter's.
        """
        zeros = np.sum(np.linalg.eigvalsh([self.whole, *self.states]) * self.shots < EMPTY_SHOTS, axis=1)
        return MAX_TRUST * min(float(zeros[0] / max(zeros[1:].mean(), 1)), 1.0)

    def bias(self, figure: Figure) -> Bias:
        """The bias of `figure` at the state `whole`."""
        if not isinstance(figure, Linear) and figure.period is not None:
            return Bias(0.0, 0.0, 0.0)  # Noise turns an angle either way alike.
        at_mean = figure(self.mean)
        curvature = float(np.mean([figure(state) for state in self.states])) - at_mean
        return Bias(
            at_mean - figure(self.whole), 0.0 if isinstance(figure, Linear) else curvature, self.trust
        )

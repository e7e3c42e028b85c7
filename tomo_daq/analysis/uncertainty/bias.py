"""The bias that positivity gives a figure, estimated from the data themselves.

Noise that would make an eigenvalue negative is cut off, and noise that makes it positive is kept. Near the
boundary of state space the fit is therefore too mixed, by an amount in proportion to the noise, and the
plain likelihood-ratio interval can miss the truth in most runs. A quarter of the shots has twice the noise
and so twice the bias: the mean over four quarters, minus the value for all shots, is the bias of the latter.
The statistical error itself cancels in that difference. Away from the boundary the result is near zero.
"""

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.solver import SolverOptions, solve

QUARTERS = 4
"""It must be four: only then has a part twice the noise, so that the difference is the bias itself."""
OPTIONS = SolverOptions(gap=0.3)
"""The quarters give only a correction, so a looser fit than the estimate's is enough."""


def mean_of_quarters(likelihood: Likelihood, rho: Matrix, seed: int) -> Matrix:
    """Deal the shots at random into four data sets, fit each from `rho`, and average the states."""
    rng = np.random.default_rng(seed)
    seen = np.flatnonzero(likelihood.counts)
    states = []
    for part in rng.multinomial(
        np.rint(likelihood.counts[seen]).astype(np.int64), [1 / QUARTERS] * QUARTERS
    ).T:
        if part.any():
            counts = np.zeros(len(likelihood.counts))
            counts[seen] = part
            states.append(solve(likelihood.with_counts(counts), OPTIONS, start=rho).rho)
    return np.asarray(np.mean(states, axis=0))

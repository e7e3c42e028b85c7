"""Fit resampled data, to learn the spread and the bias of any figure."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from tomo_daq.analysis.parallel import map_in_order
from tomo_daq.estimation.likelihood import Likelihood, Matrix, Vector
from tomo_daq.estimation.solver import solve
from tomo_daq.models.spaces.figures import Figure, Linear

RESAMPLES_PER_TASK = 4
"""Fits are handed to an executor in groups, since the likelihood is sent to a worker with every task."""
BIAS_FACTOR = 1 / (math.sqrt(2) - 1)
"""From the bootstrap's bias to the estimate's. A resample has sqrt(2) times the noise of the data, and so
sqrt(2) times the bias that positivity causes. The bootstrap sees only the increase, sqrt(2) - 1 of it."""
LOG_NO_NOISE = -40
"""The logarithm of a share of white noise that is too small to change a state beyond rounding."""
LOG_NOISE_TOLERANCE = 0.01
"""The largest share of white noise that the data allow is found to 1%."""


@dataclass(frozen=True)
class Spread:
    """A figure's `value`, and how its values in the resampled fits lie."""

    value: float
    bias: float
    """Their mean minus `value`."""
    deviation: float
    """Their standard deviation."""


def bootstrap(
    likelihood: Likelihood,
    rho: Matrix,
    figures: Mapping[str, Figure],
    resamples: int,
    seed: int,
    executor: Executor | None = None,
    progress: Callable[[float], object] | None = None,
) -> dict[str, Spread]:
    """Draw as many shots as were taken from those taken, with replacement, and fit them starting at `rho`.

    Each resample has a random stream of its own, so the executor does not affect the result. `progress`
    is called with the number of fits still to come.
    """
    step = 1 if executor is None else RESAMPLES_PER_TASK
    tasks = [range(first, min(first + step, resamples)) for first in range(0, resamples, step)]
    job = partial(_refit, likelihood, rho, list(figures.values()), seed)
    rows: list[list[float]] = []
    for part in map_in_order(job, tasks, executor):
        rows += part
        if progress is not None:
            progress(resamples - len(rows))
    return {
        name: _spread(figure, figure(rho), values)
        for (name, figure), values in zip(figures.items(), np.transpose(rows), strict=True)
    }


def bootstrap_interval(figure: Figure, spread: Spread, z: float, noisier: Matrix) -> tuple[float, float]:
    """The value +- `z` deviations, widened for the bias and to hold the value at the state `noisier`."""
    unseen = float(_near(figure, spread.value, np.array(figure(noisier)))) - spread.value
    error, bias = max(z * spread.deviation, abs(unseen)), BIAS_FACTOR * spread.bias
    return spread.value - error - max(bias, 0), spread.value + error - min(bias, 0)


def noisiest(likelihood: Likelihood, rho: Matrix, drop: float) -> Matrix:
    """The estimate with as much white noise as `drop` nats allow.

    An error that was never seen is in no resample, so the bootstrap alone would call such a state perfect.
    """

    def mixed(log_share: float) -> Matrix:
        return rho + math.exp(log_share) * (np.eye(len(rho)) / len(rho) - rho)

    def margin(log_share: float) -> float:
        return likelihood(mixed(log_share)) - (peak - drop)

    peak = likelihood(mixed(LOG_NO_NOISE))
    return mixed(
        0 if margin(0) >= 0 else scipy.optimize.brentq(margin, LOG_NO_NOISE, 0, xtol=LOG_NOISE_TOLERANCE)
    )


def _spread(figure: Figure, value: float, values: Vector) -> Spread:
    values = _near(figure, value, values)
    return Spread(value, float(values.mean()) - value, float(values.std(ddof=1)))


def _near(figure: Figure, value: float, values: Vector) -> Vector:
    """`values`, moved by whole periods to lie nearest to `value` if the figure is an angle."""
    if isinstance(figure, Linear) or figure.period is None:
        return values
    return values - figure.period * np.round((values - value) / figure.period)


def _refit(
    likelihood: Likelihood, rho: Matrix, figures: Sequence[Figure], seed: int, numbers: Iterable[int]
) -> list[list[float]]:
    seen = np.flatnonzero(likelihood.counts)
    shots = likelihood.counts.sum()
    rows = []
    for number in numbers:
        counts = np.zeros(len(likelihood.counts))
        counts[seen] = np.random.default_rng([seed, number]).multinomial(
            round(shots), likelihood.counts[seen] / shots
        )
        fit = solve(likelihood.with_counts(counts), start=rho)
        rows.append([figure(fit.rho) for figure in figures])
    return rows

"""Fit resampled data, to learn the spread and the bias of any figure."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from tomo_daq.analysis.parallel import map_in_order
from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.solver import solve
from tomo_daq.models.spaces.figures import Figure

RESAMPLES_PER_TASK = 4
"""Fits are handed to an executor in groups, since the likelihood is sent to a worker with every task."""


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
        name: Spread(figure(rho), float(values.mean()) - figure(rho), float(values.std(ddof=1)))
        for (name, figure), values in zip(figures.items(), np.transpose(rows), strict=True)
    }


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

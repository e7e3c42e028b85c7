"""Warm updates against cold fits, and the cost of the online estimator as the shots grow."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import workloads
from benchmarks.harness import Row, in_turns, timed
from tomo_daq import OnlineEstimator, reconstruct
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.solver import SolverOptions, solve

UPDATES = 9
BLOCK = 100_000


def add_and_update(online: OnlineEstimator, batch: Batch) -> int:
    online.add(**batch)
    return online.update().evaluations


def warm_against_cold(work: str, source: workloads.Source, shots: int) -> Iterator[Row]:
    batch = source.draw(shots)
    whole, cold = timed(lambda: reconstruct(source.model, **batch), 3)
    solving, _ = timed(lambda: solve(cold.statistics.likelihood()), 3)
    online = OnlineEstimator(source.model)
    add_and_update(online, batch)
    updates = [
        timed(partial(add_and_update, online, source.draw(shots // 100, seed)))
        for seed in range(1, UPDATES + 1)
    ]
    seconds, evaluations = np.array(updates).T
    yield Row(
        f"Warm update after 1% more data, {work}",
        f"{np.median(evaluations):.0f} evaluations (at most {evaluations.max():.0f} in {UPDATES} updates) "
        f"against {cold.evaluations} cold",
        "half",
        bool(evaluations.max() <= cold.evaluations / 2),
    )
    if shots == 10**7:
        warm = float(np.median(seconds))
        yield Row(
            f"Time of that update, {work}",
            f"{warm / solving:.2f} of a cold fit of the histogram, {warm / whole:.2f} of one with binning "
            f"({1e3 * warm:.1f} ms; {1e3 * solving:.0f} ms; {1e3 * whole:.0f} ms)",
            "0.2",
            warm / solving <= 0.2,
        )


def growth() -> Iterator[Row]:
    source = workloads.cat()
    blocks = [source.draw(BLOCK, seed) for seed in range(100)]
    peaks, fits = [], []
    for shots in (10**5, 10**8):
        tracemalloc.start()
        online = OnlineEstimator(source.model)
        for index in range(shots // BLOCK):
            online.add(**blocks[index % len(blocks)])
        online.update()
        online.add(**blocks[-1])
        likelihood = online.update().statistics.likelihood()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        fits.append(partial(solve, likelihood, SolverOptions(gap=0, max_iterations=40)))
    times = in_turns(*fits, rounds=15, repeats=3)
    iterations = [1e3 * seconds / fit().iterations for seconds, fit in zip(times, fits, strict=True)]
    for what, (small, large), unit in (
        ("Peak memory", peaks, "MB"),
        ("Time of one iteration", iterations, "ms"),
    ):
        measured = f"{large / small:.2f} times ({large:.3g} {unit}; {small:.3g} {unit})"
        yield Row(f"{what} at 1e8 samples against 1e5", measured, "flat (under 1.5)", large / small < 1.5)


def run() -> Iterator[Row]:
    yield from warm_against_cold("14,153 samples", workloads.superposition(), 14_153)
    for power in (5, 6, 7):
        yield from warm_against_cold(f"1e{power} samples of the cat", workloads.cat(), 10**power)
    yield from growth()

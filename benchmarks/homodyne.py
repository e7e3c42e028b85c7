"""Cold homodyne fits against RrhoR, with binning and all tables included."""

import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.baselines import Reached, mapped_rrr, unbinned_rrr
from benchmarks.harness import Row, in_turns, timed
from tomo_daq import Estimate, Homodyne, reconstruct
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.maps import bin_means, expansion

REPEATS = 21
ACCURACY = 0.15
"""Nats below the unbinned maximum at which the binned fits are compared."""


def forget_tables() -> None:
    expansion.cache_clear()
    bin_means.cache_clear()


def cold_fit(model: Homodyne, batch: Batch, **options: float) -> Estimate:
    forget_tables()
    return reconstruct(model, **batch, **options)


def cold_binned_rrr(model: Homodyne, batch: Batch, **options: float) -> Reached:
    forget_tables()
    statistics = model.statistics()
    statistics.add(batch)
    return mapped_rrr(statistics.likelihood(), **options)


def against_unbinned(
    work: str, source: workloads.Source, shots: int, goal: int, rounds: int
) -> Iterator[Row]:
    model, batch = source.model, source.draw(shots)
    slow = fast = checked = binned = np.inf
    for _ in range(rounds):  # As `in_turns` does, but the baseline is too slow to repeat within a round.
        seconds, baseline = timed(lambda: unbinned_rrr(model, batch))
        slow = min(slow, seconds)
        fast = min(fast, timed(lambda: cold_fit(model, batch), REPEATS)[0])
        checked = min(checked, timed(lambda: cold_fit(model, batch).warnings, REPEATS)[0])
        seconds, on_bins = timed(lambda: cold_binned_rrr(model, batch), 3)
        binned = min(binned, seconds)
    estimate = cold_fit(model, batch)
    samples = model.replace(exact=True).statistics()
    samples.add(batch)
    likelihood = samples.likelihood()
    cost = likelihood(baseline.rho) - likelihood(estimate.rho)
    yield Row(
        f"{work}, against unbinned RrhoR",
        f"{slow / fast:,.0f} times ({1e3 * fast:.1f} ms, {estimate.evaluations} evaluations; {slow:.2f} s, "
        f"{baseline.iterations:,} steps). Binning costs {cost:.2f} nats. With the warnings read too: "
        f"{slow / checked:,.0f} times",
        f"{goal:,} times",
        estimate.converged and slow / fast >= goal,
    )
    yield Row(
        f"{work}, against binned RrhoR",
        f"{binned / fast:.1f} times ({1e3 * binned:.0f} ms, {on_bins.iterations:,} steps)",
    )


def read_gkp(folder: Path) -> Batch:
    files = sorted(folder.glob("quad_*deg.npy"))
    quadratures = [np.load(file) for file in files]
    degrees = [float(re.findall(r"-?\d+", file.name)[0]) for file in files]
    phase = np.repeat(np.radians(degrees), [len(part) for part in quadratures])
    return {"phase": phase, "quadrature": np.concatenate(quadratures)}


def fewest(good: Callable[[int], bool]) -> int:
    """The smallest number of iterations that is `good`, by bisection."""
    low, high = 0, 2048
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if good(middle) else (middle, high)
    return high


def against_binned(folder: Path) -> Iterator[Row]:
    model, batch = Homodyne(cutoff=15), read_gkp(folder)
    best = reconstruct(model.replace(exact=True), gap=1e-3, **batch)
    likelihood, level = best.statistics.likelihood(), best.log_likelihood - ACCURACY
    ours = fewest(lambda n: likelihood(cold_fit(model, batch, max_iterations=n).rho) > level)
    theirs = fewest(lambda n: likelihood(cold_binned_rrr(model, batch, limit=n, gap=0).rho) > level)
    for rule, our_stop, their_stop in (
        ("each stopped by its own gap of 0.1", {}, {}),
        (
            "each stopped, with hindsight, on getting there",
            {"max_iterations": ours},
            {"limit": theirs, "gap": 0},
        ),
    ):
        jobs = (
            partial(cold_fit, model, batch, **our_stop),
            partial(cold_binned_rrr, model, batch, **their_stop),
        )
        fast, slow = in_turns(*jobs, rounds=REPEATS, repeats=3)
        estimate, baseline = (job() for job in jobs)
        yield Row(
            f"GKP data of Konno et al. to within {ACCURACY} nats, against binned RrhoR, {rule}",
            f"{slow / fast:.1f} times ({1e3 * fast:.1f} ms, {estimate.iterations} steps; "
            f"{1e3 * slow:.1f} ms, {baseline.iterations} steps)",
            "5 times",
            slow / fast >= 5 and min(likelihood(estimate.rho), likelihood(baseline.rho)) > level,
        )


def run() -> Iterator[Row]:
    yield from against_unbinned("14,153 samples, cutoff 14", workloads.superposition(), 14_153, 100, 11)
    yield from against_unbinned("1e5 samples of a lossy cat, cutoff 19", workloads.cat(), 100_000, 1000, 1)
    folder = Path(os.environ.get("TOMO_DAQ_DATA", "")) / "homodyne-gkp"
    if folder.is_dir():
        yield from against_binned(folder)
    else:
        yield Row("GKP data, against binned RrhoR", "not run: TOMO_DAQ_DATA does not hold homodyne-gkp")

"""The speed of fitting two modes, offline and live, and what binning costs."""

import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.baselines import dense_rrr, mapped_rrr
from benchmarks.harness import Row, timed
from benchmarks.stream_load import paced
from tests.support import two_mode_light as light
from tomo_daq import Client, Estimate, Sender, TwoModeHomodyne, private_service, reconstruct
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.maps import bin_means, expansion
from tomo_daq.measurements.two_mode.maps import diagonals
from tomo_daq.measurements.two_mode.space.two_modes import TwoModes

STATE = TwoModes(7).with_loss(light.cut(light.squeezed_pair(0.4), 8), (0.8, 0.8))
"""A two-mode squeezed vacuum with r = 0.4, after 20% loss in each mode."""
SIX_LEVELS = TwoModeHomodyne(5)
PHASES = {"6 by 6 locked phases": light.locked(6), "scanned phases": light.scanned}
RATE, BATCH, SECONDS = 1e5, 5000, 10


def draw(shots: int, phases: light.Phases, seed: int = 0) -> Batch:
    return light.two_modes(STATE, SIX_LEVELS, shots, phases).draw(np.random.default_rng(seed))


def cold_fit(model: TwoModeHomodyne, batch: Batch) -> Estimate:
    for table in (expansion, bin_means, diagonals):
        table.cache_clear()
    return reconstruct(model, **batch)


def cold_fits() -> Iterator[Row]:
    for name, phases in PHASES.items():
        for shots in (10**5, 10**6, 10**7):
            seconds, estimate = timed(partial(cold_fit, SIX_LEVELS, draw(shots, phases)), 3)
            solving, _ = timed(partial(estimate.statistics.likelihood(), estimate.rho), 21)
            yield Row(
                f"{shots:,} shots at six levels, {name}",
                f"{seconds:.2f} s, {estimate.evaluations} evaluations; "
                f"the likelihood takes {1e3 * solving:.2f} ms",
                *(("0.2 s", seconds <= 0.2) if shots == 10**6 else ()),
            )
    for levels in (12, 16):
        seconds, estimate = timed(
            partial(cold_fit, TwoModeHomodyne(levels - 1), draw(10**6, light.locked(levels)))
        )
        yield Row(
            f"A million shots at {levels} levels, locked",
            f"{seconds:.1f} s, {estimate.evaluations} evaluations",
        )


def against_unbinned() -> Iterator[Row]:
    for name, phases in PHASES.items():
        batch = draw(100_000, phases)
        slow, baseline = timed(lambda batch=batch: dense_rrr(light.projectors(6, batch)))
        fast, estimate = timed(partial(cold_fit, SIX_LEVELS, batch), 7)
        binned, _ = timed(partial(mapped_rrr, estimate.statistics.likelihood()))
        cost = light.log_likelihood(baseline.rho, batch) - light.log_likelihood(estimate.rho, batch)
        negativity = estimate.metric_figures["log_negativity"]
        yield Row(
            f"100,000 shots, {name}, against unbinned RrhoR",
            f"{slow / fast:,.0f} times ({1e3 * fast:.0f} ms; {slow:.1f} s, {baseline.iterations:,} steps), "
            f"and {binned / fast:.0f} times as fast as binned RrhoR",
            "300 times",
            estimate.converged and slow / fast >= 300,
        )
        yield Row(
            f"Cost of binning, {name}",
            f"{cost:.2f} nats. The log negativity moves by "
            f"{negativity(estimate.rho) - negativity(baseline.rho):+.4f}, "
            f"and its interval is {np.ptp(estimate.interval('log_negativity')):.3f} wide",
            "0.1 nats",
            cost <= 0.1,
        )


def _watch(endpoint: str, run_id: str) -> list[tuple[float, int, float]]:
    with Client(endpoint) as client:
        return [(time.perf_counter(), each.shots, each.gap) for each in client.watch(run_id)]


def live() -> Iterator[Row]:
    for name, phases in PHASES.items():
        shots = draw(round(RATE * SECONDS), phases)
        batches = [
            {key: column[start : start + BATCH] for key, column in shots.items()}
            for start in range(0, len(shots["phase"]), BATCH)
        ]
        with (
            tempfile.TemporaryDirectory() as folder,
            private_service(folder) as service,
            ThreadPoolExecutor(1) as pool,
            Sender(service.endpoint, SIX_LEVELS, target="tmsv:0.4") as sender,
        ):
            watching = pool.submit(_watch, service.endpoint, sender.id)
            for batch in paced(batches, RATE, SECONDS):
                sender.send(**batch)
        seen, counted, gaps = map(np.array, zip(*watching.result(), strict=True))
        rate = (len(np.unique(counted)) - 1) / np.ptp(seen)
        yield Row(
            f"Live at 100,000 shots a second, {name}",
            f"{rate:.1f} estimates a second with new shots. Their gap is {np.median(gaps):.2f} nats in the "
            f"median, and under {np.percentile(gaps, 95):.1f} for 95% of them",
            "5 a second",
            bool(rate >= 5 and counted[-1] == RATE * SECONDS),
        )


def run() -> Iterator[Row]:
    yield from cold_fits()
    yield from against_unbinned()
    yield from live()

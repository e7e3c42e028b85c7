"""The time from sending a batch until a client holds an estimate that includes it."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.harness import Row, timed
from benchmarks.stream_load import batches_of, paced
from benchmarks.workloads import superposition
from tomo_daq import Client, OnlineEstimator, Sender, private_service

RATE = 1e6
BATCH = 10_000
SECONDS = 10


def warm_update_seconds() -> float:
    """To convergence after one more batch, with half of the run's samples in, and nothing else running."""
    batches, online = batches_of(BATCH), OnlineEstimator(superposition().model)
    for index in range(round(RATE * SECONDS / 2 / BATCH)):
        online.add(**batches[index % len(batches)])
    online.update()
    times = []
    for batch in batches[-21:]:
        online.add(**batch)
        times.append(timed(online.update)[0])
    return statistics.median(times)


def _watch(endpoint: str, run_id: str) -> list[tuple[float, int, bool]]:
    with Client(endpoint) as client:
        return [
            (time.perf_counter(), estimate.shots, estimate.converged) for estimate in client.watch(run_id)
        ]


def latencies(intervals: bool) -> tuple[np.ndarray, float]:
    """Seconds for each batch, and the share of the estimates that had converged."""
    batches, sent = batches_of(BATCH), []
    with (
        tempfile.TemporaryDirectory() as folder,
        private_service(folder) as service,
        ThreadPoolExecutor(1) as pool,
        Sender(service.endpoint, superposition().model, target="fock:1", intervals=intervals) as sender,
    ):
        watching = pool.submit(_watch, service.endpoint, sender.id)
        for batch in paced(batches, RATE, SECONDS):
            sent.append(time.perf_counter())
            sender.send(**batch)
    # The pool has waited for the viewer, and the viewer for the close.
    seen, shots, converged = map(np.array, zip(*watching.result(), strict=True))
    first = np.searchsorted(shots, BATCH * np.arange(1, len(sent) + 1))
    return seen[first] - sent, float(converged.mean())


def run() -> Iterator[Row]:
    warm = warm_update_seconds()
    for intervals in (False, True):
        seconds, converged = latencies(intervals)
        median, tail = np.percentile(seconds, [50, 95])
        yield Row(
            f"Batch to estimate at 1e6 samples/s, cutoff 14{', with live intervals' if intervals else ''}",
            f"95th percentile {1e3 * tail:.0f} ms, or {tail / warm:.1f} warm updates of {1e3 * warm:.1f} ms;"
            f" median {1e3 * median:.0f} ms; {converged:.0%} of the estimates converged",
            "100 ms",
            bool(tail <= 0.1),
        )

"""What the benchmarks of the stream share."""

import threading
import time
from collections.abc import Iterator
from functools import cache
from typing import Self

import psutil

from benchmarks.workloads import superposition
from tomo_daq.estimation.likelihood import Batch

DISTINCT_SAMPLES = 4_000_000


@cache
def _samples() -> Batch:
    return superposition().draw(DISTINCT_SAMPLES, seed=1)


def batches_of(size: int) -> list[Batch]:
    """Samples made beforehand, since drawing them is slower than the stream. Longer runs repeat them."""
    starts = range(0, DISTINCT_SAMPLES - size + 1, size)
    return [{name: column[start : start + size] for name, column in _samples().items()} for start in starts]


def paced(batches: list[Batch], rate: float, seconds: float) -> Iterator[Batch]:
    """The batches, round and round, each when an instrument of `rate` shots a second would have it."""
    period, start = len(batches[0]["phase"]) / rate, time.perf_counter()
    for index in range(round(seconds / period)):
        time.sleep(max(start + index * period - time.perf_counter(), 0))
        yield batches[index % len(batches)]


class PeakMemory:
    """The most resident memory that a process was seen to have during the block."""

    def __init__(self, pid: int) -> None:
        self.megabytes = 0.0
        self._process, self._done = psutil.Process(pid), threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._done.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._done.wait(0.02):
            self.megabytes = max(self.megabytes, self._process.memory_info().rss / 1e6)

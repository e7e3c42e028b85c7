"""Ten minutes at 1e6 samples/s, with a viewer. It needs 10 GB in the temporary folder.

`python -m benchmarks.soak [SECONDS]`
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil

from benchmarks.harness import Row
from benchmarks.stream_load import batches_of, paced
from benchmarks.workloads import superposition
from tomo_daq import Client, Sender, private_service
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile

RATE = 1e6
BATCH = 10_000
FLAT = 1.1
"""Memory in the last quarter of the run, over that in the second."""


def _watch(endpoint: str, run_id: str, pid: int) -> np.ndarray:
    """Rows of the service's MB, this process's MB, and the shots that the estimate is behind."""
    samples, processes = [], (psutil.Process(pid), psutil.Process())
    with Client(endpoint) as client:
        while (snapshot := client.snapshot(run_id)).run.outcome == "open":
            megabytes = [process.memory_info().rss / 1e6 for process in processes]
            samples.append([*megabytes, snapshot.run.shots - snapshot.covered])
            time.sleep(0.1)
    return np.array(samples)


def run(seconds: float = 600) -> Iterator[Row]:
    batches = batches_of(BATCH)
    with tempfile.TemporaryDirectory() as folder:
        with (
            private_service(folder) as service,
            ThreadPoolExecutor(1) as pool,
            Sender(service.endpoint, superposition().model, block=False) as sender,
        ):
            watching = pool.submit(_watch, service.endpoint, sender.id, service.pid)
            start = time.perf_counter()
            for batch in paced(batches, RATE, seconds):
                sender.send(**batch)
            sender.flush()
            rate = sender.shots / (time.perf_counter() - start)
            estimate = sender.estimate()
        with RunFile(find_run(folder, sender.id)) as stored:
            intact = sum(
                BATCH
                for index, batch in enumerate(stored.batches())
                if all(
                    np.array_equal(batch[name], sent) for name, sent in batches[index % len(batches)].items()
                )
            )
    samples = watching.result()
    yield Row(
        f"Soak: {seconds:g} s at 1e6 samples/s",
        f"{rate / 1e6:.2f} million/s; {intact:,} of {sender.shots:,} shots read back intact; the estimate was"
        f" at most {samples[:, 2].max() / RATE:.2f} s behind",
        "every shot, at full rate",
        intact == estimate.shots == sender.shots and rate > 0.98 * RATE,
    )
    _, early, _, late = (np.median(quarter, axis=0) for quarter in np.array_split(samples, 4))
    for column, who in enumerate(("service", "sender, with the samples made beforehand")):
        yield Row(
            f"Soak: memory of the {who}",
            f"{early[column]:.0f} MB in the second quarter, {late[column]:.0f} MB in the last,"
            f" peak {samples[:, column].max():.0f} MB",
            "flat",
            bool(late[column] <= FLAT * early[column]),
        )


if __name__ == "__main__":
    print(*run(*map(float, sys.argv[1:])), sep="\n")

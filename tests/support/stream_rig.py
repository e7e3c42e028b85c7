"""Real services to kill, and shots that carry their own numbers. The benchmarks use these too."""

import queue
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np

from tomo_daq import Homodyne
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.service.server import Service

MODEL = Homodyne(cutoff=3)


def numbered(start, count):
    """Shots of about the vacuum, whose phase is their number."""
    number = np.arange(start, start + count, dtype=float)
    return {"phase": number, "quadrature": np.sin(0.37 * number)}


def stored_run(folder, run_id):
    """The summary of a run of numbered shots, after checking that each is there once, in order and intact."""
    with RunFile(find_run(folder, run_id)) as run:
        count = 0
        for batch in run.batches():
            for name, values in numbered(count, len(batch["phase"])).items():
                np.testing.assert_allclose(batch[name], values, rtol=0, atol=1e-12)
            count += len(batch["phase"])
        assert count == run.summary.shots
        return run.summary


def until(condition, seconds=90):
    """The first true value of `condition`."""
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.01)
    return value


class Port:
    """A loopback port that refuses connections while no service is on it, and that nobody else is given."""

    def __init__(self):
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._holder.bind(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._holder.getsockname()[1]}"

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._holder.close()


class ServiceProcess(Port):
    """`tomo-daq serve`, on the same port each time that it is started."""

    def __init__(self, runs, *options):
        super().__init__()
        self.runs, self._options, self.process = runs, options, None

    def start(self):
        command = ["serve", "--listen", self.endpoint, "--runs", str(self.runs), *self._options]
        self.process = subprocess.Popen(
            [sys.executable, "-m", "tomo_daq.cli", *command],
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        line = self.process.stdout.readline()
        assert self.endpoint.encode() in line, line
        return self

    def kill(self):
        if self.process is not None:
            end(self.process)

    def __exit__(self, *exception):
        self.kill()
        super().__exit__()


def end(process):
    """Kill a process and return what it had still to say."""
    with process:
        process.kill()
        return b"" if process.stdout is None or process.stdout.closed else process.stdout.read()


@contextmanager
def service_in_thread(runs, listen="tcp://127.0.0.1:*", **options):
    """Quicker to start than a process, and within reach of monkeypatch."""
    ready = queue.Queue()

    def serve():
        with Service(listen, runs, **options) as service:
            ready.put(service)
            service.run()

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    service = ready.get(timeout=60)
    try:
        yield service.endpoint
    finally:
        service.stop()
        thread.join()


def settled(source, run_id, refit=None, done=lambda found: found.final and not found.history_pending):
    """The first snapshot from a `Client` or `StoredRuns` that is `done`."""
    end, found = time.monotonic() + 90, None
    while not done(found := source.snapshot(run_id, after=found, wait=1, refit=refit)):
        assert time.monotonic() < end, f"the snapshot never got there: {found.run}"
    return found


def coherent_shots(shots, seed=0, alpha=0.6 + 0.4j):
    rng = np.random.default_rng(seed)
    phase = rng.uniform(0, 2 * np.pi, shots)
    mean = 2**0.5 * abs(alpha) * np.cos(phase - np.angle(alpha))
    return {"phase": phase, "quadrature": rng.normal(mean, 0.5**0.5)}

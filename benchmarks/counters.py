"""A source of 5,000 shots/s, followed through driver and service with no backlog.

The simulator runs in its own process at its own pace. The backlog is how far the driver falls behind that
pace; the delay runs from the last shot's sending to a converged estimate that includes it.
"""

import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row
from tomo_daq.stream import Sender, private_service
from tomo_daq_drivers import ArtiqPMT
from tomo_daq_drivers.source import Recording

RATE = 5000
SECONDS = 8
EXPERIMENT = 'schedule = "purification"\n[readout]\nbright_mean = 10\ndark_mean = 0.5\n'


class _Timed(Recording):
    """Passes batches on, and notes when each had been sent."""

    def __init__(self, run: Sender) -> None:
        super().__init__()
        self.run = run
        self.marks: list[tuple[float, int]] = []

    def send(self, **columns: Any) -> None:
        self.run.send(**columns)
        self.marks.append((time.perf_counter(), self.run.shots))


@contextmanager
def _master(*options: str) -> Iterator[int]:
    command = [sys.executable, "-m", "tomo_daq.cli", "simulate", "artiq", "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield int(re.findall(r":(\d+)", process.stdout.readline() if process.stdout else "")[0])
        finally:
            process.kill()


def _follow(endpoint: str, experiment: Path, version: int, layout: str, work: str) -> Row:
    options = f"--version {version} --layout {layout} --rate {RATE} --seed 1".split()
    with (
        _master("--experiment", str(experiment), *options) as port,
        closing(ArtiqPMT("pmt", "127.0.0.1", port, experiment=experiment)) as pmt,
        Sender(endpoint, pmt.measurement_model()) as sender,
    ):
        sink, processor = _Timed(sender), time.process_time()
        pmt.stream(sink, RATE * SECONDS)
        load = (time.process_time() - processor) / SECONDS
        estimate = sender.estimate()
        delay = time.perf_counter() - sink.marks[-1][0]
    times, shots = np.transpose(sink.marks)
    behind = times - shots / RATE
    behind -= behind.min()
    final = float(np.median(behind[shots > shots[-1] - RATE]))
    complete = estimate.shots == RATE * SECONDS and not sink.warnings
    return Row(
        f"ARTIQ {version}, four ions, {RATE:,} shots/s, {work}",
        f"{estimate.shots:,} shots; {final * 1e3:.0f} ms behind in the last second, "
        f"{behind.max() * 1e3:.0f} ms at worst; estimate {delay * 1e3:.0f} ms later; "
        f"driver uses {load:.0%} of a core",
        "no backlog (under 100 ms behind)",
        complete and final < 0.1,
    )


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, private_service(Path(folder, "runs")) as service:
        experiment = Path(folder, "experiment.toml")
        experiment.write_text(EXPERIMENT)
        yield _follow(service.endpoint, experiment, 8, "blocks", "blocks of 50")
        yield _follow(service.endpoint, experiment, 8, "shots", "two appends a shot")
        yield _follow(service.endpoint, experiment, 9, "shots", "two appends a shot")

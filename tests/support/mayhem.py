"""Kill the service, the sender and the viewer at seeded random moments, over a link that fails too."""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.proxy import FaultyProxy
from tests.support.stream_rig import ServiceProcess, end, stored_run, until
from tomo_daq import Client


@dataclass(frozen=True)
class Tally:
    runs: int
    acknowledged: int
    stored: int


class Victim:
    def __init__(self, role, endpoint, stack):
        # A file, since a pipe that nobody reads would stop the sender.
        self._path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "output")
        with self._path.open("wb") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "tests.support.victim", role, endpoint],
                stdin=subprocess.PIPE,
                stdout=output,
                cwd=Path(__file__).parents[2],
            )
        stack.callback(end, self.process)
        self.first_line = until(self._lines)[0]

    def acknowledged(self):
        return int([0, *self._lines()[1:]][-1])

    def await_progress(self):
        before = self.acknowledged()
        until(lambda: self.acknowledged() > before)

    def _lines(self):
        return self._path.read_text().split("\n")[:-1]


def survive(folder, kills, seed):
    """Asserts that every acknowledged shot is stored once, and that every outcome and estimate is true."""
    rng = np.random.default_rng(seed)
    with ExitStack() as stack:
        service = stack.enter_context(ServiceProcess(folder, "--patience", "1")).start()
        proxy = stack.enter_context(FaultyProxy(service.endpoint))
        senders = [Victim("sender", proxy.endpoint, stack)]
        viewer = Victim("viewer", proxy.endpoint, stack)
        for role in rng.permutation(np.resize(["service", "sender", "viewer", "service"], kills)):
            senders[-1].await_progress()
            proxy.delay = rng.choice([0, 0, 0.002])
            proxy.cut_after = rng.choice([None, rng.integers(1, 400_000)])
            proxy.stalled = rng.random() < 0.2
            time.sleep(rng.uniform(0, 0.2))
            proxy.stalled = False
            time.sleep(rng.uniform(0, 0.1))
            if role == "service":
                service.kill()
                service.start()
            elif role == "sender":
                end(senders[-1].process)
                senders.append(Victim("sender", proxy.endpoint, stack))
            else:
                assert viewer.process.poll() is None
                end(viewer.process)
                viewer = Victim("viewer", proxy.endpoint, stack)
        proxy.delay = 0
        senders[-1].await_progress()
        senders[-1].process.stdin.close()
        assert senders[-1].process.wait(150) == 0
        return _audit(folder, stack.enter_context(Client(service.endpoint, timeout=90)), senders)


def _audit(folder, client, senders):
    until(lambda: all(run.outcome != "open" for run in client.runs()))
    assert [run.id for run in client.runs()] == [sender.first_line for sender in senders]
    stored = 0
    for sender in senders:
        run = stored_run(folder, sender.first_line)
        if sender is senders[-1]:
            assert (run.outcome, run.shots) == ("completed", sender.acknowledged())
        else:
            assert run.outcome == "abandoned"
            assert run.shots >= sender.acknowledged() > 0
        assert client.estimate(run.id).shots == run.shots
        stored += run.shots
    return Tally(len(senders), sum(sender.acknowledged() for sender in senders), stored)

"""The state of an ARTIQ master: datasets, schedule and log, and who is subscribed to them."""

import copy
import itertools
import queue
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from tomo_daq_simulators.artiq.pyon import encode

Outbox = queue.SimpleQueue[bytes | None]
"""Lines for one subscriber, without limit as on a real master. None hangs up."""
ERROR = 40
STAGE_SECONDS = 0.03
"""How long a run takes to prepare, and to analyse."""


@dataclass
class Run:
    rid: int
    expid: Mapping[str, Any]
    termination_requested: threading.Event = field(default_factory=threading.Event)


class Master:
    """The methods for datasets are those that an experiment has, with every dataset broadcast.

    `experiments` maps class names to functions of a `Run`. Submitted runs go one after another.
    """

    def __init__(self, pyon_version: int) -> None:
        self.pyon_version = pyon_version
        self.experiments: dict[str, Callable[[Run], None]] = {}
        self.on_subscriber: Callable[[], None] = lambda: None
        self.down_until = 0.0
        self._lock = threading.RLock()
        self._datasets: dict[str, tuple[bool, Any, dict[str, Any]]] = {}
        self._schedule: dict[int, dict[str, Any]] = {}
        self._outboxes: dict[str, list[Outbox]] = {"datasets": [], "schedule": [], "log": []}
        self._rids = itertools.count()
        self._runs: dict[int, Run] = {}
        self._queue: queue.SimpleQueue[Run | None] = queue.SimpleQueue()
        self._worker = threading.Thread(target=self._work, name="artiq-worker", daemon=True)
        self._worker.start()

    def set_dataset(
        self, key: str, value: Any, *, unit: str | None = None, broadcast: bool = True, persist: bool = False
    ) -> None:
        if broadcast or persist:
            with self._lock:
                entry = self._datasets[key] = (persist, copy.deepcopy(value), {"unit": unit} if unit else {})
                self._notify("datasets", action="setitem", path=[], key=key, value=entry)

    def append_to_dataset(self, key: str, value: Any) -> None:
        with self._lock:
            self._datasets[key][1].append(copy.copy(value))
            self._notify("datasets", action="append", path=[key, 1], x=value)

    def mutate_dataset(self, key: str, index: Any, value: Any) -> None:
        """A tuple as `index` is a slice's bounds, and a tuple of tuples those of one slice for each axis."""
        if isinstance(index, tuple):
            index = tuple(slice(*part) for part in index) if isinstance(index[0], tuple) else slice(*index)
        with self._lock:
            self._datasets[key][1][index] = value
            self._notify("datasets", action="setitem", path=[key, 1], key=index, value=value)

    def get(self, key: str) -> Any:
        with self._lock:
            return copy.deepcopy(self._datasets[key][1])

    def submit(
        self,
        pipeline_name: str,
        expid: Mapping[str, Any],
        priority: int = 0,
        due_date: float | None = None,
        flush: bool = False,
    ) -> int:
        with self._lock:
            run = Run(next(self._rids), dict(expid))
            self._runs[run.rid] = run
            entry = self._schedule[run.rid] = {
                "pipeline": pipeline_name,
                "expid": run.expid,
                "priority": priority,
                "due_date": due_date,
                "flush": flush,
                "status": "pending",
                "repo_msg": None,
            }
            self._notify("schedule", action="setitem", path=[], key=run.rid, value=entry)
            self._queue.put(run)
            return run.rid

    def get_status(self) -> dict[int, dict[str, Any]]:
        with self._lock:
            return {rid: dict(entry) for rid, entry in self._schedule.items()}

    def request_termination(self, rid: int) -> None:
        with self._lock:
            if rid in self._schedule and self._schedule[rid]["status"] == "running":
                self._runs[rid].termination_requested.set()
            else:
                self.delete(rid)

    def delete(self, rid: int) -> None:
        with self._lock:
            if self._advance(rid, "deleting"):
                self._runs.pop(rid).termination_requested.set()
                del self._schedule[rid]
                self._notify("schedule", action="delitem", path=[], key=rid)

    def log(self, source: str, text: str, level: int = ERROR) -> None:
        self.send_line("log", encode((level, source, time.time(), text), self.pyon_version))

    def send_line(self, channel: str, line: bytes) -> None:
        """Send any bytes to the subscribers of "datasets", "schedule" or "log"."""
        with self._lock:
            for outbox in self._outboxes[channel]:
                outbox.put(line)

    def subscribe(self, channel: str) -> Outbox:
        outbox = Outbox()
        with self._lock:
            if channel != "log":
                struct = self._datasets if channel == "datasets" else self._schedule
                outbox.put(encode({"action": "init", "struct": struct}, self.pyon_version))
            self._outboxes[channel].append(outbox)
            if channel == "datasets":
                self.on_subscriber()
        return outbox

    def unsubscribe(self, channel: str, outbox: Outbox) -> None:
        with self._lock:
            self._outboxes[channel] = [other for other in self._outboxes[channel] if other is not outbox]

    @property
    def has_audience(self) -> bool:
        return bool(self._outboxes["datasets"])

    def disconnect(self, seconds: float = 0.0) -> None:
        """Hang up on every subscriber, and turn clients away for a while."""
        with self._lock:
            self.down_until = time.monotonic() + seconds
            for outboxes in self._outboxes.values():
                while outboxes:
                    outboxes.pop().put(None)

    def restart(self, seconds: float = 0.2) -> None:
        """Lose the subscribers, the runs and every dataset that is not persistent."""
        with self._lock:
            self.disconnect(seconds)
            for rid in list(self._runs):
                self.delete(rid)
            self._datasets = {key: entry for key, entry in self._datasets.items() if entry[0]}

    def close(self) -> None:
        self.restart(float("inf"))
        self._queue.put(None)
        self._worker.join()

    def _notify(self, channel: str, **message: Any) -> None:
        if self._outboxes[channel]:
            self.send_line(channel, encode(message, self.pyon_version))

    def _advance(self, rid: int, *statuses: str) -> bool:
        """Take a run through some statuses, unless it has been deleted."""
        with self._lock:
            if rid not in self._schedule:
                return False
            for status in statuses:
                self._schedule[rid]["status"] = status
                self._notify("schedule", action="setitem", path=[rid], key="status", value=status)
            return True

    def _work(self) -> None:
        while (run := self._queue.get()) is not None:
            stage, name = "prepare", str(run.expid.get("class_name"))
            try:
                self._advance(run.rid, "preparing")
                run.termination_requested.wait(STAGE_SECONDS)
                if name not in self.experiments:
                    raise AttributeError(f"no experiment {name!r}; there is {', '.join(self.experiments)}")
                stage = "run"
                if self._advance(run.rid, "prepare_done", "running"):
                    self.experiments[name](run)
                self._advance(run.rid, "run_done", "analyzing")
                run.termination_requested.wait(STAGE_SECONDS)
            except Exception as error:  # noqa: BLE001 - a master survives whatever an experiment raises
                if run.rid in self._runs:
                    self._report(run, stage, f"{type(error).__name__}: {error}")
            self.delete(run.rid)

    def _report(self, run: Run, stage: str, summary: str) -> None:
        file = str(run.expid.get("file")).rpartition("/")[2]
        self.log(
            f"worker({run.rid},{file})",
            f"root:Terminating with exception ({summary})\nTraceback (most recent call last):\n{summary}",
        )
        self.log(
            "master", f"artiq.master.scheduler:got worker exception in {stage} stage, deleting RID {run.rid}"
        )

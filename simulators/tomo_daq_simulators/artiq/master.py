"""The state of an ARTIQ master: datasets, schedule and log, and who is subscribed to them."""

import copy
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from tomo_daq_simulators.artiq.pyon import encode
from tomo_daq_simulators.artiq.scheduler import ScheduledRun, Scheduler
from tomo_daq_simulators.artiq.subscriber import Subscriber

ERROR = 40


class Master:
    """The methods for datasets are those that an experiment has, with every dataset broadcast.

    Attributes:
        experiments: Functions of a run, by class name. One with an attribute `prepare` has that called
            first, while the run before it may still be running.
        revisions: For a master with a Git repository, the commit of each branch or tag, and of "HEAD".
        subscribers: Those of "datasets", "schedule" and "log", including any that have left unnoticed.
        max_subscribers: With this many, the master is out of file descriptors and stops answering.
        on_subscriber: Called when a client subscribes to the datasets.
        on_enquiry: Called when a client asks for the schedule.
    """

    def __init__(self, pyon_version: int) -> None:
        self.pyon_version = pyon_version
        self.experiments: dict[str, Callable[[ScheduledRun], None]] = {}
        self.revisions: dict[str, str] = {}
        self.subscribers: dict[str, list[Subscriber]] = {"datasets": [], "schedule": [], "log": []}
        self.max_subscribers = 1024
        self.on_subscriber: Callable[[], None] = lambda: None
        self.on_enquiry: Callable[[], None] = lambda: None
        self.down_until = 0.0
        self._lock = threading.RLock()
        self._datasets: dict[str, tuple[bool, Any, dict[str, Any]]] = {}
        self._scheduler = Scheduler(self._lock, partial(self._notify, "schedule"), self._load, self._report)

    def set_dataset(
        self, key: str, value: Any, *, unit: str | None = None, broadcast: bool = True, persist: bool = False
    ) -> None:
        """Set a dataset and tell the subscribers. One that is neither broadcast nor kept is ignored."""
        if broadcast or persist:
            with self._lock:
                entry = self._datasets[key] = (persist, copy.deepcopy(value), {"unit": unit} if unit else {})
                self._notify("datasets", action="setitem", path=[], key=key, value=entry)

    def append_to_dataset(self, key: str, value: Any) -> None:
        """Append to a dataset that is a list, and tell the subscribers."""
        with self._lock:
            self._datasets[key][1].append(copy.copy(value))
            self._notify("datasets", action="append", path=[key, 1], x=value)

    def mutate_dataset(self, key: str, index: Any, value: Any) -> None:
        """Set part of a dataset. A tuple `index` is a slice's bounds; a nested one has a slice per axis."""
        if isinstance(index, tuple):
            index = tuple(slice(*part) for part in index) if isinstance(index[0], tuple) else slice(*index)
        with self._lock:
            self._datasets[key][1][index] = value
            self._notify("datasets", action="setitem", path=[key, 1], key=index, value=value)

    def get(self, key: str) -> Any:
        """Return a copy of a dataset's value. Raises `KeyError` if there is none."""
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
        """Schedule the experiment that `expid` describes, and return the id of its run."""
        expid = dict(expid)
        if "repo_rev" in expid:
            expid["repo_rev"] = self._resolve(expid["repo_rev"] or "HEAD")
        return self._scheduler.submit(
            {
                "pipeline": pipeline_name,
                "expid": expid,
                "priority": int(priority),
                "due_date": due_date,
                "flush": flush,
                "status": "pending",
                "repo_msg": None,
            }
        )

    def get_status(self) -> dict[int, dict[str, Any]]:
        """Return the schedule: each run's entry, by its id."""
        with self._lock:
            return {rid: dict(entry) for rid, entry in self._scheduler.entries.items()}

    def answer_enquiry(self) -> dict[int, dict[str, Any]]:
        """`get_status`, as a client calls it."""
        with self._lock:
            status = self.get_status()
            self.on_enquiry()
            return status

    def request_termination(self, rid: int) -> None:
        """Ask run `rid` to end."""
        self._scheduler.request_termination(rid)

    def delete(self, rid: int) -> None:
        """Remove run `rid` from the schedule."""
        self._scheduler.delete(rid)

    def log(self, source: str, text: str, level: int = ERROR) -> None:
        """Broadcast a log message from `source`, at a level of Python's `logging`."""
        self.send_line("log", encode((level, source, time.time(), text), self.pyon_version))

    def send_line(self, channel: str, line: bytes) -> None:
        """Send any bytes to the subscribers of "datasets", "schedule" or "log"."""
        with self._lock:
            for subscriber in self.subscribers[channel]:
                subscriber.put(line)

    def subscribe(self, channel: str, subscriber: Subscriber) -> None:
        """Add a subscriber to a channel. Except for the log, it first gets the present state."""
        with self._lock:
            if channel != "log":
                struct = self._datasets if channel == "datasets" else self._scheduler.entries
                subscriber.put(encode({"action": "init", "struct": struct}, self.pyon_version))
            self.subscribers[channel].append(subscriber)
            if time.monotonic() < self.down_until:
                subscriber.hang_up()
            elif channel == "datasets":
                self.on_subscriber()

    def unsubscribe(self, channel: str, subscriber: Subscriber) -> None:
        """Remove a subscriber from a channel."""
        with self._lock:
            self.subscribers[channel] = [
                other for other in self.subscribers[channel] if other is not subscriber
            ]

    @property
    def has_audience(self) -> bool:
        """Whether anyone is subscribed to the datasets."""
        return bool(self.subscribers["datasets"])

    @property
    def is_answering(self) -> bool:
        """Whether a new client would be served."""
        sockets = sum(map(len, self.subscribers.values()))
        return time.monotonic() >= self.down_until and sockets < self.max_subscribers

    def disconnect(self, seconds: float = 0.0) -> None:
        """Hang up on every subscriber, and turn clients away for a while."""
        with self._lock:
            self.down_until = time.monotonic() + seconds
            for subscribers in self.subscribers.values():
                while subscribers:
                    subscribers.pop().hang_up()

    def restart(self, seconds: float = 0.2) -> None:
        """Lose the subscribers, the runs and every dataset that is not persistent."""
        with self._lock:
            self.disconnect(seconds)
            for rid in self.get_status():
                self.delete(rid)
            self._datasets = {key: entry for key, entry in self._datasets.items() if entry[0]}

    def close(self) -> None:
        """Drop all subscribers, and wait for the runs to end."""
        self.restart(float("inf"))
        self._scheduler.join()

    def _notify(self, channel: str, **message: Any) -> None:
        if self.subscribers[channel]:
            self.send_line(channel, encode(message, self.pyon_version))

    def _resolve(self, revision: str) -> str:
        if not self.revisions:
            return "N/A"
        return revision if revision in self.revisions.values() else self.revisions[revision]

    def _load(self, run: ScheduledRun) -> Callable[[ScheduledRun], None]:
        name = str(run.expid.get("class_name"))
        if self.revisions and "repo_rev" not in run.expid:
            raise FileNotFoundError(f"[Errno 2] No such file or directory: {run.expid.get('file')!r}")
        if name not in self.experiments:
            raise AttributeError(f"no experiment {name!r}; there is {', '.join(self.experiments)}")
        experiment = self.experiments[name]
        if hasattr(experiment, "prepare"):
            experiment.prepare(run)
        return experiment

    def _report(self, run: ScheduledRun, stage: str, error: Exception) -> None:
        summary = f"{type(error).__name__}: {error}"
        file = str(run.expid.get("file")).rpartition("/")[2]
        self.log(
            f"worker({run.rid},{file})",
            f"root:Terminating with exception ({summary})\nTraceback (most recent call last):\n{summary}",
        )
        self.log(
            "master", f"artiq.master.scheduler:got worker exception in {stage} stage, deleting RID {run.rid}"
        )

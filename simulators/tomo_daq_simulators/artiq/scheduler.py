"""The scheduler of an ARTIQ master: pipelines, priorities, preparing ahead and pausing."""

import itertools
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

STAGE_SECONDS = 0.03
"""How long a run takes to prepare, to analyse, and to save its results after an exception."""


@dataclass
class ScheduledRun:
    """What an experiment knows of its own run."""

    rid: int
    expid: Mapping[str, Any]
    termination_requested: threading.Event = field(default_factory=threading.Event)
    pause: Callable[[], bool] = lambda: False
    """Wait while prepared runs of higher priority take their turn, and return whether there were any."""


class Scheduler:
    """Takes each run through its stages, in a thread of its own.

    In each pipeline one run is running at a time, and the next one prepares meanwhile.

    Args:
        lock: The master's lock.
        notify: Sends a change of the schedule to subscribers.
        load: Prepares a run, and returns the function that runs it.
        report: Logs that a run raised an exception in a stage.
    """

    def __init__(
        self,
        lock: threading.RLock,
        notify: Callable[..., None],
        load: Callable[[ScheduledRun], Callable[[ScheduledRun], None]],
        report: Callable[[ScheduledRun, str, Exception], None],
    ) -> None:
        self._changed = threading.Condition(lock)
        self._notify, self._load, self._report = notify, load, report
        self.entries: dict[int, dict[str, Any]] = {}
        self._rids = itertools.count()
        self._runs: dict[int, ScheduledRun] = {}
        self._workers: list[threading.Thread] = []

    def submit(self, entry: dict[str, Any]) -> int:
        """Add an entry to the schedule, and return the id of its run."""
        with self._changed:
            rid = next(self._rids)
            run = self._runs[rid] = ScheduledRun(rid, entry["expid"], pause=lambda: self._pause(rid))
            self.entries[rid] = entry
            self._notify(action="setitem", path=[], key=rid, value=entry)
            worker = threading.Thread(target=self._work, args=(run,), name="artiq-worker", daemon=True)
            self._workers = [*filter(threading.Thread.is_alive, self._workers), worker]
            worker.start()
            return rid

    def request_termination(self, rid: int) -> None:
        """Ask a run that has begun to end, and delete any other."""
        with self._changed:
            if rid in self.entries and self.entries[rid]["status"] in ("running", "paused"):
                self._runs[rid].termination_requested.set()
            else:
                self.delete(rid)

    def delete(self, rid: int) -> None:
        """Remove a run from the schedule, if it is there."""
        with self._changed:
            if self._advance(rid, "deleting"):
                self._runs.pop(rid).termination_requested.set()
                del self.entries[rid]
                self._notify(action="delitem", path=[], key=rid)

    def join(self) -> None:
        """Wait until the threads of all runs have ended."""
        for worker in self._workers:
            worker.join()

    def _work(self, run: ScheduledRun) -> None:
        rid, stage = run.rid, "prepare"
        try:
            if not self._advance_when(rid, self._may_prepare, "preparing"):
                return
            run.termination_requested.wait(STAGE_SECONDS)
            experiment = self._load(run)
            stage = "run"
            self._advance(rid, "prepare_done")
            if self._advance_when(rid, self._may_run, "running"):
                experiment(run)
            self._advance(rid, "run_done", "analyzing")
            run.termination_requested.wait(STAGE_SECONDS)
        except Exception as error:  # noqa: BLE001 - a master survives whatever an experiment raises
            run.termination_requested.wait(STAGE_SECONDS)
            if rid in self._runs:
                self._report(run, stage, error)
        self.delete(rid)

    def _pause(self, rid: int) -> bool:
        with self._changed:
            overtaken = rid in self.entries and self._is_outranked(rid, "prepare_done")
            # A real master, too, shows the run as paused for an instant when no other is waiting.
            self._advance(rid, "paused")
            self._advance_when(rid, self._may_run, "running")
            return overtaken

    def _may_prepare(self, rid: int) -> bool:
        return not self._others(rid, "preparing") and not self._is_outranked(rid, "pending", "prepare_done")

    def _may_run(self, rid: int) -> bool:
        return not self._others(rid, "running") and not self._is_outranked(rid, "prepare_done", "paused")

    def _is_outranked(self, rid: int, *statuses: str) -> bool:
        rank = (self.entries[rid]["priority"], -rid)
        return any((self.entries[other]["priority"], -other) > rank for other in self._others(rid, *statuses))

    def _others(self, rid: int, *statuses: str) -> list[int]:
        """The other runs in the same pipeline that have one of `statuses`."""
        pipeline = self.entries[rid]["pipeline"]
        return [
            other
            for other, entry in self.entries.items()
            if other != rid and entry["pipeline"] == pipeline and entry["status"] in statuses
        ]

    def _advance_when(self, rid: int, allowed: Callable[[int], bool], status: str) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: rid not in self.entries or allowed(rid))
            return self._advance(rid, status)

    def _advance(self, rid: int, *statuses: str) -> bool:
        """Take a run through some statuses, unless it has been deleted."""
        with self._changed:
            if rid not in self.entries:
                return False
            for status in statuses:
                self.entries[rid]["status"] = status
                self._notify(action="setitem", path=[rid], key="status", value=status)
            self._changed.notify_all()
            return True

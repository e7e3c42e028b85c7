"""Which runs are running, finished or failed, as far as a master's schedule and log tell it."""

import re
from dataclasses import dataclass
from typing import Any

from tomo_daq_drivers.artiq.pyon import PyonError, decode
from tomo_daq_drivers.artiq.sync_struct import StructChange, apply

WAITING = ("pending", "flushing", "preparing", "prepare_done")
ALIVE = (*WAITING, "running", "paused")
_FINISHED = ("run_done", "analyzing")
_ERROR_LEVEL = 40
_REMEMBERED = 100


def statuses(runs: Any) -> dict[int, str]:
    """The status of each run in a schedule."""
    entries = runs.items() if isinstance(runs, dict) else ()
    return {rid: str(run.get("status")) for rid, run in entries if isinstance(run, dict)}


@dataclass(frozen=True)
class ScheduleHistory:
    """The states that the schedule went through while some writes were made, the oldest first.

    Each state has the status of every run. Which write fell in which state is not known.
    """

    states: tuple[dict[int, str], ...]

    @property
    def runs(self) -> set[int]:
        """The runs that appear at all."""
        return {rid for state in self.states for rid in state}

    def ever(self, status: str) -> set[int]:
        """The runs that had `status` in any of the states."""
        return {rid for state in self.states for rid in state if state[rid] == status}

    def always(self, status: str) -> set[int]:
        """The runs that had `status` in all of the states."""
        return {rid for rid in self.states[0] if all(state.get(rid) == status for state in self.states)}


class Schedule:
    """Follows the schedule. ARTIQ has no status "failed": such a run is deleted before it finishes."""

    def __init__(self) -> None:
        self._runs: dict[Any, Any] = {}
        self._reasons: dict[int, str] = {}
        self._pipelines: dict[int, str] = {}
        self.statuses: dict[int, str] = {}

    @property
    def running(self) -> set[int]:
        """The ids of the runs whose status is "running"."""
        return {rid for rid, status in self.statuses.items() if status == "running"}

    def share_pipeline(self, one: int, other: int) -> bool:
        """Whether two present or recent runs take turns, instead of running at the same time."""
        return self._pipelines.get(one) == self._pipelines.get(other)

    def update(self, change: StructChange) -> dict[int, bool]:
        """Apply a change, and return the runs that it ends, each with whether it succeeded."""
        before = self.statuses
        apply(self._runs, change)
        self.statuses = statuses(self._runs)
        self._pipelines |= {rid: str(self._runs[rid].get("pipeline")) for rid in self.statuses}
        for rid in [rid for rid in self._pipelines if rid not in self.statuses][:-_REMEMBERED]:
            del self._pipelines[rid]
        self._overlook_empty_pauses(before)
        ended = {}
        for rid, status in before.items():
            now = self.statuses.get(rid, "deleting")
            if status not in (*_FINISHED, "deleting") and now in (*_FINISHED, "deleting"):
                ended[rid] = now in _FINISHED
        return {} if change.action == "init" else ended

    def _overlook_empty_pauses(self, before: dict[int, str]) -> None:
        """Count a run as running until another takes its turn.

        Every `scheduler.pause()` shows as "paused" for an instant, even if no other run is waiting.
        """
        running = self.running
        for rid, status in self.statuses.items():
            had_turn = status == "paused" and before.get(rid, "running") == "running"
            if had_turn and not any(self.share_pipeline(rid, other) for other in running):
                self.statuses[rid] = "running"

    def note(self, log_line: bytes) -> None:
        """Keep the latest error that each run has logged."""
        try:
            record = decode(log_line)
        except PyonError:
            return
        match record:
            case [int(level), str(source), _, str(text)] if level >= _ERROR_LEVEL:
                if worker := re.match(r"worker\((\d{1,18}),", source):
                    self._reasons[int(worker[1])] = text.partition("\n")[0].removeprefix("root:")[:300]
                    if len(self._reasons) > _REMEMBERED:
                        del self._reasons[next(iter(self._reasons))]

    def failure(self, rid: int) -> str:
        """Return a message that run `rid` failed, with the reason if the log gave one."""
        if rid in self._reasons:
            return f"ARTIQ run {rid} failed: {self._reasons[rid]}"
        return f"ARTIQ run {rid} failed or was deleted: see the master's log"

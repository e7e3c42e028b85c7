"""A run that the driver submits to the master."""

import logging
import time
from typing import Any

from pydantic import JsonValue

from tomo_daq.errors import InstrumentError
from tomo_daq.models.base import Frozen
from tomo_daq_drivers.artiq.connection import DisconnectedError, Master, call
from tomo_daq_drivers.artiq.schedule import WAITING, statuses

GRACE_SECONDS = 1.0
_ALIVE = (*WAITING, "running", "paused")


class Submission(Frozen):
    """The experiment to run. `shots_argument` names its argument for the number of shots, if it has one."""

    file: str
    class_name: str
    arguments: dict[str, JsonValue] = {}  # noqa: RUF012 - pydantic copies defaults
    shots_argument: str | None = None
    pipeline: str = "main"
    priority: int = 0


class SubmittedRun:
    """Submits on creation, and tells this run's shots from those of runs before and after it.

    Datasets carry no run id, so the schedule decides. It is asked directly, since its subscription may lag
    behind that of the datasets.
    """

    def __init__(self, master: Master, submission: Submission, shots: int | None) -> None:
        self._master, self._pipeline = master, submission.pipeline
        self._has_published = self._foreign = self.seen_running = False
        self._alone = not statuses(self._schedule())
        arguments = dict(submission.arguments)
        if submission.shots_argument is not None and shots is not None:
            arguments[submission.shots_argument] = shots
        expid = {
            "log_level": logging.WARNING,
            "file": submission.file,
            "class_name": submission.class_name,
            "arguments": arguments,
        }
        self.rid: int = call(
            master, "schedule", "submit", self._pipeline, expid, submission.priority, None, False
        )

    def note_reset(self) -> None:
        """The counts were set afresh. If another run is running in our pipeline, that was its doing."""
        runs = self._schedule()
        running = (rid for rid, status in statuses(runs).items() if status == "running" and rid != self.rid)
        rival = any(runs[rid].get("pipeline") == self._pipeline for rid in running)
        # A short run may already have made way for the next, but its first reset is still its own.
        self._foreign = rival and (self._has_published or statuses(runs).get(self.rid) in WAITING)

    def is_publisher(self, was_reset: bool) -> bool:
        """Whether counts that have just begun are this run's. Every run sets a dataset before it writes."""
        if self._foreign or not (was_reset or self._has_published):
            return False
        if not self._has_published:
            status = statuses(self._schedule()).get(self.rid, "deleting")
            gone = status == "deleting"
            self._has_published = (self._alone or self.seen_running) if gone else status not in WAITING
        return self._has_published

    def withdraw(self, patient: bool) -> None:
        """Ask the run to end, if it is waiting or running.

        The same request would delete a run that is saving its results, so one that has delivered all its
        shots is first given a moment to end by itself.
        """
        deadline = time.monotonic() + patient * GRACE_SECONDS
        try:
            while statuses(call(self._master, "schedule", "get_status")).get(self.rid) in _ALIVE:
                if time.monotonic() >= deadline:
                    call(self._master, "schedule", "request_termination", self.rid)
                    return
                time.sleep(0.02)
        except InstrumentError as error:
            logging.getLogger(__name__).warning("could not ask ARTIQ run %s to end: %s", self.rid, error)

    def _schedule(self) -> Any:
        """Empty if the master has gone away, which must not cost the shots that it sent before."""
        try:
            return call(self._master, "schedule", "get_status")
        except DisconnectedError:
            return {}

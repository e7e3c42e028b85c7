"""A run that the driver submits to the master."""

import logging
import time
from typing import Any

from pydantic import JsonValue

from tomo_daq.errors import InstrumentError
from tomo_daq.models.frozen import Frozen
from tomo_daq_drivers.artiq.connection import MasterAddress, call
from tomo_daq_drivers.artiq.schedule import ALIVE, statuses

GRACE_SECONDS = 1.0


class Submission(Frozen):
    """The experiment to run.

    `shots_argument` names its argument for the number of shots, if it has one. If `repo_rev` is given, `file`
    is relative to the master's repository, at that Git commit, branch or tag, or at the head for None.
    """

    file: str
    class_name: str
    arguments: dict[str, JsonValue] = {}  # noqa: RUF012 - pydantic copies defaults
    shots_argument: str | None = None
    pipeline: str = "main"
    priority: int = 0
    repo_rev: str | None = None


class SubmittedRun:
    """Submits a run on creation. `told_shots` is whether the run was given the number of shots to take."""

    def __init__(self, master: MasterAddress, submission: Submission, shots: int | None) -> None:
        self._master = master
        self.told_shots = submission.shots_argument is not None and shots is not None
        arguments = dict(submission.arguments)
        if submission.shots_argument is not None and shots is not None:
            arguments[submission.shots_argument] = shots
        expid: dict[str, Any] = {
            "log_level": logging.WARNING,
            "file": submission.file,
            "class_name": submission.class_name,
            "arguments": arguments,
        }
        # The key itself, even with the value None, makes the master look for the file in its repository.
        if "repo_rev" in submission.model_fields_set:
            expid["repo_rev"] = submission.repo_rev
        self.rid: int = call(
            master, "schedule", "submit", submission.pipeline, expid, submission.priority, None, False
        )

    def withdraw(self, patient: bool) -> None:
        """Ask the run to end, if it is waiting or running.

        The same request would delete a run that is saving its results, so one that has delivered all its
        shots is first given a moment to end by itself.
        """
        deadline = time.monotonic() + patient * GRACE_SECONDS
        try:
            while statuses(call(self._master, "schedule", "get_status")).get(self.rid) in ALIVE:
                if time.monotonic() >= deadline:
                    call(self._master, "schedule", "request_termination", self.rid)
                    return
                time.sleep(0.02)
        except InstrumentError as error:
            logging.getLogger(__name__).warning("could not ask ARTIQ run %s to end: %s", self.rid, error)

"""The refits that viewers are asking for, kept to a bounded number."""

import time
from collections.abc import Callable
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.protocol.limits import MAX_KEPT_REFITS, MAX_REFITS, REFIT_HELD_SECONDS
from tomo_daq.stream.protocol.messages import Refused, RunInfo, State
from tomo_daq.stream.protocol.refit import Refit
from tomo_daq.stream.service.feed import RunSource
from tomo_daq.stream.service.refits.validation import validate_refit
from tomo_daq.stream.service.refits.worker import RefitWorker


class RefitPool:
    """Viewers who ask for the same refit share it. Only `close` blocks. One thread at a time."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify
        self._workers: dict[object, RefitWorker] = {}

    def state(self, path: Path, generation: object, run: RunInfo, refit: Refit) -> tuple[State, Batch]:
        """The newest state of a refit, which is started if need be.

        `generation` must change whenever the file at `path` is replaced. Raises `Refused` with the code
        "invalid" for a refit that is wrong or too large, and with "limit" if there are too many.
        """
        self.drop_forgotten()
        key = (path, generation, run.window, refit)
        if key not in self._workers or not self._workers[key].can_answer(run):
            self._workers.pop(key, None)
            displaced = self._place_to_take()
            source = RunSource(path, refit, onlooker=True)
            try:
                validate_refit(source)
            except (InputError, OSError) as error:
                raise Refused("invalid", str(error)) from None
            if displaced is not None:
                self._workers.pop(displaced).stop()
            self._workers[key] = RefitWorker(source, run, self._notify)
        return self._workers[key].state(run)

    def drop_forgotten(self) -> None:
        for key in [key for key, worker in self._workers.items() if worker.is_forgotten]:
            self._workers.pop(key).stop()

    def close(self) -> None:
        for worker in self._workers.values():
            worker.stop()
        while self._workers:
            self._workers.popitem()[1].join()

    def _place_to_take(self) -> object | None:
        """The key of the refit that must go to make room for another, or None if there is room."""
        working = [key for key, worker in self._workers.items() if worker.is_working]
        if len(working) >= MAX_REFITS:
            candidates, doing = working, "computed"
        elif len(self._workers) >= MAX_KEPT_REFITS:
            candidates, doing = list(self._workers), "shown"
        else:
            return None
        oldest = min(candidates, key=lambda key: self._workers[key].asked_at)
        if time.monotonic() < self._workers[oldest].asked_at + REFIT_HELD_SECONDS:
            raise Refused(
                "limit",
                f"{len(candidates)} refits are being {doing}, which is the limit: close one, and try again"
                f" after {REFIT_HELD_SECONDS:g} s",
            )
        return oldest

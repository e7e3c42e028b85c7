"""Viewing stored runs without a service."""

import os
import threading
import time
from typing import Self

from tomo_daq.errors import InputError, StreamError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.stream.client.viewer import Snapshot, as_refit, snapshot_of
from tomo_daq.stream.protocol.messages import Refused, RunInfo, State
from tomo_daq.stream.protocol.refit import Refit
from tomo_daq.stream.run_listing import ListedRun, RunListing
from tomo_daq.stream.service.feed import RunSource
from tomo_daq.stream.service.refits.pool import RefitPool
from tomo_daq.stream.service.run_estimation import RunEstimation

KEPT_RUNS = 8
"""This many runs keep their estimates in memory. Others are estimated again when asked for."""
LOOK_SECONDS = 0.25
"""While waiting for news, look this often whether the run has grown."""


class StoredRuns:
    """Gives the runs in a folder, or one run file, as a `Client` gives those of a service.

    It needs no service and changes no run file, so the folder may be read-only. A service may be writing to
    it: new runs and new shots are noticed. Every run gets intervals, at 95% if its sender asked for none.
    Any thread may use it.

    Args:
        path: A run file, or a folder of them.

    Raises:
        InputError: There is no such file or folder, or the one file is not a readable run.

    Example:
        Wait for the estimate of the newest run::

            with StoredRuns("runs") as stored:
                snapshot = stored.snapshot(stored.runs()[-1].id)
                while not snapshot.final:
                    snapshot = stored.snapshot(snapshot.run.id, after=snapshot, wait=10)
            print(snapshot.estimate)
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._listing = RunListing(path)
        self._news = threading.Condition()
        self._refits = RefitPool(self._notify)
        self._estimations: dict[object, RunEstimation] = {}
        """In the order in which they were last asked for."""
        self._closed = False

    @property
    def problems(self) -> list[str]:
        """A message for each file that the last call of `runs` left out because it cannot be read."""
        return self._listing.problems

    def runs(self) -> list[RunInfo]:
        """List the runs, oldest first. Of several copies of a run, the one with the most shots counts."""
        with self._news:
            return [run.info for run in self._listing.scan()]

    def info(self, run_id: str) -> RunInfo:
        """Describe one run. Raises `InputError` if there is no such run."""
        with self._news:
            return self._listing.find(run_id).info

    def snapshot(
        self, run_id: str, *, after: Snapshot | None = None, wait: float = 0.0, refit: Refit | None = None
    ) -> Snapshot:
        """Get a run's description, newest estimate and history together, as `Client.snapshot` does.

        The first call for a run starts its fit, so `estimate` is None until a later call.

        Raises:
            InputError: There is no such run, or the refit does not suit it or is too large.
            StreamError: Too many refits are being computed, or `close` has been called.
        """
        end, refit = time.monotonic() + wait, as_refit(refit)
        with self._news:
            while True:
                state, arrays = self._state(run_id, refit)
                left = end - time.monotonic()
                if after is None or state.serial != after.serial or not left > 0:
                    break
                self._news.wait(min(left, LOOK_SECONDS))
        return snapshot_of(state, arrays)

    def close(self) -> None:
        """Stop all fits and close the files."""
        with self._news:
            self._closed = True
            self._news.notify_all()
        for estimation in self._estimations.values():
            estimation.stop()
        self._refits.close()
        deadline = time.monotonic() + 2
        for estimation in self._estimations.values():
            estimation.join(deadline)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _state(self, run_id: str, refit: Refit | None) -> tuple[State, Batch]:
        if self._closed:
            raise StreamError("these stored runs are closed")
        run = self._listing.find(run_id)
        if refit is None:
            estimation = self._estimation(run)
            estimation.follower.advance(run.info.shots, run.info.window)
            estimation.refresh_intervals(run.info)
            state, arrays = estimation.latest_state(run.info)
        else:
            try:
                state, arrays = self._refits.state(run.path, run.generation, run.info, refit)
            except Refused as error:
                raise (InputError if error.code == "invalid" else StreamError)(str(error)) from None
        return state.model_copy(update={"serial": f"{run.revision}.{state.serial}"}), arrays

    def _estimation(self, run: ListedRun) -> RunEstimation:
        key = (run.path, run.generation, run.info.window)
        estimation = self._estimations.pop(key, None)
        if estimation is not None and estimation.follower.may_retry:
            estimation.stop()
            estimation = None
        if estimation is None:
            estimation = RunEstimation(RunSource(run.path, onlooker=True), run.info, self._notify)
        self._estimations[key] = estimation
        if len(self._estimations) > KEPT_RUNS:
            self._estimations.pop(next(iter(self._estimations))).stop()
        return estimation

    def _notify(self) -> None:
        with self._news:
            self._news.notify_all()

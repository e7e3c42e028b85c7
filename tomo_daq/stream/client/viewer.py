"""Reading runs and their estimates from a service."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError, StreamError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.window import Window
from tomo_daq.stream.client.arguments import as_input_error, confidence_of
from tomo_daq.stream.client.connection import Connection
from tomo_daq.stream.protocol.estimate_codec import arrays_under, unpack
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.stream.protocol.messages import (
    GetEstimate,
    GetLatest,
    GetRefit,
    ListRuns,
    Refusal,
    Reply,
    Request,
    RunInfo,
    Runs,
    SetWindow,
    State,
)
from tomo_daq.stream.protocol.refit import Refit
from tomo_daq.stream.protocol.wire import encode

R = TypeVar("R", bound=Reply)

POLL_SECONDS = 1.0
"""The longest that the service is asked to hold a request, so that its silence is soon noticed."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that the service knows of a run at one moment, as `Client.snapshot` returns it."""

    run: RunInfo
    """The run's name, number of shots, rate and outcome."""
    estimate: Estimate | None
    """The newest estimate, or None before the first. It has intervals only if they were computed for it."""
    covered: int
    """How many of the run's shots had been read for the estimate. With a window, it uses fewer."""
    history: Batch
    """Arrays of `shots`, `seconds` since the run's start, `gap` and each metric, for up to 400 estimates.
    `low.NAME` and `high.NAME` hold a metric's interval. A value that is undetermined or was not computed is
    NaN. An older service gives neither seconds nor intervals."""
    intervals: Mapping[str, tuple[float, float]]
    """The latest live intervals. They hold for the run as it was at `interval_shots` shots."""
    interval_shots: int
    confidence: float | None
    """The confidence level of `intervals`, between 0 and 1, or None if there are none."""
    final: bool
    """Whether the run has ended and its estimate will not change."""
    serial: str
    """A token that changes whenever anything changes, except the run's shots, rate and problem."""
    anytime: bool = False
    """Whether `intervals` stay valid however often you look and whenever you stop. They do for an open run,
    unless it is in alignment mode or the service is too old."""
    error_budget: Mapping[str, Mapping[str, float | None]] = field(default_factory=dict)
    """For each of `intervals`, the shares of its variance, as in `Estimate.error_budget`."""
    history_confidence: float | None = None
    """The confidence level of the intervals in `history`, or None if the run gets none."""
    history_anytime: bool = False
    """Whether all intervals in `history` are anytime ones. In alignment mode they are all plain ones."""
    history_pending: bool = False
    """Whether the past is still being recomputed. Its intervals may arrive after `final` has become True."""


class Client:
    """Asks a service for its runs and their estimates.

    A client keeps working when the service restarts, and any thread may use it. Every method that asks the
    service raises `StreamError` if no answer comes in time, and `InputError` if it gets an estimate of a
    measurement whose plugin is not installed here.

    Args:
        endpoint: The service's address, such as "tcp://127.0.0.1:5750".
        keys: This client's key file from `tomo-daq keys`, for a service that needs one.
        timeout: How many seconds to wait for an answer.

    Raises:
        InputError: The address, the key file or the timeout cannot be used.

    Example:
        Follow the newest run until it ends::

            with Client("tcp://127.0.0.1:5750") as client:
                for estimate in client.watch(client.runs()[-1].id):
                    print(estimate.shots, estimate.metrics["purity"])
    """

    def __init__(self, endpoint: str, *, keys: StrPath | None = None, timeout: float = 30.0) -> None:
        if not timeout > 0:
            raise InputError(f"timeout must be above 0, not {timeout}")
        self._connection = Connection(endpoint, keys)
        self._timeout = timeout
        self._lock = threading.Lock()
        self._request = 0
        self._closed = False

    def runs(self) -> list[RunInfo]:
        """List the service's runs, oldest first. If there are more than 500, only the newest 500."""
        return list(self._ask(ListRuns, Runs)[0].runs)

    def info(self, run_id: str) -> RunInfo:
        """Describe one run: its name, number of shots, rate and outcome.

        Args:
            run_id: The run's id, from `Sender.id` or `runs`.

        Raises:
            InputError: The service has no such run.
        """
        return self._ask(ListRuns, Runs, run=run_id)[0].runs[0]

    def latest(self, run_id: str) -> Estimate | None:
        """Get the newest estimate, without waiting for a fit.

        Args:
            run_id: The run's id, from `Sender.id` or `runs`.

        Returns:
            The estimate, or None before the first. It may lag behind the stored shots or not have
            converged: see its `shots` and `converged`.

        Raises:
            InputError: The service has no such run.
        """
        return self.snapshot(run_id).estimate

    def snapshot(
        self, run_id: str, *, after: Snapshot | None = None, wait: float = 0.0, refit: Refit | None = None
    ) -> Snapshot:
        """Get a run's description, newest estimate and history together.

        Args:
            run_id: The run's id, from `Sender.id` or `runs`.
            after: An earlier snapshot of the run. The call then waits until something has changed.
            wait: The longest time to wait for that change, in seconds.
            refit: Get the run's shots fitted again with these changes. The first call starts the refit, so
                `estimate` is None until a later one. Intervals follow. A refit keeps up with a live run as
                far as it can, and `covered` says how far that is. It is dropped if not asked for in 30 s.

        Returns:
            The run as it is now, even if nothing has changed.

        Raises:
            InputError: The service has no such run, or the refit does not suit it or is too large.
            StreamError: Too many refits are being computed, or the service is too old to offer them.
        """
        end, serial = time.monotonic() + wait, None if after is None else after.serial
        kind, fields = (GetLatest, {}) if as_refit(refit) is None else (GetRefit, {"refit": refit})
        while True:
            left = min(max(end - time.monotonic(), 0), POLL_SECONDS)
            state, arrays = self._ask(kind, State, run=run_id, after=serial, wait=left, **fields)
            if state.serial != serial or time.monotonic() >= end:
                return snapshot_of(state, arrays)

    def estimate(
        self, run_id: str, *, intervals: float | bool | None = None, anytime: bool | None = None
    ) -> Estimate:
        """Wait for the finished estimate of all shots stored by now, however long the fit takes.

        Args:
            run_id: The run's id, from `Sender.id` or `runs`.
            intervals: The confidence level of error bars, between 0 and 1, or True for 95%.
            anytime: True gives intervals that stay valid however often you look and whenever you stop.
                False gives the narrower plain ones, for a number of shots that was fixed without looking
                at the result. None gives plain ones only for a completed run, or in alignment mode.

        Returns:
            The estimate. If the run has a window, it uses only the shots in that window. For an
            ended run it has both `plain_intervals` and `anytime_intervals`.

        Raises:
            InputError: There is no such run, it has no shots, or they cannot be estimated. Or `anytime`
                is True in alignment mode, or for a service that has only plain intervals.
        """
        if anytime not in (None, True, False):
            raise InputError(f"anytime must be True, False or None, not {anytime!r:.40}")
        level = confidence_of(True if anytime and intervals is None else intervals)
        fields = {"run": run_id, "shots": self.info(run_id).shots, "intervals": level}
        while True:
            reply, arrays = self._ask(GetEstimate, Reply, wait=POLL_SECONDS, **fields)
            if isinstance(reply, State) and (estimate := _estimate(reply, arrays)) is not None:
                return (
                    estimate
                    if anytime is None or level is None
                    else estimate.preferring(anytime=bool(anytime))
                )

    def watch(self, run_id: str) -> Iterator[Estimate]:
        """Follow a run's estimates until the run has ended.

        Args:
            run_id: The run's id, from `Sender.id` or `runs`.

        Yields:
            The newest estimate, whenever something has changed. A slow loop skips estimates, but it
            always gets the final one.

        Raises:
            InputError: The service has no such run.
            StreamError: The run ended with shots that could not be estimated.
        """
        snapshot = None
        while snapshot is None or not snapshot.final:
            snapshot = self.snapshot(run_id, after=snapshot, wait=math.inf)
            if snapshot.estimate is not None:
                yield snapshot.estimate
        if snapshot.run.shots > snapshot.covered:
            raise StreamError(snapshot.run.problem)

    def set_window(self, run_id: str, window: Window | None) -> None:
        """Choose which shots a run's estimates use, for every client. All shots stay stored.

        Args:
            run_id: The run's id, from `Sender.id` or `runs`.
            window: The latest shots or seconds to use, or None for the whole run. In an open run, a new
                window fills from the next batch on.

        Raises:
            InputError: The service has no such run.
        """
        self._ask(SetWindow, Runs, run=run_id, window=window)

    def close(self) -> None:
        """Disconnect from the service. Its runs are not affected."""
        self._closed = True
        with self._lock:
            self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ask(self, kind: type[Request], answer: type[R], **fields: Any) -> tuple[R, Batch]:
        with self._lock:
            if self._closed:
                raise StreamError("the client is closed")
            self._request += 1
            with as_input_error():
                request = kind(request=self._request, **fields)
            try:
                reply, arrays = self._exchange(request)
            except StreamError:
                self._connection.redial()
                raise
        if isinstance(reply, Refusal):
            if kind is GetRefit and reply.code == "malformed":
                raise StreamError(
                    f"the service at {self._connection.endpoint} is too old to refit a run: update tomo-daq"
                    " there, or open the run's file with `tomo-daq view FILE`"
                )
            raise (InputError if reply.code in ("invalid", "unknown_run") else StreamError)(reply.message)
        if not isinstance(reply, answer):
            raise StreamError(f"the service at {self._connection.endpoint} gave the wrong kind of reply")
        return reply, arrays

    def _exchange(self, request: Request) -> tuple[Reply, Batch]:
        """Send a request until it is answered. A restart may lose one, and repeating it does no harm."""
        repeat_at, patience, attempts = time.monotonic(), 2 * POLL_SECONDS, 0
        end = repeat_at + self._timeout + getattr(request, "wait", 0)
        while (now := time.monotonic()) < end:
            if now >= repeat_at:
                attempts += 1
                if attempts > 2:
                    self._connection.redial()
                self._connection.send(encode(request))
                repeat_at, patience = now + patience, min(1.5 * patience, 30)
            self._connection.wait(min(repeat_at - now, end - now, 0.25))
            while (received := self._connection.receive()) is not None:
                if received[0].request in (request.request, None):
                    return received
        raise StreamError(self._connection.silence(self._timeout))


def _estimate(state: State, arrays: Batch) -> Estimate | None:
    if state.estimate is None:
        return None
    return unpack(state.estimate, arrays, state.run).with_angles(
        state.estimate.metrics, state.target_rotation
    )


def as_refit(refit: Refit | None) -> Refit | None:
    """A caller's `refit`, or None if it changes nothing."""
    if refit is not None and not isinstance(refit, Refit):
        raise InputError(f"`refit` must be one such as Refit(cutoff=10), not {refit!r:.60}")
    return None if refit == Refit() else refit


def snapshot_of(state: State, arrays: Batch) -> Snapshot:
    return Snapshot(
        run=state.run,
        estimate=_estimate(state, arrays),
        covered=state.covered,
        history=arrays_under("history.", arrays),
        intervals=state.intervals,
        interval_shots=state.interval_shots,
        confidence=state.confidence,
        final=state.final,
        serial=state.serial,
        anytime=state.anytime,
        error_budget=state.error_budget,
        history_confidence=state.history_confidence,
        history_anytime=state.history_anytime,
        history_pending=state.history_pending,
    )

"""Reading runs and their estimates from a service."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
    ListRuns,
    Refusal,
    Reply,
    Request,
    RunInfo,
    Runs,
    SetWindow,
    State,
)
from tomo_daq.stream.protocol.wire import encode

R = TypeVar("R", bound=Reply)

POLL_SECONDS = 1.0
"""The longest that the service is asked to hold a request, so that its silence is soon noticed."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that the service knows of a run at one moment."""

    run: RunInfo
    estimate: Estimate | None
    """None before the first one. It has intervals only if they were computed for just this estimate."""
    covered: int
    """How many of the run's shots had been read for the estimate. With a window, it uses fewer."""
    history: Batch
    """`shots`, `gap` and each metric, at up to 400 estimates. NaN where the data did not fix it."""
    intervals: Mapping[str, tuple[float, float]]
    """The latest live intervals. They hold for the run as it was at `interval_shots` shots."""
    interval_shots: int
    confidence: float | None
    """Of the live intervals."""
    final: bool
    """Whether the run has ended and its estimate will not change."""
    serial: str
    """Equal in two snapshots of a run only if nothing but its shots, rate and problem have changed."""


class Client:
    """Asks a service about its runs. A call raises `StreamError` after `timeout` seconds of silence.

    The client outlives a restart of the service. `keys` is this client's key file.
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
        """The service's runs, up to the newest 500, oldest first."""
        return list(self._ask(ListRuns, Runs)[0].runs)

    def info(self, run_id: str) -> RunInfo:
        return self._ask(ListRuns, Runs, run=run_id)[0].runs[0]

    def latest(self, run_id: str) -> Estimate | None:
        """The newest estimate, at once. It may lag the shots or not have converged, and says so."""
        return self.snapshot(run_id).estimate

    def snapshot(self, run_id: str, *, after: Snapshot | None = None, wait: float = 0.0) -> Snapshot:
        """The run now; or, given an earlier snapshot, once there is news or `wait` seconds are over."""
        end, serial = time.monotonic() + wait, None if after is None else after.serial
        while True:
            left = min(max(end - time.monotonic(), 0), POLL_SECONDS)
            state, arrays = self._ask(GetLatest, State, run=run_id, after=serial, wait=left)
            if state.serial != serial or time.monotonic() >= end:
                return _snapshot(state, arrays)

    def estimate(self, run_id: str, *, intervals: float | bool | None = None) -> Estimate:
        """The finished estimate of all shots stored by now, or of the run's window, however long it takes.

        `intervals` is a confidence level, or True for 95%.
        """
        fields = {"run": run_id, "shots": self.info(run_id).shots, "intervals": confidence_of(intervals)}
        while True:
            reply, arrays = self._ask(GetEstimate, Reply, wait=POLL_SECONDS, **fields)
            if isinstance(reply, State) and reply.estimate is not None:
                return unpack(reply.estimate, arrays, reply.run)

    def watch(self, run_id: str) -> Iterator[Estimate]:
        """The newest estimate each time it is asked for and there is news, up to the run's final one."""
        snapshot = None
        while snapshot is None or not snapshot.final:
            snapshot = self.snapshot(run_id, after=snapshot, wait=math.inf)
            if snapshot.estimate is not None:
                yield snapshot.estimate
        if snapshot.run.shots > snapshot.covered:
            raise StreamError(snapshot.run.problem)

    def set_window(self, run_id: str, window: Window | None) -> None:
        """Estimate from the latest shots only, from the next batch on; or with None from all again."""
        self._ask(SetWindow, Runs, run=run_id, window=window)

    def close(self) -> None:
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
            raise (InputError if reply.code in ("invalid", "unknown_run") else StreamError)(reply.message)
        if not isinstance(reply, answer):
            raise StreamError(f"the service at {self._connection.endpoint} gave the wrong kind of reply")
        return reply, arrays

    def _exchange(self, request: Request) -> tuple[Reply, Batch]:
        """Every request can safely be repeated, and is, since a restart or a cut may have swallowed it."""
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


def _snapshot(state: State, arrays: Batch) -> Snapshot:
    return Snapshot(
        run=state.run,
        estimate=None if state.estimate is None else unpack(state.estimate, arrays, state.run),
        covered=state.covered,
        history=arrays_under("history.", arrays),
        intervals=state.intervals,
        interval_shots=state.interval_shots,
        confidence=state.confidence,
        final=state.final,
        serial=state.serial,
    )

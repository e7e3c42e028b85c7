"""Streaming one run to a service."""

import atexit
import logging
import math
import threading
import time
import uuid
from collections.abc import Mapping
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.targets import target_array
from tomo_daq.errors import InputError, StreamError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.window import Window
from tomo_daq.models.base import Model, require_model
from tomo_daq.stream.client.arguments import as_input_error, confidence_of, json_values, pieces, short_text
from tomo_daq.stream.client.connection import Connection
from tomo_daq.stream.client.outbox import Outbox, Parcel
from tomo_daq.stream.client.rescue import rescue
from tomo_daq.stream.client.viewer import Client
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.stream.protocol.limits import MIB
from tomo_daq.stream.protocol.messages import Calibrate, Close, Open, Record, Settings, Shots, Warn
from tomo_daq.stream.protocol.run_validation import check_opening
from tomo_daq.stream.protocol.wire import check_limits, decode_incoming, encode

log = logging.getLogger(__name__)

OPENING_SECONDS = 10.0
INTERRUPTED_SECONDS = 5.0


class Sender:
    """One run on its way to a service. Every shot is stored exactly once, or reported in a `StreamError`.

    Shots wait in a buffer of `buffer_bytes` until the service has them on disk, so the service may start
    late or restart. When the buffer is full, `send` waits; with `block=False`, for an instrument that cannot
    wait, it raises at once. Any wait ends after `timeout` seconds without progress. What is undelivered at
    the close goes to a run file in the folder `rescue`, by default a new temporary one.

    `target`, `gap`, `max_iterations`, `method`, `epsilon` and `window` are those of `OnlineEstimator`.
    `intervals` is a confidence level for live error bars, or True for 95%. `keys` is this client's key file.
    Any thread may call any method.
    """

    def __init__(
        self,
        endpoint: str,
        model: Model,
        *,
        name: str = "",
        calibration: Mapping[str, Any] | None = None,
        target: str | ArrayLike | None = None,
        gap: float = 0.1,
        max_iterations: int | None = None,
        method: str | None = None,
        epsilon: float | str | None = None,
        window: Window | None = None,
        intervals: float | bool | None = None,
        keys: StrPath | None = None,
        block: bool = True,
        buffer_bytes: int = 256 * MIB,
        timeout: float = 60.0,
        rescue: StrPath | None = None,
    ) -> None:
        if not timeout > 0 or not buffer_bytes > 0:
            raise InputError(f"timeout and buffer_bytes must be above 0, not {timeout} and {buffer_bytes}")
        require_model(model)
        self.id = uuid.uuid4().hex
        self.model = model
        self.lost = 0
        """Shots that found no room in the buffer."""
        self._endpoint, self._keys, self._rescue = endpoint, keys, rescue
        self._block, self._buffer_bytes, self._timeout = block, buffer_bytes, timeout
        self._lock = threading.RLock()
        self._closed = False
        self._reported_lost = 0
        self._undelivered: list[Parcel] = []
        arrays = {} if target is None or isinstance(target, str) else {"target": target_array(target)}
        with as_input_error():
            settings = Settings(
                calibration=None if calibration is None else json_values(calibration),
                target=target if isinstance(target, str) else None,
                gap=gap,
                max_iterations=max_iterations,
                method=method,
                epsilon=epsilon,
                window=window,
                intervals=confidence_of(intervals),
            )
            opening = Open(
                run=self.id, seq=0, name=name, model=model.model_dump(mode="json"), settings=settings
            )
            check_opening(opening, arrays)
            self._opening = encode(opening, arrays)
            check_limits(self._opening)
        self._outbox = Outbox(Connection(endpoint, keys), self.id)
        self._outbox.put(Parcel(self._opening, 0))
        self._await_opening()
        atexit.register(self._close_at_exit)

    @property
    def shots(self) -> int:
        """How many shots `send` has taken."""
        return self._outbox.shots

    @property
    def stored(self) -> int:
        """How many of them the service has on disk."""
        return self._outbox.stored

    def send(self, **columns: ArrayLike) -> None:
        """Queue a copy of a batch. Bad data raise `InputError`, and the run goes on without them."""
        batch = self.model.check(columns)
        with self._lock:
            self._require_open()
            end = self.shots + self.model.shots(batch)
            try:
                for piece in pieces(self.model, batch):
                    self._queue(Shots(run=self.id, seq=self._outbox.next_seq), piece)
            except StreamError as error:
                self.lost += end - self.shots
                raise StreamError(
                    f"{end - self.shots:,} shots are lost ({self.lost:,} in all): {error}"
                ) from None
            self._report_loss()

    def warn(self, code: str, message: str) -> None:
        """Attach a warning to the run. It replaces an earlier one with the same code."""
        with self._lock, as_input_error():
            self._require_open()
            self._queue(Warn(run=self.id, seq=self._outbox.next_seq, code=code, message=short_text(message)))

    def record_calibration(self, calibration: Mapping[str, Any]) -> None:
        """Note the calibration, as JSON values, that holds from the next batch on."""
        with self._lock, as_input_error():
            self._require_open()
            self._queue(
                Calibrate(run=self.id, seq=self._outbox.next_seq, calibration=json_values(calibration))
            )

    def flush(self) -> None:
        """Wait until everything sent so far is on the service's disk."""
        count = self._outbox.next_seq
        self._outbox.wait_until(lambda: self._outbox.acknowledged >= count, self._timeout)

    def estimate(self, *, intervals: float | bool | None = None) -> Estimate:
        """The finished estimate of everything sent so far, or of its window. It works after the close too."""
        self.flush()
        with Client(self._endpoint, keys=self._keys, timeout=self._timeout) as client:
            return client.estimate(self.id, intervals=intervals)

    def set_window(self, window: Window | None) -> None:
        """Estimate from the latest shots only, or with None from all of them again."""
        self._outbox.wait_until(lambda: self._outbox.acknowledged > 0, self._timeout)
        with Client(self._endpoint, keys=self._keys, timeout=self._timeout) as client:
            client.set_window(self.id, window)

    def close(
        self, outcome: Literal["completed", "interrupted", "failed"] = "completed", reason: str = ""
    ) -> None:
        """End the run, and wait until all of it is stored. If not, `StreamError` says where it is."""
        with self._lock:
            if self._closed:
                return
            self._report_loss()
            with as_input_error():
                seq, why = self._outbox.next_seq, short_text(reason)
                last = Close(
                    run=self.id, seq=seq, total=self.shots, lost=self.lost, outcome=outcome, reason=why
                )
            self._closed = True
            atexit.unregister(self._close_at_exit)
            self._outbox.put(Parcel(encode(last), 0))
            timeout = min(self._timeout, INTERRUPTED_SECONDS if outcome == "interrupted" else math.inf)
            try:
                self._outbox.wait_until(lambda: self._outbox.acknowledged > seq, timeout)
            except StreamError as error:
                raise StreamError(self._give_up(str(error))) from None
            except KeyboardInterrupt:
                log.warning("%s", self._give_up("the close was interrupted"))
                raise
            self._outbox.stop()

    def undelivered(self) -> list[Batch]:
        """After a close that failed, the batches that the service never acknowledged."""
        return [decode_incoming(parcel.frames)[1] for parcel in self._undelivered if parcel.shots]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or (isinstance(error, SystemExit) and not error.code):
            self.close()
        elif isinstance(error, Exception):
            self.close("failed", f"{type(error).__name__}: {error}")
        else:
            self.close("interrupted")

    def _await_opening(self) -> None:
        """Wait for a service that is there, so that it knows the run or its refusal comes now."""
        outbox, end = self._outbox, time.monotonic() + min(self._timeout, OPENING_SECONDS)
        try:
            outbox.wait_until(
                lambda: outbox.acknowledged > 0 or outbox.absent or outbox.refused or time.monotonic() > end,
                math.inf,
            )
        except BaseException:
            outbox.stop()
            raise
        if not outbox.acknowledged:
            what = "the run is not stored at" if outbox.refused else "no service at"
            log.warning("%s %s yet, so shots will wait for it: %s", what, self._endpoint, outbox.obstacle())

    def _close_at_exit(self) -> None:
        try:
            self.close("interrupted", "the program ended without closing the run")
        except StreamError as error:
            log.error("%s", error)

    def _require_open(self) -> None:
        if self._closed:
            raise StreamError("the run is closed: open a new Sender")

    def _queue(self, record: Record, batch: Batch | None = None) -> None:
        outbox = self._outbox
        parcel = Parcel(encode(record, batch), 0 if batch is None else self.model.shots(batch))
        if batch is None:
            check_limits(parcel.frames)
        # Warnings and calibrations get some room of their own, to be heard when shots fill the buffer.
        room = max(self._buffer_bytes + (8 * MIB if batch is None else 0) - parcel.size, 0)
        if outbox.failure is not None:
            raise StreamError(outbox.failure)
        if outbox.size > room and not self._block:
            raise StreamError(f"the buffer is full and the instrument cannot wait; {outbox.obstacle()}")
        outbox.wait_until(lambda: outbox.size <= room, self._timeout)
        outbox.put(parcel)

    def _report_loss(self) -> None:
        if self.lost > self._reported_lost:
            self._reported_lost = self.lost
            message = f"{self.lost:,} shots were lost because the service did not take them in time"
            warning = Warn(run=self.id, seq=self._outbox.next_seq, code="lost", message=message)
            self._outbox.put(Parcel(encode(warning), 0))

    def _give_up(self, why: str) -> str:
        self._undelivered = self._outbox.stop()
        if self.stored == self.shots:
            return f"the run could not be closed, though all its {self.shots:,} shots are stored: {why}"
        where = rescue(self._rescue, self.model, self._opening, self._undelivered, why)
        return f"{self.shots - self.stored:,} of {self.shots:,} shots were not delivered ({why}). {where}"

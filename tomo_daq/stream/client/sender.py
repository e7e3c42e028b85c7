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
from tomo_daq.stream.client.outbox import EncodedRecord, Outbox
from tomo_daq.stream.client.rescue import rescue
from tomo_daq.stream.client.viewer import Client
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.stream.protocol.limits import MIB
from tomo_daq.stream.protocol.messages import BatchRecord, Calibrate, Close, Open, Record, Settings, Warn
from tomo_daq.stream.protocol.run_validation import validate_run
from tomo_daq.stream.protocol.wire import check_limits, decode_incoming, encode

log = logging.getLogger(__name__)

OPEN_WAIT_SECONDS = 10.0
"""The longest that a new sender waits for the service to accept its run, before it starts to buffer."""
INTERRUPTED_SECONDS = 5.0
"""The timeout of a close after Ctrl-C. It is short because the user wants the program to end."""
RESERVE_BYTES = 8 * MIB
"""Extra buffer for warnings and calibrations, so that they get through when shots have filled the rest."""


class Sender:
    """Streams the shots of one run to a service, which stores them and estimates the state.

    Every shot is stored exactly once, or reported in a `StreamError`. Shots wait in a buffer until the
    service has them on disk, so the service may start late or restart. Any thread may call any method.
    Leaving a `with` block closes the run, as "failed" after an exception and "interrupted" after Ctrl-C.

    Args:
        endpoint: The service's address, such as "tcp://127.0.0.1:5750".
        model: The measurement that the shots come from.
        name: A label for the run, of up to 200 characters.
        calibration: JSON values to store with the run. They do not change the estimate.
        target: The state to compute the fidelity with: a name such as "bell", a ket or a density matrix.
        best_phase: Rotate the target to where it fits best, as for `reconstruct`.
        gap: A fit has converged once its log-likelihood is within this many nats of the maximum.
        max_iterations: As for `OnlineEstimator`.
        method: As for `OnlineEstimator`.
        epsilon: As for `OnlineEstimator`.
        window: Estimate from the latest shots only. All shots are stored in any case.
        intervals: The confidence level of live error bars, between 0 and 1, or True for 95%.
        keys: This client's key file from `tomo-daq keys`, for a service that needs one.
        block: Whether `send` waits when the buffer is full. With False, for an instrument that cannot
            wait, it raises at once.
        buffer_bytes: The size of the buffer.
        timeout: Any wait ends after this many seconds without progress.
        rescue: The folder in which shots that are still undelivered at the close are saved as a run
            file. By default it is a new temporary folder.

    Attributes:
        id: The run's id, by which a `Client` asks for it.
        model: The model that was given.
        lost: How many shots were given up because the buffer had no room for them.

    Raises:
        InputError: An argument cannot be used, or the model's plugin is not installed here.
        StreamError: The service refused the run, for example because it lacks the model's plugin.

    Example:
        >>> from tomo_daq import Pauli, Sender, private_service
        >>> with private_service("runs") as service, Sender(service.endpoint, Pauli(1)) as run:
        ...     run.send(counts=[[50, 50], [50, 50], [90, 10]])
        ...     run.estimate().shots
        300
    """

    def __init__(
        self,
        endpoint: str,
        model: Model,
        *,
        name: str = "",
        calibration: Mapping[str, Any] | None = None,
        target: str | ArrayLike | None = None,
        best_phase: bool = False,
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
        self._endpoint, self._keys, self._rescue = endpoint, keys, rescue
        self._block, self._buffer_bytes, self._timeout = block, buffer_bytes, timeout
        self._lock = threading.RLock()
        self._closed = False
        self._reported_lost = 0
        self._undelivered: list[EncodedRecord] = []
        arrays = {} if target is None or isinstance(target, str) else {"target": target_array(target)}
        with as_input_error():
            settings = Settings(
                calibration=None if calibration is None else json_values(calibration),
                target=target if isinstance(target, str) else None,
                best_phase=best_phase,
                gap=gap,
                max_iterations=max_iterations,
                method=method,
                epsilon=epsilon,
                window=window,
                intervals=confidence_of(intervals),
            )
            open_record = Open(
                run=self.id, seq=0, name=name, model=model.model_dump(mode="json"), settings=settings
            )
            validate_run(open_record, arrays)
            self._open_frames = encode(open_record, arrays)
            check_limits(self._open_frames)
        self._outbox = Outbox(Connection(endpoint, keys), self.id)
        self._outbox.put(EncodedRecord(self._open_frames, 0))
        self._wait_for_open()
        atexit.register(self._close_at_exit)

    @property
    def shots(self) -> int:
        """How many shots `send` has accepted."""
        return self._outbox.shots

    @property
    def stored(self) -> int:
        """How many shots the service has confirmed to be on its disk."""
        return self._outbox.stored

    def send(self, **columns: ArrayLike) -> None:
        """Queue a batch of shots for delivery. The arrays are copied, so they may be reused at once.

        Args:
            **columns: The model's columns, such as `phase` (radians) and `quadrature` for `Homodyne`.

        Raises:
            InputError: The data do not fit the model. None of them is sent, and the run can go on.
            StreamError: The run is closed or was refused, or the buffer stayed full. Shots that could
                not be queued are counted in `lost`.
        """
        batch = self.model.check(columns)
        with self._lock:
            self._require_open()
            end = self.shots + self.model.shots(batch)
            try:
                for piece in pieces(self.model, batch):
                    self._queue(BatchRecord(run=self.id, seq=self._outbox.next_seq), piece)
            except StreamError as error:
                self.lost += end - self.shots
                raise StreamError(
                    f"{end - self.shots:,} shots are lost ({self.lost:,} in all): {error}"
                ) from None
            self._report_loss()

    def warn(self, code: str, message: str) -> None:
        """Attach a warning to the run. It is stored, and shown with every later estimate.

        Args:
            code: A short name, of up to 64 characters. It replaces an earlier warning with that code.
            message: What was seen and what to do. It is cut to 2,000 characters.

        Raises:
            InputError: The code is empty or too long.
            StreamError: The run is closed or was refused, or the buffer stayed full.
        """
        with self._lock, as_input_error():
            self._require_open()
            self._queue(Warn(run=self.id, seq=self._outbox.next_seq, code=code, message=short_text(message)))

    def record_calibration(self, calibration: Mapping[str, Any]) -> None:
        """Store the calibration that holds from the next batch on. It does not change the estimate.

        Args:
            calibration: Names and values that can be written as JSON.

        Raises:
            InputError: The values cannot be written as JSON, or are too large for a message.
            StreamError: The run is closed or was refused, or the buffer stayed full.
        """
        with self._lock, as_input_error():
            self._require_open()
            self._queue(
                Calibrate(run=self.id, seq=self._outbox.next_seq, calibration=json_values(calibration))
            )

    def flush(self) -> None:
        """Wait until everything sent so far is on the service's disk.

        Raises:
            StreamError: The service refused the run, or stored nothing for `timeout` seconds.
        """
        count = self._outbox.next_seq
        self._outbox.wait_until(lambda: self._outbox.acknowledged >= count, self._timeout)

    def estimate(self, *, intervals: float | bool | None = None, anytime: bool | None = None) -> Estimate:
        """Wait for the finished estimate of all shots sent so far. This also works after `close`.

        Args:
            intervals: The confidence level of error bars, between 0 and 1, or True for 95%.
            anytime: Which kind of interval, as for `Client.estimate`. By default, those of an open run stay
                valid however often you look and whenever you stop, and a closed run has both kinds.

        Returns:
            The estimate. If the run has a window, it uses only the shots in that window.

        Raises:
            InputError: There are no shots yet, or they cannot be estimated.
            StreamError: The shots could not be delivered, or the service does not answer.
        """
        self.flush()
        with Client(self._endpoint, keys=self._keys, timeout=self._timeout) as client:
            return client.estimate(self.id, intervals=intervals, anytime=anytime)

    def set_window(self, window: Window | None) -> None:
        """Choose which shots the estimates use from now on. All shots are stored in any case.

        Args:
            window: The latest shots or seconds to use, or None for the whole run.

        Raises:
            StreamError: The service does not answer, or cannot store the change.
        """
        self._outbox.wait_until(lambda: self._outbox.acknowledged > 0, self._timeout)
        with Client(self._endpoint, keys=self._keys, timeout=self._timeout) as client:
            client.set_window(self.id, window)

    def close(
        self, outcome: Literal["completed", "interrupted", "failed"] = "completed", reason: str = ""
    ) -> None:
        """End the run, and wait until all of it is stored. Closing it again does nothing.

        Args:
            outcome: How the run ended. For "interrupted", the wait ends after 5 s without progress.
            reason: An explanation to store with the outcome.

        Raises:
            StreamError: Not everything was stored. The message names the rescue file with the rest.
        """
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
            self._outbox.put(EncodedRecord(encode(last), 0))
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
        """The batches that the service never confirmed, after a `close` that failed.

        Returns:
            The columns of each batch, in the order sent. The list is empty unless `close` has failed.
        """
        return [decode_incoming(encoded.frames)[1] for encoded in self._undelivered if encoded.shots]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or (isinstance(error, SystemExit) and not error.code):
            self.close()
        elif isinstance(error, Exception):
            self.close("failed", f"{type(error).__name__}: {error}")
        else:
            self.close("interrupted")

    def _wait_for_open(self) -> None:
        """If a service is listening, wait until it accepts the run, so that a refusal is raised at once."""
        outbox, end = self._outbox, time.monotonic() + min(self._timeout, OPEN_WAIT_SECONDS)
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
        encoded = EncodedRecord(encode(record, batch), 0 if batch is None else self.model.shots(batch))
        if batch is None:
            check_limits(encoded.frames)
        room = max(self._buffer_bytes + (RESERVE_BYTES if batch is None else 0) - encoded.size, 0)
        if outbox.failure is not None:
            raise StreamError(outbox.failure)
        if outbox.size > room and not self._block:
            raise StreamError(f"the buffer is full and the instrument cannot wait; {outbox.obstacle()}")
        outbox.wait_until(lambda: outbox.size <= room, self._timeout)
        outbox.put(encoded)

    def _report_loss(self) -> None:
        if self.lost > self._reported_lost:
            self._reported_lost = self.lost
            message = f"{self.lost:,} shots were lost because the service did not take them in time"
            warning = Warn(run=self.id, seq=self._outbox.next_seq, code="lost", message=message)
            self._outbox.put(EncodedRecord(encode(warning), 0))

    def _give_up(self, why: str) -> str:
        """Stop delivering, save the undelivered shots in a rescue file, and return the error message."""
        self._undelivered = self._outbox.stop()
        if self.stored == self.shots:
            return f"the run could not be closed, though all its {self.shots:,} shots are stored: {why}"
        where = rescue(self._rescue, self.model, self._open_frames, self._undelivered, why)
        return f"{self.shots - self.stored:,} of {self.shots:,} shots were not delivered ({why}). {where}"

"""What every instrument that produces shots has in common."""

import math
import threading
import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ClassVar, Protocol, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike
from qcodes.instrument import InstrumentBaseKWArgs

from tomo_daq.errors import InputError, InstrumentError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.base import Model
from tomo_daq_drivers.integers import SweepableInstrument
from tomo_daq_drivers.provenance import AnyParameter, Provenance, Stage


class Sink(Protocol):
    """Where a driver puts its shots. `tomo_daq.Sender` is one."""

    def send(self, **columns: ArrayLike) -> None:
        """Take a batch. The caller may reuse the arrays afterwards."""

    def warn(self, code: str, message: str) -> None:
        """Attach a warning to the run. It replaces an earlier one with the same code."""

    def record_calibration(self, calibration: Mapping[str, Any]) -> None:
        """Note the calibration, as JSON values, that holds from the next batch on."""


class Recording:
    """A sink that keeps everything in memory."""

    def __init__(self) -> None:
        self.batches: list[Batch] = []
        self.warnings: dict[str, Notice] = {}
        self.calibrations: list[Mapping[str, Any]] = []

    def send(self, **columns: ArrayLike) -> None:
        """Keep a copy of a batch."""
        self.batches.append({name: np.array(values) for name, values in columns.items()})

    def warn(self, code: str, message: str) -> None:
        """Keep a warning, in place of an earlier one with the same code."""
        self.warnings[code] = Notice(code, message)

    def record_calibration(self, calibration: Mapping[str, Any]) -> None:
        """Add a calibration to `calibrations`."""
        self.calibrations.append(calibration)

    def columns(self) -> Batch:
        """Join the rows of all batches, ready for `reconstruct(model, **columns)`.

        Tables of counts have no row for each shot: add up those in `batches` instead.
        """
        names = self.batches[0] if self.batches else ()
        return {name: np.concatenate([batch[name] for batch in self.batches]) for name in names}


class ShotSource(SweepableInstrument):
    """The base class of every driver: an instrument that sends batches of shots to a sink.

    A subclass defines `measurement_model`, `calibration_record` and `take_shots`. It then has `acquire`,
    `stream`, `start` and `stop`, and can be the source of a `LiveEstimator`.

    Args:
        name: The QCoDeS name.

    Raises:
        TypeError: The subclass lacks a method that it must define.
    """

    analysis_parameters: ClassVar[tuple[str, ...]] = ()
    """The names of the parameters that `analysis_settings` reports."""

    _REQUIRED_HOOKS: ClassVar[Mapping[str, str]] = {"take_shots": "_run"}
    """Each hook that this class leaves to a driver, with its earlier name. Overriding either one will do."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # Checked here, so that an incomplete driver is refused before its __init__ opens a device.
        for base in cls.__mro__:
            for hook, earlier in vars(base).get("_REQUIRED_HOOKS", {}).items():
                if all(getattr(cls, name) is getattr(base, name) for name in (hook, earlier)):
                    raise TypeError(f"{cls.__name__} is a {base.__name__}, so it must define {hook}()")
        return super().__new__(cls)

    def __init__(self, name: str, **kwargs: Unpack[InstrumentBaseKWArgs]) -> None:
        self._busy = threading.Lock()
        self._stop = threading.Event()
        self._ended = threading.Event()
        self._ended.set()
        self._failure: Exception | None = None
        self.last_recording = Recording()
        """What the latest `acquire` took, also if it ended in an error."""
        self._provenance = Provenance(
            f"acquire at each point before reading {name}'s figures; in a sweep, measure the estimator's "
            "`acquisition` first, and read a parameter that is computed from them without use_threads"
        )
        self._stretches: list[Any] = []
        """The driver's sums for each call of `take_shots` in the present or latest acquisition."""
        self._joined = False
        super().__init__(name, **kwargs)

    @abstractmethod
    def measurement_model(self) -> Model:
        """The model for this instrument's batches, with its present calibration."""

    @abstractmethod
    def calibration_record(self) -> dict[str, Any]:
        """The present calibration as JSON values, to be stored with a run."""

    def take_shots(self, sink: Sink, shots: int | None, stop: threading.Event) -> None:
        """Take shots and send them to `sink`. A driver defines this; users call `acquire` or `stream`.

        Send the shots taken before a fault, then raise `InstrumentError`, and leave the device ready.

        Args:
            sink: Takes batches with the columns of `measurement_model`, warnings and calibrations.
            shots: The least number to send, or None to go on until `stop`.
            stop: Set from another thread. Return soon after it is set.
        """
        raise NotImplementedError(f"{type(self).__name__} must have a method take_shots")

    def _run(self, sink: Sink, shots: int | None, stop: threading.Event) -> None:
        """The earlier name of `take_shots`. Drivers that override it keep working."""
        self.take_shots(sink, shots, stop)

    def analysis_settings(self) -> dict[str, Any]:
        """Return the settings that decide which state the same signals give, by name.

        After one changes, `LiveEstimator` refuses to show the estimate that it made before. By default
        they are the parameters named in `analysis_parameters`. The values must be comparable with `==`.
        """
        return {name: self.parameters[name]() for name in self.analysis_parameters}

    def watch_reading(self, parameter: AnyParameter, *, may_repeat: bool = False) -> AnyParameter:
        """Mark a parameter as a reading of the latest acquisition, so that it is saved at no other point.

        Args:
            parameter: A reading of this driver, such as a count rate.
            may_repeat: Whether it is a label, such as a run's id, that several points may share.

        Returns:
            The same parameter.
        """
        return self._provenance.watch(parameter, may_repeat=may_repeat)

    @property
    def acquiring(self) -> bool:
        """Whether an acquisition or a calibration is running."""
        return self._busy.locked()

    def acquire(self, shots: int) -> Batch:
        """Take at least `shots` shots and return their columns.

        Warnings are logged. They and the shots are also kept in `last_recording`, even after a fault.

        Raises:
            InputError: `shots` is less than 1.
            InstrumentError: The device failed, or is already acquiring.
        """
        recording = Recording()
        self._begin(shots, "partial")
        self.last_recording = recording
        try:
            self._run_claimed(recording, shots)
        finally:
            for notice in recording.warnings.values():
                self.log.warning("%s", notice)
        return recording.columns()

    def stream(self, sink: Sink, shots: int) -> None:
        """Send at least `shots` shots to `sink`, and return when that is done."""
        self._begin(shots, "partial")
        self._run_claimed(sink, shots)

    @contextmanager
    def one_acquisition(self) -> Iterator[None]:
        """Make the driver's figures describe all calls of `stream` inside the `with` block together."""
        self._begin(None, "partial")
        self._joined = True
        self._busy.release()
        try:
            yield
        finally:
            self._joined = False
            self._provenance.advance()

    def start(self, sink: Sink, shots: int | None = None) -> None:
        """Stream in the background until `stop`, a fault, or `shots` shots."""
        self._begin(shots, "background")
        self._failure = None
        self._ended.clear()
        threading.Thread(
            target=self._run_in_background, args=(sink, shots), name=self.name, daemon=True
        ).start()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether the background stream ended within `timeout` seconds. Raises the fault that ended it."""
        # After a Ctrl-C, Thread.join wrongly reports that the thread has ended, so an event is used instead.
        # The wait is in short slices, because on Windows Ctrl-C cannot interrupt a wait.
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._ended.wait(min(0.2, deadline - time.monotonic())):
            if time.monotonic() >= deadline:
                return False
        failure, self._failure = self._failure, None
        if failure is not None:
            raise failure
        return True

    def stop(self) -> None:
        """End the background stream. Raises the fault, if one ended it earlier."""
        self._stop.set()
        self.wait()

    def close(self) -> None:
        """Stop a background stream, wait for it to end, and close the instrument."""
        # QCoDeS strips the attributes on closing, and may close twice.
        if "_ended" in self.__dict__:
            self._stop.set()
            self._ended.wait()
        super().close()

    def _claim(self, shots: int | None) -> None:
        if shots is not None and not shots >= 1:
            raise InputError(f"shots must be at least 1, not {shots}")
        if not self._busy.acquire(blocking=False):
            raise InstrumentError(f"{self.name} is already acquiring: call stop() first")
        self._stop.clear()

    def _begin(self, shots: int | None, stage: Stage) -> None:
        self._claim(shots)
        if not self._joined:
            self._provenance.advance(stage)
            self._stretches = []

    def _run_claimed(self, sink: Sink, shots: int | None) -> None:
        try:
            self._run(sink, None if shots is None else int(shots), self._stop)
        finally:
            if not self._joined:
                self._provenance.advance()
            self._busy.release()

    def _run_in_background(self, sink: Sink, shots: int | None) -> None:
        try:
            self._run_claimed(sink, shots)
        except Exception as error:  # noqa: BLE001 - raised again in the user's thread by wait()
            self._failure = error
            self.log.error("acquisition ended: %s", error)
        finally:
            self._ended.set()

"""One run of a digitizer: traces in, batches and warnings out, and the figures that it reports."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from tomo_daq.errors import InputError, InstrumentError, TomoError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.calibration.monitor_phase import FringeError
from tomo_daq.measurements.homodyne.calibration.pair import run_record
from tomo_daq.measurements.homodyne.calibration.reducer import PhaseMemory
from tomo_daq.measurements.homodyne.calibration.run_reducers import OneDetector, TwoDetectors
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq_drivers.digitizer.detector import MODEL_PHASE_MODES
from tomo_daq_drivers.digitizer.settings import DigitizerSettings
from tomo_daq_drivers.source import Sink

_MAX_BLOCKS_WITHOUT_PHASE = 3
"""This many in a row end the run. A single one may be no more than a knock on the table."""


@dataclass
class _Sums:
    """What one `DigitizerRun` adds to the figures of an acquisition, which may be made of several."""

    traces: int = 0
    clipped: int = 0
    unphased: int = 0
    live_seconds: float = 0.0
    seconds: float = 0.0


class DigitizerRun:
    """Reduces the traces of one run to batches, sends them to `sink`, and updates the device's figures."""

    def __init__(
        self,
        device: DigitizerSettings,
        sink: Sink,
        shots: int | None,
        stop: threading.Event,
        memories: Sequence[PhaseMemory],
    ) -> None:
        self._device, self._sink, self._wanted, self._stop = device, sink, shots, stop
        calibrations = device._calibrations_in_use()
        self._efficiencies = [calibration.efficiency for calibration in calibrations]
        self._reducer: OneDetector | TwoDetectors
        if len(calibrations) == 1:
            mode = MODEL_PHASE_MODES[device.phase_mode()]
            self._reducer = OneDetector(calibrations[0], sink.warn, device.max_clipped(), mode, memories[0])
        else:
            self._reducer = TwoDetectors(calibrations, sink.warn, device.max_clipped(), memories)
        self._continues = False
        self._calibrations: deque[tuple[int, Sequence[HomodyneCalibration]]] = deque()
        """Each calibration that is yet to be recorded, after the number of shots that must be sent first."""
        self._stored = 0
        self._phases: Sequence[float | None] = ()
        self._sent = self._failures = self._lost = 0
        self._sums = _Sums()
        device._stretches.append(self._sums)
        self._started = time.perf_counter()
        self._report()
        self.recalibrate(calibrations)

    @property
    def complete(self) -> bool:
        """Whether as many shots as were asked for have been sent, not counting those without a phase."""
        return self._wanted is not None and self._sent >= self._wanted

    def recalibrate(self, calibrations: Sequence[HomodyneCalibration]) -> None:
        """Use these calibrations from the next block on, and warn if an efficiency changes by over 1%."""
        for reducer, calibration in zip(self._reducer.each, calibrations, strict=True):
            reducer.calibration = calibration
        # Shots that are held back were taken with the earlier calibration, and must be stored under it.
        self._calibrations.append((self._stored + len(self._reducer.each[0].held), calibrations))
        self._record_due_calibrations()
        for warn, calibration, first in zip(
            self._reducer.warners, calibrations, self._efficiencies, strict=True
        ):
            if abs(calibration.efficiency / first - 1) > 0.01:
                warn(
                    "efficiency_changed",
                    f"with the new shot noise the efficiency is {calibration.efficiency:.3f}, but this run "
                    f"began with {first:.3f}: restore the local oscillator, or start a new run",
                )

    @contextmanager
    def sending_all(self) -> Iterator[None]:
        """Send the shots that are held back for phase recovery at the end, however the run ends."""
        with _finally(self._send_held):
            yield

    @contextmanager
    def block(self, phases: Sequence[float | None]) -> Iterator[None]:
        """Collect a block at each detector's locked phase, or None for a scan. It is sent even on a fault."""
        self._phases, self._continues = phases, False
        with _finally(self._send):
            yield

    def add(self, signals: Sequence[Traces], monitors: Sequence[Traces | None], seconds: float) -> bool:
        """Add traces that span `seconds` to the block, and return whether it has room for more."""
        self._sums.live_seconds += seconds
        try:
            self._reducer.add(signals, monitors)
        except InputError as error:
            raise InstrumentError(str(error)) from None
        finally:
            self._report()
        if self._reducer.each[0].pending < self._device.shots_per_block.cache():
            return True
        self._send()
        return False

    def _send(self) -> None:
        pending = self._reducer.each[0].pending
        if not pending:
            return
        try:
            batch = self._reducer.take(self._phases, self._continues)
        except FringeError as error:
            if self._stop.is_set() and self._sent and pending < self._device.shots_per_block.cache():
                return  # Stopping left less than a fringe, which `unphased_shots` counts.
            self._failures += 1
            self._lost += pending
            self._sink.warn("phase_lost", f"{self._lost} shots were left out for want of a phase: {error}")
            if self._failures >= _MAX_BLOCKS_WITHOUT_PHASE:
                raise InstrumentError(
                    f"no phase for {_MAX_BLOCKS_WITHOUT_PHASE} blocks in a row: {error}"
                ) from None
        else:
            self._failures, self._continues = 0, True
            self._store(batch)
            if len(batch["quadrature"]):
                self._require_recovery()
        finally:
            self._report()

    def _send_held(self) -> None:
        try:
            for batch in self._reducer.flush():
                self._store(batch)
        finally:
            self._report()

    def _store(self, batch: Batch) -> None:
        """Send a batch, in parts if the calibration changed within it."""
        while count := len(batch["quadrature"]):
            if self._calibrations:
                count = min(count, self._calibrations[0][0] - self._stored)
            part = {name: column[:count] for name, column in batch.items()}
            batch = {name: column[count:] for name, column in batch.items()}
            self._sink.send(**part)
            self._stored += count
            self._sent += int(part["phased"].sum()) if "phased" in part else count
            self._record_due_calibrations()

    def _record_due_calibrations(self) -> None:
        while self._calibrations and self._calibrations[0][0] <= self._stored:
            self._sink.record_calibration(run_record(self._calibrations.popleft()[1]))

    def _require_recovery(self) -> None:
        """End a run whose scan cannot be recovered. The first batch is refused only after a long wait."""
        held = self._reducer.each[0].held
        if held.refusals >= (_MAX_BLOCKS_WITHOUT_PHASE if held.has_worked else 1):
            message = f"the phase cannot be recovered: {held.notices['phase_not_recovered'].message}"
            if self._device.use_ramp():
                message += " Check too that the second channel shows the ramp, or set `use_ramp=False`."
            raise InstrumentError(message)

    def _report(self) -> None:
        device, reducer, sums = self._device, self._reducer, self._sums
        sums.traces, sums.unphased = reducer.each[0].traces, reducer.unphased
        sums.clipped = sum(each.clipped for each in reducer.each)
        sums.seconds = time.perf_counter() - self._started
        total = _Sums(**{name: sum(getattr(each, name) for each in device._stretches) for name in vars(sums)})
        live = total.live_seconds
        device.trigger_rate.cache.set(total.traces / live if live else 0.0)
        device.live_fraction.cache.set(live and min(1.0, live / total.seconds))
        device.clipped_traces.cache.set(total.clipped)
        device.unphased_shots.cache.set(total.unphased)


@contextmanager
def _finally(send: Callable[[], None]) -> Iterator[None]:
    """Call `send` at the end. If both it and the body fail, the body's fault is the one to report."""
    try:
        yield
    except BaseException:
        with suppress(TomoError):
            send()
        raise
    send()

"""Calibration procedures and runs, for any device that can deliver traces."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import ClassVar, Unpack
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike
from qcodes.parameters import ParameterBase

from tomo_daq.errors import InputError, InstrumentError, TomoError
from tomo_daq.measurements.homodyne.calibration.continuous import (
    SEARCHED_SAMPLES,
    choose_samples_per_shot,
    cut,
)
from tomo_daq.measurements.homodyne.calibration.reducer import PhaseMemory, Warn
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import calibrate
from tomo_daq_drivers.digitizer.run import DigitizerRun
from tomo_daq_drivers.digitizer.settings import DigitizerKWArgs, DigitizerSettings
from tomo_daq_drivers.parameters import find_parameter
from tomo_daq_drivers.source import Sink

__all__ = ["Deliver", "DigitizerKWArgs", "HomodyneDigitizer", "Traces", "Warn"]

Deliver = Callable[[Traces, Traces | None, float], bool]
"""Takes signal traces, the monitor's, and the seconds that they span. Returns whether it wants more."""
_WITHIN_CYCLE = (
    "the vacuum was recorded twice within one cycle of the phases, so different phases have different errors "
    "of scale. The intervals assume that those errors average out at every phase, and may be too narrow: "
    "make vacuum_interval longer than a cycle, or lower shots_per_block"
)


class HomodyneDigitizer(DigitizerSettings):
    """The base class of homodyne digitizers: it calibrates, and turns traces into phases and quadratures.

    A subclass defines `prepare_capture` and `capture_traces`, and adds the parameter `shots_per_block`.
    With stepped phases, a run of a given number of shots ends only after a whole cycle of `phases`.
    With `samples_per_shot`, each trace that it delivers is an unbroken record, and is cut into shots.

    Args:
        name: The QCoDeS name.
        kwargs: The shutters, the phase control and a stored calibration, as in `DigitizerKWArgs`.
    """

    _REQUIRED_HOOKS: ClassVar[Mapping[str, str]] = {
        "prepare_capture": "_prepare",
        "capture_traces": "_capture",
    }

    def __init__(self, name: str, **kwargs: Unpack[DigitizerKWArgs]) -> None:
        super().__init__(name, **kwargs)
        self._vacuum_requested = threading.Event()
        self._memories: WeakKeyDictionary[Sink, PhaseMemory] = WeakKeyDictionary()
        self._latest_memory: tuple[Sink, PhaseMemory] | None = None

    def prepare_capture(self, monitor: bool) -> None:
        """Set the device up, before a run or a calibration. A driver defines this.

        Switch channels on here and never in `capture_traces`: their number can change a device's sample rate
        or trigger delay, and the calibration's records must be taken exactly as the run's.

        Args:
            monitor: Whether the channel of the phase monitor is needed as well as the signal's.
        """
        raise NotImplementedError(f"{type(self).__name__} must define prepare_capture()")

    def capture_traces(self, deliver: Deliver, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        """Record one stretch of triggers without a gap, and deliver its traces. A driver defines this.

        Return when `deliver` returns False, `stop` is set or the device's memory is full. It is called again
        if more are needed. Raise `no_triggers_error()` after waiting `trigger_timeout` seconds in vain.

        Args:
            deliver: Call it with the signal's `Traces`, the monitor's or None, and the seconds they span.
            monitor: Whether to deliver the monitor's traces too. A calibration does not need them.
            warn: Call it with a code and a message to attach a warning to the run.
            stop: Set from another thread to end the acquisition.
        """
        raise NotImplementedError(f"{type(self).__name__} must define capture_traces()")

    def _prepare(self, monitor: bool) -> None:
        """The earlier name of `prepare_capture`. Drivers that override it keep working."""
        self.prepare_capture(monitor)

    def _capture(self, deliver: Deliver, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        """The earlier name of `capture_traces`. Drivers that override it keep working."""
        self.capture_traces(deliver, monitor, warn, stop)

    def calibrate(self, mode: str | ArrayLike = "auto") -> None:
        """Measure the temporal mode, the vacuum and, given an `lo_shutter`, the dark noise.

        `mode` is "auto" to find it in the signal, "boxcar:START:WIDTH" or "double-exponential:CENTRE:DECAY"
        in seconds after the trigger, or a weight for each sample. With `samples_per_shot` it describes one
        shot, and "auto" is a smooth window over that. The shutters are left open.

        Set `phase_mode`, `use_ramp`, `samples_per_shot` and `sideband` first: the records are taken and cut
        as those of a run will be.
        """
        with self._calibrating():
            shots, length, sideband = self.calibration_shots(), self.samples_per_shot(), self.sideband()
            if length == "auto":
                with self._blocked("signal_shutter", self._signal_shutter):
                    trial = self._record(SEARCHED_SAMPLES, 1)
                length = choose_samples_per_shot(trial, self._signal_record(SEARCHED_SAMPLES, 1), sideband)
            with self._blocked("signal_shutter", self._signal_shutter):
                vacuum = self._record(shots, length)
                dark = None
                if self._lo_shutter is not None:
                    with self._blocked("lo_shutter", self._lo_shutter):
                        dark = self._record(shots, length)
            searching = length is None and isinstance(mode, str) and mode == "auto"
            signal = self._signal_record(shots, None) if searching else None
            self._calibration = calibrate(
                vacuum, dark=dark, signal=signal, mode=mode, samples_per_shot=length, sideband=sideband
            )
        if self._calibration.processing:
            self.log.warning(
                "the digitizer applied %s to the calibration's traces: switch the channel's filter and "
                "interpolation off, and calibrate again",
                self._calibration.processing,
            )

    def calibrate_vacuum(self) -> None:
        """Measure the offset and shot-noise scale again. During a run, it follows the present block.

        The new record replaces the old one for all later shots. The two are not pooled.
        """
        self._lab_parameter("signal_shutter", self._signal_shutter)
        if self.acquiring:
            self._vacuum_requested.set()
        else:
            with self._calibrating():
                self._repeat_vacuum()

    def take_shots(self, sink: Sink, shots: int | None, stop: threading.Event) -> None:
        """Capture block after block, stepping the phase and measuring the vacuum again when that is due."""
        run = DigitizerRun(self, sink, shots, stop, self._phase_memory(sink))
        phases = self.phases() if self.phase_mode() == "stepped" else [None]
        stepped, monitored = phases[0] is not None, self._reads_monitor()
        interval = self.vacuum_interval() or math.inf
        if interval < math.inf:
            self._lab_parameter("signal_shutter", self._signal_shutter)
        vacuum_time = time.monotonic()
        # A run counts as a deliberate record of vacuum only if the signal is blocked from its start.
        blocked = self._signal_is_blocked()

        def vacuum_due() -> bool:
            return self._vacuum_requested.is_set() or time.monotonic() - vacuum_time > interval

        def deliver(signal: Traces, monitor: Traces | None, seconds: float) -> bool:
            nonlocal blocked
            blocked = blocked and self._signal_is_blocked()
            if blocked:
                signal = replace(signal, signal_blocked=True)
            block_is_open = run.add(signal, monitor, seconds)
            return block_is_open or (not stepped and not run.complete and not vacuum_due())

        blocks_since_vacuum = math.inf
        self._prepare(monitored)
        with run.sending_all():
            for step, phase in itertools.cycle(enumerate(phases)):
                if vacuum_due() and not stop.is_set():
                    self._repeat_vacuum(already_blocked=blocked)
                    self._prepare(monitored)
                    run.recalibrate(self.calibration)
                    if blocks_since_vacuum < len(phases):
                        sink.warn("vacuum_within_cycle", _WITHIN_CYCLE)
                    vacuum_time, blocks_since_vacuum = time.monotonic(), 0
                if stop.is_set() or (step == 0 and run.complete):
                    return
                if phase is not None:
                    self._move("phase_control", self._phase_control, float(phase))
                with run.block(phase):
                    self._capture(deliver, monitored, sink.warn, stop)
                blocks_since_vacuum += 1

    def no_triggers_error(self) -> InstrumentError:
        """Return the error that `capture_traces` raises when no triggers come within `trigger_timeout`."""
        hint = ". The device needs a trigger to start each unbroken record" if self.samples_per_shot() else ""
        return InstrumentError(
            f"no triggers, or too few, within {self.trigger_timeout():g} s: check the trigger's cable, "
            f"source and level, or raise trigger_timeout{hint}"
        )

    _no_triggers = no_triggers_error  # The name that earlier drivers call.

    def _reads_monitor(self) -> bool:
        return bool(self.phase_mode() == "scanned" or (self.phase_mode() == "recover" and self.use_ramp()))

    def _phase_memory(self, sink: Sink) -> PhaseMemory:
        """All that goes to one sink is one run, whose phases must share one orientation."""
        try:
            return self._memories.setdefault(sink, PhaseMemory())
        except TypeError:  # This sink cannot be a weak key, so only the latest such one is remembered.
            if self._latest_memory is None or self._latest_memory[0] is not sink:
                self._latest_memory = sink, PhaseMemory()
            return self._latest_memory[1]

    @contextmanager
    def _calibrating(self) -> Iterator[None]:
        self._claim(None)
        try:
            self._prepare(self._reads_monitor())
            yield
        except InputError as error:
            raise InstrumentError(f"{self.name} could not be calibrated: {error}") from None
        finally:
            self._busy.release()

    def _repeat_vacuum(self, already_blocked: bool = False) -> None:
        self._vacuum_requested.clear()
        calibration = self._calibration_in_use()
        with nullcontext() if already_blocked else self._blocked("signal_shutter", self._signal_shutter):
            vacuum = self._record(self.calibration_shots(), calibration.samples_per_shot)
        if not self._stop.is_set():
            try:
                self._calibration = calibration.with_vacuum(vacuum)
            except InputError as error:
                raise InstrumentError(f"the new vacuum record is unusable: {error}") from None

    def _signal_record(self, shots: int, samples_per_shot: int | None) -> list[Traces]:
        """Record the signal at all phases, since at any single phase it may look like vacuum."""
        if self.phase_mode() != "stepped":
            return self._record(shots, samples_per_shot)
        blocks = []
        for phase in self.phases():
            self._move("phase_control", self._phase_control, float(phase))
            blocks += self._record(math.ceil(shots / len(self.phases())), samples_per_shot)
        return blocks

    def _record(self, shots: int, samples_per_shot: int | None = None) -> list[Traces]:
        """Record enough traces for so many shots, and return them uncut."""
        blocks: list[Traces] = []

        def keep(signal: Traces, monitor: Traces | None, seconds: float) -> bool:
            nonlocal shots
            blocks.append(signal.copy())
            in_each = 1 if samples_per_shot is None else len(cut(signal.rows(slice(1)), samples_per_shot))
            shots -= in_each * len(signal)
            return shots > 0

        while shots > 0 and not self._stop.is_set():
            self._capture(keep, False, lambda _, message: self.log.warning("%s", message), self._stop)
        return blocks

    @contextmanager
    def _blocked(self, role: str, shutter: ParameterBase | str | None) -> Iterator[None]:
        self._move(role, shutter, False)
        try:
            yield
        finally:
            self._move(role, shutter, True)

    def _signal_is_blocked(self) -> bool:
        """Whether the signal's shutter was last set to closed. The shutter itself is not asked."""
        try:
            shutter = self._lab_parameter("signal_shutter", self._signal_shutter)
        except TomoError:  # A run with a stored calibration needs no shutter.
            return False
        is_open = shutter.cache.get(get_if_invalid=False)
        return is_open is not None and not is_open

    def _move(self, role: str, target: ParameterBase | str | None, value: bool | float) -> None:
        self._lab_parameter(role, target).set(value)
        time.sleep(self.settle_time())

    def _lab_parameter(self, role: str, target: ParameterBase | str | None) -> ParameterBase:
        """Looked up at each use, so that a station may load its instruments in any order."""
        if target is None:
            raise InstrumentError(f"this needs a {role}: give {self.name} that QCoDeS parameter or its name")
        return find_parameter(target)

"""Calibration procedures and runs, for any device that can deliver traces."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, TypeVar, Unpack
from weakref import WeakKeyDictionary

import numpy as np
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
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, calibrate
from tomo_daq_drivers.digitizer.run import DigitizerRun
from tomo_daq_drivers.digitizer.settings import DigitizerKWArgs, DigitizerSettings
from tomo_daq_drivers.parameters import find_parameter
from tomo_daq_drivers.source import Sink

__all__ = ["Deliver", "DigitizerKWArgs", "HomodyneDigitizer", "Traces", "Warn"]

Deliver = Callable[[Traces, Traces | None, float], bool]
"""Takes signal traces, the monitor's, and the seconds that they span. Returns whether it wants more."""
DeliverEach = Callable[[Sequence[Traces], Sequence[Traces | None], float], bool]
"""The same, with the traces and the monitor of each detector."""
_Result = TypeVar("_Result")
_Records = list[list[Traces]]
"""Blocks of traces for each detector."""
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
        self._memories: WeakKeyDictionary[Sink, list[PhaseMemory]] = WeakKeyDictionary()
        self._latest_memory: tuple[Sink, list[PhaseMemory]] | None = None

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

    def _capture_each(self, deliver: DeliverEach, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        """A driver that can have two detectors overrides this."""
        self._capture(
            lambda signal, second, seconds: deliver([signal], [second], seconds), monitor, warn, stop
        )

    def calibrate(self, mode: str | ArrayLike = "auto") -> None:
        """Measure the temporal mode, the vacuum and, given an `lo_shutter`, the dark noise.

        `mode` is "auto" to find it in the signal, "boxcar:START:WIDTH" or "double-exponential:CENTRE:DECAY"
        in seconds after the trigger, or a weight for each sample. With `samples_per_shot` it describes one
        shot, and "auto" is a smooth window over that. The shutters are left open. Two detectors take
        one `mode` for both or a pair, and each detector's `delay` is added to a mode that is given.

        Set `phase_mode`, `use_ramp`, `samples_per_shot` and `sideband` first: the records are taken and cut
        as those of a run will be.
        """
        modes = _for_each_detector(mode, len(self.detectors))
        with self._calibrating():
            shots, length, sideband = self.calibration_shots(), self.samples_per_shot(), self.sideband()
            absent: Sequence[list[Traces] | None] = [None] * len(modes)
            if length == "auto":
                with self._blocked("signal_shutter", self._signal_shutter):
                    trial = self._record(SEARCHED_SAMPLES, 1)
                light = self._signal_record(SEARCHED_SAMPLES, 1)
                length = max(self._for_each(lambda k: choose_samples_per_shot(trial[k], light[k], sideband)))
            with self._blocked("signal_shutter", self._signal_shutter):
                vacuum, dark = self._record(shots, length), absent
                if self._lo_shutter is not None:
                    with self._blocked("lo_shutter", self._lo_shutter):
                        dark = self._record(shots, length)
            searching = length is None and any(isinstance(each, str) and each == "auto" for each in modes)
            signal = self._signal_record(shots, None) if searching else absent
            calibrations = self._for_each(
                lambda k: calibrate(
                    vacuum[k],
                    dark=dark[k],
                    signal=signal[k],
                    mode=modes[k],
                    samples_per_shot=length,
                    sideband=sideband,
                    delay=self.detectors[k]._delay(),
                )
            )
            self._keep(calibrations)
        if processing := calibrations[0].processing:
            self.log.warning(
                "the digitizer applied %s to the calibration's traces: switch the channel's filter and "
                "interpolation off, and calibrate again",
                processing,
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
        memories = [self._phase_memory(sink, number) for number in range(len(self.detectors))]
        run = DigitizerRun(self, sink, shots, stop, memories)
        phases, monitored = self._phase_cycle(), self._reads_monitor()
        stepped = "stepped" in self._phase_modes()
        interval = self.vacuum_interval() or math.inf
        if interval < math.inf:
            self._lab_parameter("signal_shutter", self._signal_shutter)
        vacuum_time = time.monotonic()
        # A run counts as a deliberate record of vacuum only if the signal is blocked from its start.
        blocked = self._signal_is_blocked()

        def vacuum_due() -> bool:
            return self._vacuum_requested.is_set() or time.monotonic() - vacuum_time > interval

        def deliver(signals: Sequence[Traces], monitors: Sequence[Traces | None], seconds: float) -> bool:
            nonlocal blocked
            blocked = blocked and self._signal_is_blocked()
            if blocked:
                signals = [replace(signal, signal_blocked=True) for signal in signals]
            block_is_open = run.add(signals, monitors, seconds)
            return block_is_open or (not stepped and not run.complete and not vacuum_due())

        blocks_since_vacuum = math.inf
        self._prepare(monitored)
        with run.sending_all():
            for step, phase in itertools.cycle(enumerate(phases)):
                if vacuum_due() and not stop.is_set():
                    self._repeat_vacuum(already_blocked=blocked)
                    self._prepare(monitored)
                    run.recalibrate(self._calibrations_in_use())
                    if blocks_since_vacuum < len(phases):
                        sink.warn("vacuum_within_cycle", _WITHIN_CYCLE)
                    vacuum_time, blocks_since_vacuum = time.monotonic(), 0
                if stop.is_set() or (step == 0 and run.complete):
                    return
                self._lock_phases(phase)
                with run.block(phase):
                    self._capture_each(deliver, monitored, sink.warn, stop)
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
        modes = self._phase_modes()
        return bool("scanned" in modes or ("recover" in modes and self.use_ramp()))

    def _phase_cycle(self) -> list[tuple[float | None, ...]]:
        """Every combination of the detectors' locked phases. None stands for a phase that is not locked."""
        each = zip(self.detectors, self._phase_modes(), strict=True)
        return list(itertools.product(*(one.phases() if mode == "stepped" else [None] for one, mode in each)))

    def _lock_phases(self, phases: Sequence[float | None]) -> None:
        for detector, phase in zip(self.detectors, phases, strict=True):
            if phase is not None:
                role = "phase_control" if detector is self else f"phase_control for {detector.short_name}"
                self._move(role, detector._phase_control, float(phase))

    def _phase_memory(self, sink: Sink, detector: int = 0) -> PhaseMemory:
        """All that goes to one sink is one run, whose phases must share one orientation."""
        new = [PhaseMemory() for _ in self.detectors]
        try:
            return self._memories.setdefault(sink, new)[detector]
        except TypeError:  # This sink cannot be a weak key, so only the latest such one is remembered.
            if self._latest_memory is None or self._latest_memory[0] is not sink:
                self._latest_memory = sink, new
            return self._latest_memory[1][detector]

    def _for_each(self, work: Callable[[int], _Result]) -> list[_Result]:
        """The result of `work` for each detector's number. An error says which of two it concerns."""
        results = []
        for number, detector in enumerate(self.detectors):
            try:
                results.append(work(number))
            except InputError as error:
                raise InputError(f"{detector._message_prefix()}{error}") from None
        return results

    def _keep(self, calibrations: Sequence[HomodyneCalibration]) -> None:
        for detector, calibration in zip(self.detectors, calibrations, strict=True):
            detector._calibration = calibration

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
        calibrations = self._calibrations_in_use()
        with nullcontext() if already_blocked else self._blocked("signal_shutter", self._signal_shutter):
            vacuum = self._record(self.calibration_shots(), calibrations[0].samples_per_shot)
        if not self._stop.is_set():
            try:
                self._keep(self._for_each(lambda k: calibrations[k].with_vacuum(vacuum[k])))
            except InputError as error:
                raise InstrumentError(f"the new vacuum record is unusable: {error}") from None

    def _signal_record(self, shots: int, samples_per_shot: int | None) -> _Records:
        """Record the signal at all phases, since at any single phase it may look like vacuum."""
        cycle, parts = self._phase_cycle(), []
        for phases in cycle:
            self._lock_phases(phases)
            parts.append(self._record(math.ceil(shots / len(cycle)), samples_per_shot))
        return [list(itertools.chain(*of_detector)) for of_detector in zip(*parts, strict=True)]

    def _record(self, shots: int, samples_per_shot: int | None = None) -> _Records:
        """Record enough traces for so many shots, and return them uncut."""
        records: _Records = [[] for _ in self.detectors]

        def keep(signals: Sequence[Traces], monitors: Sequence[Traces | None], seconds: float) -> bool:
            nonlocal shots
            for blocks, signal in zip(records, signals, strict=True):
                blocks.append(signal.copy())
            in_each = 1 if samples_per_shot is None else len(cut(signal.rows(slice(1)), samples_per_shot))
            shots -= in_each * len(signal)
            return shots > 0

        while shots > 0 and not self._stop.is_set():
            self._capture_each(keep, False, lambda _, message: self.log.warning("%s", message), self._stop)
        return records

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


def _for_each_detector(mode: Any, detectors: int) -> list[Any]:
    """A pair of temporal modes holds two names or arrays, whereas the weights of one mode are numbers."""
    is_sequence = isinstance(mode, list | tuple) or np.ndim(mode) == 2
    if detectors == 2 and is_sequence and len(mode) == 2 and not isinstance(mode[0], Real):
        return list(mode)
    return [mode] * detectors

"""The driver that turns any function of traces into a homodyne digitizer."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from qcodes import validators
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter, ParameterBase

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers.digitizer.base import Deliver, DeliverEach, HomodyneDigitizer, Traces, Warn
from tomo_daq_drivers.digitizer.settings import CalibrationFiles
from tomo_daq_drivers.generic.caller import Caller, StoppedError
from tomo_daq_drivers.generic.controls import MANUAL, Control, as_pair, as_parameter, as_shutter
from tomo_daq_drivers.generic.returned import FreshnessCheck, ReturnedTraces, checked_traces
from tomo_daq_drivers.parameters import find_parameter
from tomo_daq_drivers.source import Sink

Range = float | Sequence[float] | None

_SAMPLE_RATES = (1e-3, 1e13)
_RAIL_MARGIN = 0.005
"""A sample within this share of the range from a limit is clipped: 8 bits end 0.4% below the upper one."""
_LONG_VECTOR = 10_000
"""A shorter vector may well be the record of one trigger, so it is not cut into shots unasked."""
_RETRY_SECONDS = 0.005
"""The pause after a call that returned no records."""


class GenericHomodyne(HomodyneDigitizer):
    """A homodyne digitizer made from any function or QCoDeS parameter that returns traces.

    Args:
        name: The QCoDeS name.
        traces: A function of no arguments, a QCoDeS parameter or its name. Each call takes new traces and
            returns their volts: (records, samples); or (channels, records, samples), with the monitor last;
            or one unbroken record as a vector. It is called from another thread, one call at a time.
        sample_rate: Samples a second. Times in a temporal mode count from a record's first sample.
        detectors: 1, or 2 for two modes of light. The first two channels are then the detectors, and any
            monitors follow. Each has its own efficiency, phases, ranges, calibration and `delay`, in the
            submodules `detector0` and `detector1`. The shutters and `phase_control` may be pairs.
        signal_shutter: A QCoDeS parameter, its name or a function, which takes True to open the signal beam
            and False to block it. With "manual", a calibration asks you to block the beam by hand.
        lo_shutter: The same for the local oscillator. It is needed only to measure the dark noise.
        phase_control: A parameter, its name or a function that takes the locked phase in radians.
        input_range: The (lowest, highest) volts that the detector's channel can record, or one number for
            plus and minus that. It enables the clipping check.
        monitor_range: The same for the monitor's channel.
        calibration: A file from `save_calibration` or `tomo-daq calibrate`.

    Raises:
        InputError: `traces` cannot be called, or the sample rate, a range or `detectors` is not valid.

    Example:
        `GenericHomodyne("scope", read_traces, sample_rate=500e6, signal_shutter="manual").calibrate()`
    """

    input_range: Parameter
    monitor_range: Parameter

    def __init__(
        self,
        name: str,
        traces: Callable[[], ArrayLike] | ParameterBase | str,
        *,
        sample_rate: float,
        detectors: int = 1,
        signal_shutter: Control | Sequence[Control] = None,
        lo_shutter: Control | Sequence[Control] = None,
        phase_control: Control | Sequence[Control] = None,
        input_range: Range = None,
        monitor_range: Range = None,
        calibration: CalibrationFiles | None = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if not (callable(traces) or isinstance(traces, str)):
            raise InputError(
                "`traces` must be a function, a QCoDeS parameter or its name, not a value of type "
                f"{type(traces).__name__}: pass the function itself, without calling it"
            )
        # Checked first, since an instrument that fails halfway through being made keeps its name taken.
        sample_rate = _hertz(sample_rate)
        _Range().validate(input_range, "`input_range`")
        _Range().validate(monitor_range, "`monitor_range`")
        if detectors not in (1, 2):
            raise InputError(f"`detectors` must be 1 or 2, not {detectors!r:.60}")
        self._detector_count = detectors = int(detectors)
        phase_controls = as_pair("phase_control", phase_control, detectors)
        self._traces, self._freshness = traces, [FreshnessCheck() for _ in range(detectors)]
        self._caller = Caller(
            "`traces`",
            if_late="check the trigger's cable, source and level, or raise trigger_timeout",
            if_stuck="give the device a trigger, or reset it",
        )
        self._has_shutter, self._by_hand = signal_shutter is not None, signal_shutter == MANUAL
        self._layout: str | None = None
        """That of the first traces since the latest calibration."""
        super().__init__(
            name,
            signal_shutter=as_shutter("signal_shutter", signal_shutter, detectors),
            lo_shutter=as_shutter("lo_shutter", lo_shutter, detectors),
            calibration=cast(Any, calibration),  # Only this driver can take a file for each detector.
            **kwargs,
        )
        self.sample_rate: Parameter = self.add_setting(
            "sample_rate", sample_rate, validators.Numbers(*_SAMPLE_RATES), "Hz"
        )
        """What the digitizer is set to. Changing it here does not change the digitizer."""
        for detector, control in zip(self.detectors, phase_controls, strict=True):
            detector._phase_control = as_parameter("phase_control", control)
            detector.add_setting("input_range", input_range, _Range(), "V")
            detector.add_setting("monitor_range", monitor_range, _Range(), "V")
        self.shots_per_block = self.add_setting("shots_per_block", 1000, validators.Ints(1, 1_000_000))
        """Calls that return fewer triggers are joined to blocks of this many, unless that breaks a scan."""

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "tomo-daq", "model": "GenericHomodyne", "serial": None, "firmware": None}

    def calibrate(self, mode: str | ArrayLike = "auto") -> None:
        """Calibrate as `HomodyneDigitizer.calibrate` does, and accept a new record length from now on.

        If `traces` returns a long vector and neither `mode` nor `samples_per_shot` is given, the latter is
        set to "auto".
        """
        self._require_idle("calibrate")
        if not self._has_shutter:
            raise InstrumentError(
                f"a calibration must block the signal beam: give {self.name} a `signal_shutter`, or "
                f'`signal_shutter="{MANUAL}"` to be asked to block the beam by hand'
            )
        earlier, self._layout = self._layout, None
        try:
            if self.samples_per_shot() is None and isinstance(mode, str) and mode == "auto":
                # This also shows a fault of the function before anybody is asked to block a beam.
                trial = self._read(threading.Event())
                if trial.unbroken and trial.volts.shape[2] >= _LONG_VECTOR:
                    self.samples_per_shot("auto")
                self._require_cut(trial)
            super().calibrate(mode)
        except BaseException:
            self._layout = earlier
            raise

    def load_calibration(self, path: CalibrationFiles) -> None:
        """Use the calibration in a file, and accept a new record length from now on."""
        super().load_calibration(path)
        self._layout = None

    def calibrate_vacuum(self) -> None:
        """Measure the offset and shot-noise scale again. With a manual shutter, only between runs."""
        if self._by_hand:
            self._require_idle("block the beam by hand")
        super().calibrate_vacuum()

    def take_shots(self, sink: Sink, shots: int | None, stop: threading.Event) -> None:
        """Call `traces` again and again, and send the shots to `sink`."""
        if self._by_hand and self.vacuum_interval():
            raise InstrumentError(
                "vacuum_interval needs a motorised `signal_shutter`: set it to 0, and call "
                "calibrate_vacuum() between runs"
            )
        super().take_shots(sink, shots, stop)

    def prepare_capture(self, monitor: bool) -> None:
        """Do nothing: the lab has set its digitizer up."""

    def capture_traces(self, deliver: Deliver, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        """Deliver the traces of one call, or of several short ones, also if a later call fails."""
        self._call_traces(
            lambda signals, monitors, seconds: deliver(signals[0], monitors[0], seconds), monitor, stop
        )

    def _capture_each(self, deliver: DeliverEach, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        if len(self.detectors) == 1:
            super()._capture_each(deliver, monitor, warn, stop)
        else:
            self._call_traces(deliver, monitor, stop)

    def _call_traces(self, deliver: DeliverEach, monitor: bool, stop: threading.Event) -> None:
        monitored = [monitor and mode in ("scanned", "recover") for mode in self._phase_modes()]
        calls: list[NDArray[Any]] = []
        records, times = 0, [time.perf_counter()]
        try:
            with suppress(StoppedError):
                while not stop.is_set() and self._has_room(len(calls), records):
                    returned = self._read(stop)
                    self._require_cut(returned)
                    if len(returned.volts) < len(monitored) + sum(monitored):
                        raise self._no_monitor_error(len(returned.volts))
                    calls.append(returned.volts)
                    records += returned.volts.shape[1]
                    times.append(time.perf_counter())
        finally:
            if calls:
                volts = calls[0] if len(calls) == 1 else np.concatenate(calls, axis=1)
                # With one trigger in each call, the clock tells roughly when it came.
                stamps = np.subtract(times[1:], times[1]) if len(calls) == records else None
                signals, monitors = [], []
                for number, detector in enumerate(self.detectors):
                    signals.append(self._channel(volts[number], detector.input_range(), stamps))
                    # If there are two monitors each detector has its own. A single one is the scanned one's.
                    second = volts[min(len(monitored) + number, len(volts) - 1)]
                    monitors.append(
                        self._channel(second, detector.monitor_range(), stamps) if monitored[number] else None
                    )
                deliver(signals, monitors, times[-1] - times[0])

    def _has_room(self, calls: int, records: int) -> bool:
        """Whether another call joins a block of so many calls and records.

        A scan goes on between calls, so each call is a stretch of its own. Only single triggers are joined
        regardless, since they are evenly spread in time like those of one long call.
        """
        if not calls:
            return True
        if self.samples_per_shot() is not None:
            return False
        has_gaps = bool({"scanned", "recover"} & set(self._phase_modes())) and records > calls
        return not has_gaps and records < self.shots_per_block()

    def _read(self, stop: threading.Event) -> ReturnedTraces:
        """Call `traces` until it gives some records, and check them."""
        function = find_parameter(self._traces) if isinstance(self._traces, str) else self._traces
        timeout, began = self.trigger_timeout(), time.monotonic()
        while True:
            called = self._caller.call(function, timeout, stop)
            returned = checked_traces(called, self._layout is None, len(self.detectors))
            if returned.volts.size:
                break
            if stop.wait(_RETRY_SECONDS):
                raise StoppedError
            if time.monotonic() - began > timeout:
                raise self.no_triggers_error()
        if self._layout not in (None, returned.layout):
            raise InstrumentError(
                f"`traces` returned {returned.layout}, but earlier {self._layout}. The sample rate or the "
                "record length may have changed: restore the digitizer's settings, or calibrate again"
            )
        for detector, freshness, volts in zip(self.detectors, self._freshness, returned.volts, strict=False):
            try:
                freshness.check(volts)
            except InstrumentError as error:
                raise InstrumentError(f"{detector._message_prefix()}{error}") from None
        self._layout = returned.layout
        return returned

    def _require_cut(self, returned: ReturnedTraces) -> None:
        if returned.unbroken and self.samples_per_shot() is None:
            raise InstrumentError(
                f"`traces` returned a vector of {returned.volts.shape[2]} samples. If that is an unbroken "
                'record of continuous light, set `samples_per_shot` to a number or "auto", and calibrate. '
                "If it is the record of one trigger, return it with the shape (1, samples)"
            )

    def _no_monitor_error(self, channels: int) -> InstrumentError:
        if len(self.detectors) == 2:
            return InstrumentError(
                f'`traces` returned {channels} channels, but each detector whose `phase_mode` is "scanned" '
                'needs a monitor after the two detectors. Set it to "stepped" for a locked phase'
            )
        if self.phase_mode() == "recover":
            return InstrumentError("`use_ramp` needs a second channel, but `traces` returned only one")
        return InstrumentError(
            'the phase mode "scanned" needs the monitor as a second channel, but `traces` returned only one. '
            'Without a monitor, set `phase_mode` to "recover" for a scan, "stepped" for a lock, or "random"'
        )

    def _channel(self, volts: NDArray[Any], limits: Range, times: NDArray[np.float64] | None) -> Traces:
        rails: tuple[float, float] | None = None
        if limits is not None:
            low, high = _ends(limits)
            rails = low + _RAIL_MARGIN * (high - low), high - _RAIL_MARGIN * (high - low)
        elif volts.dtype.kind in "iu" and volts.dtype.itemsize <= 2:
            rails = np.iinfo(volts.dtype).min, np.iinfo(volts.dtype).max
        interval, starts = 1 / self.sample_rate(), np.zeros(len(volts))
        return Traces(volts, gain=1.0, zero=0.0, rails=rails, interval=interval, starts=starts, times=times)


def _hertz(sample_rate: Any) -> float:
    """YAML reads 500e6 as text, so that is accepted too."""
    with suppress(TypeError, ValueError):
        if _SAMPLE_RATES[0] <= float(sample_rate) <= _SAMPLE_RATES[1]:
            return float(sample_rate)
    raise InputError(f"`sample_rate` must be a positive number of samples a second, not {sample_rate!r:.60}")


def _ends(limits: Any) -> tuple[float, float]:
    low, high = (-limits, limits) if np.ndim(limits) == 0 else limits
    return low, high


class _Range(validators.Validator[Any]):
    """None, a positive number, or a rising pair of numbers."""

    def validate(self, value: Any, context: str = "") -> None:
        if value is None:
            return
        with suppress(TypeError, ValueError):
            low, high = _ends(value)
            if -math.inf < low < high < math.inf:
                return
        raise InputError(
            f"{context} must be (lowest, highest) in volts, or one positive number, not {value!r:.60}"
        )

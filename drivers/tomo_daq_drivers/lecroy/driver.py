"""A LeCroy oscilloscope as a homodyne digitizer."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Unpack

from qcodes import validators
from qcodes.parameters import Parameter

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.homodyne.calibration.reducer import Warn
from tomo_daq_drivers.digitizer.base import Deliver, HomodyneDigitizer
from tomo_daq_drivers.digitizer.settings import DigitizerKWArgs
from tomo_daq_drivers.lecroy.session import Session
from tomo_daq_drivers.lecroy.vicp import PORT, VicpLink
from tomo_daq_drivers.lecroy.visa import VisaLink

_CHANNELS = tuple(f"C{number}" for number in range(1, 9))
_HORIZONTAL = "app.Acquisition.Horizontal"
_NEW_DATA, _SEGMENT_TAKEN = 1, 16
_POLL_SECONDS = 0.005


class LeCroyHomodyne(HomodyneDigitizer):
    """A Teledyne LeCroy X-Stream or MAUI oscilloscope in sequence mode: a segment for each trigger.

    It has not run on a real instrument. Its waveform reader is checked against files from real oscilloscopes;
    its commands follow the manuals and are checked against our simulator, which `pyvicp` can also drive.

    Connecting leaves the scales, timebase and trigger as they are on the front panel.

    Args:
        address: A host name or IP address for VICP, or a VISA resource (with `::`) for VXI-11 or USB.
        signal_channel: The homodyne detector's input.
        monitor_channel: The interference monitor's input, read only while the phase is scanned.
        timeout: Seconds to wait for a reply.
        visalib: PyVISA's backend, such as "@py".
    """

    def __init__(
        self,
        name: str,
        address: str,
        port: int = PORT,
        *,
        signal_channel: str = "C1",
        monitor_channel: str = "C2",
        timeout: float = 10.0,
        visalib: str = "",
        **kwargs: Unpack[DigitizerKWArgs],
    ) -> None:
        if signal_channel == monitor_channel or not {signal_channel, monitor_channel} <= set(_CHANNELS):
            raise InputError("signal_channel and monitor_channel must be two different ones of C1 to C8")
        super().__init__(name, **kwargs)
        self._channels = signal_channel, monitor_channel
        self._last_stamp = ""
        is_visa = address.upper().startswith(("TCPIP", "USB", "GPIB", "VICP")) and "::" in address
        self._session = Session(
            partial(VisaLink, address, visalib, timeout)
            if is_visa
            else partial(VicpLink, address, port, timeout)
        )
        try:
            self._identity = self._session.ask("*IDN?").split(",")
            if "LECROY" not in self._identity[0].upper():
                raise InstrumentError(f"{address} is not a LeCroy oscilloscope: it is {self._identity!r:.80}")
        except InstrumentError:
            self.close()
            raise

        volts, scale = validators.Numbers(-1e3, 1e3), validators.Numbers(1e-4, 1e3)
        couplings = validators.Enum("D50", "D1M", "A1M")
        self.signal_scale: Parameter = self._number("signal_scale", f"{signal_channel}:VDIV", "V/div", scale)
        self.signal_offset: Parameter = self._number(
            "signal_offset", f"{signal_channel}:OFST", "V", volts, 1e-3
        )
        self.signal_coupling: Parameter = self._word("signal_coupling", f"{signal_channel}:CPL", couplings)
        """D50 is DC at 50 ohm; D1M and A1M are DC and AC at 1 Mohm."""
        self.monitor_scale: Parameter = self._number(
            "monitor_scale", f"{monitor_channel}:VDIV", "V/div", scale
        )
        self.monitor_offset: Parameter = self._number(
            "monitor_offset", f"{monitor_channel}:OFST", "V", volts, 1e-3
        )
        self.monitor_coupling: Parameter = self._word("monitor_coupling", f"{monitor_channel}:CPL", couplings)
        self.timebase: Parameter = self._number("timebase", "TDIV", "s/div", validators.Numbers(1e-12, 1))
        """A segment is ten divisions long."""
        self.trigger_delay: Parameter = self._number(
            "trigger_delay", "TRDL", "s", validators.Numbers(-1, 1), 1e-9
        )
        """The trigger's position from the middle of the segment: negative records later."""
        self.sample_rate: Parameter = self._scope_setting(
            "sample_rate",
            lambda: self._session.ask_number(f"VBS? 'return={_HORIZONTAL}.SamplingRate'"),
            f"VBS '{_HORIZONTAL}.Maximize=\"FixedSampleRate\"';VBS '{_HORIZONTAL}.SampleRate={{}}'".format,
            unit="S/s",
            vals=validators.Numbers(1, 1e12),
        )
        self.trigger_source: Parameter = self._scope_setting(
            "trigger_source",
            self._trigger_source,
            "TRSE EDGE,SR,{},HT,OFF".format,
            vals=validators.Enum("EX", *_CHANNELS),
        )
        """Setting it selects an edge trigger. EX is the external input."""
        self.trigger_level: Parameter = self._number("trigger_level", "{source}:TRLV", "V", volts, 1e-2)
        self.trigger_slope: Parameter = self._word(
            "trigger_slope", "{source}:TRSL", validators.Enum("POS", "NEG")
        )
        self.shots_per_block = self._scope_setting(
            "shots_per_block",
            lambda: int(self._session.ask_number("SEQ?", index=1)),
            "SEQ ON,{}".format,
            vals=validators.Ints(2, 1_000_000),
        )
        self.sample_bits: Parameter = self.add_setting("sample_bits", 16, validators.Enum(8, 16))
        """Bits sent for each sample. On an 8-bit oscilloscope, 8 halves the read-out and loses nothing."""

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        fields = [*self._identity, None, None, None]
        return dict(zip(("vendor", "model", "serial", "firmware"), fields, strict=False))

    def ask_raw(self, cmd: str) -> str:
        """Send a query and return the reply. Raises `InstrumentError` during an acquisition."""
        self._require_idle("send a query")
        return self._session.ask(cmd)

    def write_raw(self, cmd: str) -> None:
        """Send a command. Raises `InstrumentError` during an acquisition."""
        self._require_idle("send a command")
        self._session.write(cmd)

    def close(self) -> None:
        """Stop acquiring, and disconnect from the oscilloscope."""
        session = self.__dict__.get("_session")
        super().close()
        if session is not None:
            session.close()

    def prepare_capture(self, monitor: bool) -> None:
        """Set the oscilloscope up for sequences, with or without the monitor's channel."""
        segments = max(2, int(self._session.ask_number("SEQ?", index=1)))
        width = "WORD" if self.sample_bits() == 16 else "BYTE"
        traces = ";".join(f"{channel}:TRA ON" for channel in self._channels[: 1 + monitor])
        self._session.write(f"TRMD STOP;CFMT DEF9,{width},BIN;{traces};SEQ ON,{segments}")
        # A new timebase or a second channel can change the count, to fit the memory.
        self.shots_per_block.cache.set(int(self._session.ask_number("SEQ?", index=1)))

    def capture_traces(self, deliver: Deliver, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        """Record one sequence, read it out, and pass it to `deliver`."""
        wanted, timeout = self.shots_per_block.cache(), self.trigger_timeout()
        taken = self._take_sequence(timeout, stop)
        signal = self._session.waveform(self._channels[0]) if taken else None
        # A sequence without triggers leaves the previous one on the screen.
        if signal is None or signal.stamp == self._last_stamp:
            if stop.is_set():
                return
            raise self.no_triggers_error()
        self._last_stamp = signal.stamp
        # Showing the monitor's channel can halve the rate, and a snapshot during a run answers from memory.
        # The interval is stored in single precision, hence the rounding.
        self.sample_rate.cache.set(float(f"{1 / signal.interval:.6g}"))
        fringe = self._session.waveform(self._channels[1]) if monitor else None
        if len(signal) < wanted and not stop.is_set():
            warn(
                "short_sequence",
                f"a sequence ended after {len(signal)} of {wanted} segments, which are kept: if the triggers "
                f"are slow, raise trigger_timeout ({timeout:g} s) or lower shots_per_block",
            )
        span = 0.0 if signal.times is None else float(signal.times[-1])
        deliver(signal, fringe, span * len(signal) / max(1, len(signal) - 1))

    def _take_sequence(self, timeout: float, stop: threading.Event) -> bool:
        """Arm, and poll rather than WAIT so that `stop` is heard. Returns whether any segment was taken."""
        session = self._session
        session.ask("INR?")
        session.write("TRMD SINGLE")
        deadline = time.monotonic() + timeout
        events = 0
        try:
            while time.monotonic() < deadline and not stop.wait(_POLL_SECONDS):
                events |= int(session.ask_number("INR?"))
                if events & _NEW_DATA and session.ask("TRMD?") == "STOP":
                    return True
        except KeyboardInterrupt:
            with suppress(InstrumentError):
                session.write("TRMD STOP")
            raise
        # `write` is avoided here, because it would clear the event register.
        events |= int(session.ask_number("TRMD STOP;INR?"))
        return bool(events & (_NEW_DATA | _SEGMENT_TAKEN))

    def _trigger_source(self) -> str:
        fields = self._session.ask("TRSE?").split(",")
        if len(fields) < 3 or not fields[2].isalnum():
            raise InstrumentError(f"the oscilloscope's trigger, {','.join(fields)!r:.80}, has no one source")
        return fields[2]

    def _path(self, header: str) -> str:
        return header.format(source=self._trigger_source()) if "{" in header else header

    def _number(
        self, name: str, header: str, unit: str, vals: validators.Numbers, resolution: float = 0.0
    ) -> Parameter:
        return self._scope_setting(
            name,
            lambda: self._session.ask_number(f"{self._path(header)}?"),
            lambda value: f"{self._path(header)} {value:.9G}",
            resolution,
            unit=unit,
            vals=vals,
        )

    def _word(self, name: str, header: str, vals: validators.Enum) -> Parameter:
        return self._scope_setting(
            name,
            lambda: self._session.ask(f"{self._path(header)}?"),
            lambda value: f"{self._path(header)} {value}",
            vals=vals,
        )

    def _scope_setting(
        self,
        name: str,
        read: Callable[[], Any],
        command: Callable[[Any], str],
        resolution: float = 0.0,
        **details: Any,
    ) -> Parameter:
        """A parameter that is read back after setting, and answers from memory during an acquisition."""

        def get() -> Any:
            return parameter.cache.get(get_if_invalid=False) if self.acquiring else read()

        def set_(value: Any) -> None:
            self._require_idle(f"set {name}")
            self._session.write(command(value))
            actual = read()
            rounded = isinstance(actual, float) and math.isclose(
                actual, value, rel_tol=0.01, abs_tol=resolution
            )
            if actual != value and not rounded:
                parameter.cache.set(actual)
                raise InstrumentError(f"the oscilloscope did not accept {name} = {value}: it is {actual}")

        parameter: Parameter = self.add_parameter(name, get_cmd=get, set_cmd=set_, **details)
        return parameter

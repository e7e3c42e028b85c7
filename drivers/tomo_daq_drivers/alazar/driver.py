"""An AlazarTech ATS9360 as a homodyne digitizer."""

import threading
import time
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes import validators
from qcodes.instrument import Instrument
from qcodes.instrument_drivers.AlazarTech.ats_api import AlazarATSAPI
from qcodes.parameters import Parameter

from tomo_daq.errors import InputError, InstrumentError, TomoError
from tomo_daq.measurements.homodyne.calibration.reducer import Warn
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq_drivers.alazar.card import UNDEFINED, StreamingCard
from tomo_daq_drivers.digitizer.base import Deliver, HomodyneDigitizer
from tomo_daq_drivers.digitizer.settings import DigitizerKWArgs

MAX_BUFFER_BYTES = 64 << 20
_RANGE_VOLTS = 0.4
_FULL_SCALE = 4095 << 4
"""The 12-bit code is in the top bits of each word."""
_ONE_INPUT_DELAY_STEP = 16
"""The trigger delay moves in steps of this many samples with one input on, and of half as many with both."""


class AlazarHomodyne(HomodyneDigitizer):
    """An ATS9360 that streams a record for each trigger: the detector on input A, the monitor on B.

    Experimental: it has not run on a real card. It is checked against QCoDeS's driver on our simulated card,
    whose buffer layout and errors follow that driver and the vendor's examples.

    The card records no trigger times, so the trigger's position within a sample is not corrected, and a
    scanned phase takes the triggers as evenly spread. Coupling and the like are set on `card`.

    Args:
        api: In place of the vendor's library: an object, or its name, such as "bench.api".
        dll_path: The vendor's library, if it is not in its usual place on Windows.
    """

    def __init__(
        self,
        name: str,
        *,
        api: AlazarATSAPI | str | None = None,
        dll_path: str | None = None,
        system_id: int = 1,
        board_id: int = 1,
        **kwargs: Unpack[DigitizerKWArgs],
    ) -> None:
        options: dict[str, Any] = {"dll_path": dll_path} if dll_path else {}
        options["api"] = _find_api(api) if isinstance(api, str) else api
        super().__init__(name, **kwargs)
        try:
            self.card = StreamingCard(f"{name}_card", system_id=system_id, board_id=board_id, **options)
        except Exception as error:  # noqa: BLE001 - QCoDeS raises a bare Exception for a missing card
            self.close()
            raise InstrumentError(f"cannot open the ATS9360: {error}") from None
        self._identity = {key: str(value) for key, value in self.card.get_idn().items()}
        self.card.trigger_source2("DISABLE")
        self._interval = 0.0
        """Seconds between samples, as `prepare_capture` last set the card."""

        rates = [rate for rate in self.card.sample_rate.val_mapping or () if isinstance(rate, int)]
        ints = validators.Ints
        self.sample_rate: Parameter = self.add_setting("sample_rate", 10**9, validators.Enum(*rates), "S/s")
        """The sample rate when the clock is the internal one."""
        self.clock_source: Parameter = self._card_setting(self.card.clock_source)
        """INTERNAL_CLOCK, FAST_EXTERNAL_CLOCK (a sample for each cycle) or EXTERNAL_CLOCK_10MHz_REF."""
        self.external_sample_rate: Parameter = self._card_setting(
            self.card.external_sample_rate,
            vals=validators.MultiType(validators.Numbers(300e6, 1.8e9), validators.Enum(UNDEFINED)),
            set_parser=lambda rate: rate if rate == UNDEFINED else round(rate),
        )
        """The external clock's frequency, which the card cannot measure, or the rate to make from 10 MHz."""
        self.samples_per_record: Parameter = self.add_setting(
            "samples_per_record", 256, validators.Multiples(128, min_value=256)
        )
        self.trigger_delay: Parameter = self.add_setting(
            "trigger_delay", 0, validators.Multiples(8, min_value=0), "samples"
        )
        """The time from the trigger to the record's first sample."""
        self.trigger_level: Parameter = self.add_setting(
            "trigger_level", 0.5, validators.Numbers(-2.5, 2.5), "V"
        )
        """The threshold at the external trigger input."""
        self.trigger_slope: Parameter = self.add_setting(
            "trigger_slope", "POS", validators.Enum("POS", "NEG")
        )
        self.records_per_buffer: Parameter = self.add_setting("records_per_buffer", 2048, ints(1))
        self.buffers: Parameter = self.add_setting("buffers", 64, ints(2, 1024))
        """How many buffers the card may fill before the host must have caught up."""
        self.shots_per_block = self.add_setting("shots_per_block", 16_384, ints(1, 1 << 22))

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {key: self._identity[key] for key in ("vendor", "model", "serial", "firmware")}

    def close(self) -> None:
        """Stop acquiring, and release the card."""
        card = self.__dict__.get("card")
        super().close()
        if card is not None:
            card.close()

    def _card_setting(self, setting: Parameter, **details: Any) -> Parameter:
        """One of the card's own parameters, refused during an acquisition like the other settings."""

        def set_(value: Any) -> None:
            self._require_idle(f"set {setting.name}")
            setting(value)

        return self.add_parameter(setting.name, unit=setting.unit, get_cmd=setting, set_cmd=set_, **details)

    def prepare_capture(self, monitor: bool) -> None:
        """Send the settings to the card."""
        size = 4 * self.samples_per_record() * self.records_per_buffer()
        if size > MAX_BUFFER_BYTES or size * self.buffers() > 64 * MAX_BUFFER_BYTES:
            raise InstrumentError(
                f"{self.buffers()} buffers of {size >> 20} MB are too large (at most 64 MB each and 4 GB in "
                "all): lower records_per_buffer, samples_per_record or buffers"
            )
        card = self.card
        try:
            card.trigger_delay(self.trigger_delay())
            card.trigger_level1(round(128 + 127 * self.trigger_level() / 2.5))
            card.trigger_slope1(f"TRIG_SLOPE_{'POSITIVE' if self.trigger_slope() == 'POS' else 'NEGATIVE'}")
            self._interval = card.sync_with_clock(int(self.sample_rate()))
            # Without it, a trigger that comes during a record corrupts the data.
            card.trigger_holdoff(True)
        except RuntimeError as error:
            raise InstrumentError(f"the card refused its settings: {error}") from None
        needs_both = monitor or self.trigger_delay() % _ONE_INPUT_DELAY_STEP
        card.channel_selection("AB" if needs_both else "A")
        card.mode("NPT")
        card.samples_per_record(self.samples_per_record())
        card.records_per_buffer(self.records_per_buffer())
        card.allocated_buffers(self.buffers())
        card.buffer_timeout(round(1000 * self.trigger_timeout()))

    def capture_traces(self, deliver: Deliver, monitor: bool, warn: Warn, stop: threading.Event) -> None:
        """Stream the card's buffers to `deliver` until it wants no more, or `stop` is set."""
        interleaved, interval = self.card.channel_selection() == "AB", self._interval
        limit = "on" if self.card.bwlimit1() == "ENABLED" else "off"
        detector = np.empty((self.records_per_buffer(), self.samples_per_record()), np.uint16)
        signal = Traces(
            codes=detector,
            gain=2 * _RANGE_VOLTS / _FULL_SCALE,
            zero=-_RANGE_VOLTS,
            rails=(15, _FULL_SCALE),
            interval=interval,
            starts=np.full(len(detector), self.trigger_delay() * interval),
            channel="A",
            input_settings=f"{self.card.coupling1()} 50 ohm, bandwidth limit {limit}",
        )
        previous = 0.0

        def lap() -> float:
            nonlocal previous
            before, previous = previous, time.perf_counter()
            return previous - before

        def handle(buffer: NDArray[np.uint16]) -> bool:
            fringe = None
            if monitor:
                fringe = replace(signal, codes=buffer[1::2].reshape(detector.shape), channel="B")
            # The inputs alternate sample by sample. Truncating each pair is the fastest way to input A.
            words = buffer.view("<u4") if interleaved else buffer
            np.copyto(detector, words.reshape(detector.shape), casting="unsafe")
            return deliver(signal, fringe, lap()) and not stop.is_set()

        try:
            self.card.stream(handle, started=lap)
        except RuntimeError as error:
            if isinstance(error, TomoError) or not str(error).startswith(("error ", "unknown error ")):
                raise
            if not (stop.is_set() and str(error).startswith("error 579:")):
                raise self._explain(error) from None

    def _explain(self, error: RuntimeError) -> InstrumentError:
        if str(error).startswith("error 579:"):
            return self.no_triggers_error()
        if str(error).startswith("error 582:"):
            return InstrumentError(
                "the card's buffers overflowed because the host fell behind. The earlier shots are kept; the "
                "card does not count the triggers lost. Lower the trigger rate or raise `buffers`"
            )
        return InstrumentError(f"the card failed: {error}")


def _find_api(name: str) -> AlazarATSAPI:
    instrument, _, attribute = name.partition(".")
    found = Instrument.exist(instrument) and getattr(Instrument.find_instrument(instrument), attribute, None)
    if not isinstance(found, AlazarATSAPI):
        raise InputError(f"api {name!r} names no card: write instrument.api, and load that instrument first")
    return found

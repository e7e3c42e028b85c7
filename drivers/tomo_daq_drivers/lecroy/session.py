"""The oscilloscope's command language, over a link that is opened again after a failure."""

import math
import re
import threading
from collections.abc import Callable
from typing import Protocol

from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.files.lecroy_waveform import parse_waveform

_SETUP = "CHDR OFF;CORD LO;WFSU SP,0,NP,0,FP,0,SN,0"
_COMMAND_ERRORS = {
    1: "unknown command",
    2: "bad channel or path",
    3: "bad number",
    4: "bad unit",
    5: "unknown keyword",
    6: "bad string",
}
_EXECUTION_ERRORS = {
    21: "not allowed in local mode",
    22: "not possible in the present state",
    23: "the option is not installed",
    25: "too many arguments",
    26: "not implemented",
    27: "an argument is missing",
}


class Link(Protocol):
    """A connection to the oscilloscope, over VICP or VISA."""

    def query(self, message: str) -> bytes | bytearray:
        """Send a message and return its whole reply."""

    def close(self) -> None:
        """Close the connection."""


class Session:
    """Safe to use from several threads: each exchange is one message and its reply, under a lock."""

    def __init__(self, connect: Callable[[], Link]) -> None:
        self._connect = connect
        self._link: Link | None = None
        self._lock = threading.RLock()

    def ask(self, query: str) -> str:
        """The reply, without the header that some firmware sends even when told not to."""
        reply = self._exchange(query).decode("ascii", "replace").strip()
        if reply.startswith("WARNING"):
            raise InstrumentError(
                f"the oscilloscope answers {reply!r:.80}: set Utilities > Remote to the protocol in use"
            )
        header = query.split("?")[0].upper()
        return reply.removeprefix(header + " ")

    def ask_number(self, query: str, index: int = 0) -> float:
        """The `index`th of the reply's comma-separated values, with or without a unit."""
        reply = self.ask(query)
        fields = reply.split(",")
        number = re.match(r"\s*[-+]?[\d.]+(E[-+]?\d+)?", fields[index], re.I) if index < len(fields) else None
        try:
            value = float(number[0]) if number else math.nan
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise InstrumentError(f"the oscilloscope answers {query} with {reply!r:.80}, not a number")
        return value

    def write(self, command: str) -> None:
        """The oscilloscope skips a bad command in silence, so its error registers are read each time."""
        with self._lock:
            reply = self.ask(f"*CLS;{command};CMR?;EXR?")
        registers = re.findall(r"\d{1,5}", reply)
        if len(registers) != 2:
            raise InstrumentError(f"the oscilloscope gives its error registers as {reply!r:.80}")
        for code, causes in zip(map(int, registers), (_COMMAND_ERRORS, _EXECUTION_ERRORS), strict=True):
            if code:
                raise InstrumentError(
                    f"the oscilloscope refused {command!r}: {causes.get(code, f'error {code}')}"
                )

    def waveform(self, channel: str) -> Traces:
        """Read out the traces of a channel, such as "C1". Raises `InstrumentError` if they are damaged."""
        try:
            return parse_waveform(self._exchange(f"{channel}:WF? ALL"))
        except InputError as error:
            raise InstrumentError(f"{channel}: {error}") from None

    def close(self) -> None:
        """Close the connection. The next exchange opens a new one."""
        with self._lock:
            link, self._link = self._link, None
            if link is not None:
                link.close()

    def _exchange(self, message: str) -> bytes | bytearray:
        with self._lock:
            try:
                if self._link is None:
                    self._link = self._connect()
                    self._link.query(f"{_SETUP};*OPC?")
                return self._link.query(message)
            except BaseException as error:
                # Also on Ctrl+C: the rest of this reply must not be taken for the next.
                self.close()
                if isinstance(error, InstrumentError):
                    raise InstrumentError(f"{message}: {error}") from None
                raise

"""VXI-11 and USB through PyVISA. Checked only against a mock of PyVISA's resource."""

from contextlib import suppress
from typing import cast

import pyvisa
from pyvisa.resources import MessageBasedResource

from tomo_daq.errors import InstrumentError

_FAILURES = (pyvisa.Error, OSError, ValueError)


class VisaLink:
    """One session. After an error it may be out of step and must be closed."""

    def __init__(self, address: str, visalib: str, timeout: float) -> None:
        if address.upper().startswith("VICP"):
            raise InstrumentError("for VICP give the plain host name or IP address, not a VISA resource")
        try:
            # A waveform may contain any byte, so only the end of the message may end a read.
            resource = pyvisa.ResourceManager(visalib).open_resource(
                address, timeout=1000 * timeout, read_termination=None, write_termination="\n"
            )
        except _FAILURES as error:
            raise InstrumentError(f"cannot open {address} through VISA: {error}") from None
        self._resource = cast(MessageBasedResource, resource)
        self._cleared = False

    def query(self, message: str) -> bytes:
        """Send a message and return its whole reply. Raises `InstrumentError` if VISA fails."""
        try:
            if not self._cleared:
                self._resource.clear()  # An earlier session may have left a reply unread.
                self._cleared = True
            self._resource.write(message)
            return self._resource.read_raw(1 << 20)
        except _FAILURES as error:
            raise InstrumentError(f"VISA failed: {error}") from None

    def close(self) -> None:
        """Close the session, even if it has failed."""
        with suppress(*_FAILURES):
            self._resource.close()

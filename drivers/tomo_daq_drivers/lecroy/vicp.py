"""VICP, LeCroy's protocol over TCP.

Each block has an 8-byte header: flags, version 1, a sequence number, a spare byte and a big-endian length.
A message is the data blocks up to the one flagged as its end. A reply carries its query's number.
"""

import socket
import struct
import time
from collections.abc import Callable

from tomo_daq.errors import InstrumentError

PORT = 1861
MAX_REPLY_BYTES = 1 << 29

_HEADER = struct.Struct(">BBBxI")
_DATA, _SERVICE_REQUEST, _END = 0x80, 0x08, 0x01
_PIECE = 1 << 20
_SLOWEST_BYTES_PER_SECOND = 1e5


def read_reply(receive: Callable[[int], bytes], number: int) -> bytearray:
    """The reply to query `number`. `receive(n)` gives 1 to n bytes, or none once the connection has closed.

    Memory is taken only as bytes arrive, whatever length a header claims.
    """
    reply, announced = bytearray(), 0

    def extend(target: bytearray, count: int) -> bytearray:
        while count:
            piece = receive(min(count, _PIECE))
            if not piece:
                raise InstrumentError(f"the connection was cut after {len(reply)} bytes of the reply")
            target += piece
            count -= len(piece)
        return target

    while True:
        flags, version, sequence, length = _HEADER.unpack(extend(bytearray(), _HEADER.size))
        if version != 1:
            raise InstrumentError("the reply is not VICP: check the port, and Utilities > Remote > TCPIP")
        announced += length
        if announced > MAX_REPLY_BYTES:
            raise InstrumentError(f"the reply is longer than {MAX_REPLY_BYTES >> 20} MB: take fewer samples")
        # Early firmware numbers every block 0.
        if flags & _DATA and not flags & _SERVICE_REQUEST and sequence in (number, 0):
            extend(reply, length)
            if flags & _END:
                return reply
        else:
            extend(bytearray(), length)


class VicpLink:
    """One connection. After an error it is out of step and must be closed."""

    def __init__(self, address: str, port: int, timeout: float) -> None:
        self._timeout = timeout
        self._number = 0
        self._deadline = 0.0
        try:
            self._socket = socket.create_connection((address, port), timeout)
        except (OSError, OverflowError, UnicodeError) as error:
            raise InstrumentError(
                f"cannot connect to {address}:{port} ({error}): check the address, and that "
                "Utilities > Remote is set to TCPIP (VICP)"
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def query(self, message: str) -> bytearray:
        """Send a message and return its whole reply. Raises `InstrumentError` on a time-out."""
        payload = message.encode("ascii") + b"\n"
        self._number = self._number % 255 + 1
        self._deadline = time.monotonic() + self._timeout
        try:
            self._socket.sendall(_HEADER.pack(_DATA | _END, 1, self._number, len(payload)) + payload)
            return read_reply(self._receive, self._number)
        except TimeoutError:
            raise InstrumentError(
                f"no complete reply within {self._timeout:g} s: the oscilloscope serves one client at a "
                "time, and does not answer a query that it does not know"
            ) from None
        except OSError as error:
            raise InstrumentError(f"the connection was cut: {error}") from None

    def close(self) -> None:
        """Close the socket."""
        self._socket.close()

    def _receive(self, count: int) -> bytes:
        if time.monotonic() > self._deadline:
            raise TimeoutError
        piece = self._socket.recv(count)
        # Extend the deadline with the bytes received: a long waveform gets time, but a trickle times out.
        if count > 256:
            self._deadline += len(piece) / _SLOWEST_BYTES_PER_SECOND
        return piece

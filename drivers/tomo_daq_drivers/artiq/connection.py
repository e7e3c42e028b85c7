"""Sockets to an ARTIQ master: connections that carry lines, and remote calls."""

import json
import selectors
import socket
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.pyon import decode

MAX_LINE = 100 * 2**20
"""Bytes in one message: the limit of ARTIQ's own subscribers."""
REPLY_SECONDS = 10.0
_READ_BYTES = 2**20
_KEEPALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 10}
"""TCP keep-alive: idle seconds, seconds between probes, and number of probes. With the system's defaults, a
master that lost power would be noticed only after two hours."""


class DisconnectedError(InstrumentError):
    """The master cannot be reached, or has closed the connection."""


@dataclass(frozen=True)
class MasterAddress:
    """Where a master listens."""

    address: str
    notify_port: int
    control_port: int
    log_port: int | None


class Lines:
    """A connection that carries one message a line."""

    def __init__(self, address: str, port: int, greeting: str) -> None:
        self._peer = f"the ARTIQ master at {address}:{port}"
        self._partial = bytearray()
        self._more_to_read = False
        try:
            self.socket = socket.create_connection((address, port), REPLY_SECONDS)
        except (OSError, ValueError, OverflowError) as error:
            raise DisconnectedError(
                f"cannot reach {self._peer} ({error}): is it running, and does its `artiq_master --bind` "
                "admit this PC?"
            ) from None
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            with suppress(AttributeError, OSError):  # Not every system has these options.
                self.socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        try:
            self.send(greeting)
        except DisconnectedError:
            self.close()
            raise

    def send(self, line: str) -> None:
        """Send one line. Raises `DisconnectedError` if the connection is lost."""
        try:
            self.socket.sendall(line.encode() + b"\n")
        except OSError as error:
            raise DisconnectedError(f"lost {self._peer} ({error})") from None

    def receive(self) -> list[bytes]:
        """The lines, perhaps none, that one read from the socket completes."""
        try:
            data = self.socket.recv(_READ_BYTES)
        except OSError as error:
            raise DisconnectedError(f"no answer from {self._peer} ({error})") from None
        if not data:
            raise DisconnectedError(f"{self._peer} closed the connection")
        self._more_to_read = len(data) == _READ_BYTES
        *lines, rest = data.split(b"\n")
        if lines:
            lines[0] = bytes(self._partial) + lines[0]
            self._partial.clear()
        self._partial += rest
        if len(self._partial) > MAX_LINE:
            raise InstrumentError(
                f"{self._peer} sent a message of over {MAX_LINE / 2**20:g} MiB: delete its large datasets"
            )
        return lines

    def poll(self) -> list[bytes]:
        """Like `receive`, but without waiting."""
        self._more_to_read = False
        return self.receive() if readable([self], 0) else []

    @property
    def caught_up(self) -> bool:
        """Whether the latest read took all that had come, and ended with a whole line."""
        return not (self._partial or self._more_to_read)

    def wait(self) -> list[bytes]:
        """Wait for at least one line, and return all that have come."""
        while not (lines := self.receive()):
            pass
        return lines

    def close(self) -> None:
        """Close the socket."""
        self.socket.close()


def readable(connections: Iterable[Lines], seconds: float) -> bool:
    """Whether any connection has something to read, after waiting up to `seconds` for that."""
    # Plain select() fails in a process that has over 1,024 open files, but Windows has nothing else.
    with getattr(selectors, "PollSelector", selectors.SelectSelector)() as selector:
        for lines in connections:
            selector.register(lines.socket, selectors.EVENT_READ)
        return bool(selector.select(seconds))


@contextmanager
def _control(master: MasterAddress) -> Iterator[tuple[Lines, bool]]:
    """A connection to the control port, and whether the master offers PYON version 2."""
    with closing(Lines(master.address, master.control_port, "ARTIQ pc_rpc")) as lines:
        match decode(lines.wait()[0]):
            case {"targets": list(targets), **rest} if "schedule" in map(str, targets):
                yield lines, "pyon_v2" in str(rest.get("features"))
            case _:
                raise InstrumentError(
                    f"{master.address}:{master.control_port} is not the control port of ARTIQ 8 or 9"
                )


def pyon_version(master: MasterAddress) -> int:
    """Ask the master which version of PYON, ARTIQ's text format, it speaks: 1 or 2."""
    with _control(master) as (_, version_2):
        return 2 if version_2 else 1


def offers_log(address: str, port: int) -> bool:
    """Return whether a connection can be made to the master's log at this port."""
    try:
        # Naming the channel would subscribe, and leave a socket open in the master.
        Lines(address, port, "ARTIQ broadcast").close()
    except DisconnectedError:
        return False
    return True


def call(master: MasterAddress, target: str, method: str, *arguments: Any) -> Any:
    """Call a method with JSON values.

    Replies carry no request id, so each call has its own connection and a late reply cannot be mistaken.
    """
    with _control(master) as (lines, version_2):
        lines.send(f"{target} pyon_v2" if version_2 else target)
        lines.wait()
        lines.send(json.dumps({"action": "call", "name": method, "args": arguments, "kwargs": {}}))
        match decode(lines.wait()[0]):
            case {"status": str("ok"), "ret": value}:
                return value
            case {"exception": {"class": kind, "message": message}}:
                raise InstrumentError(f"the ARTIQ master refused {target}.{method}: {kind}: {message!s:.300}")
    raise InstrumentError(f"the ARTIQ master's reply to {target}.{method} has an unknown form")

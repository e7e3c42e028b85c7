"""Sockets to an ARTIQ master: remote calls, and the subscriptions that an acquisition follows."""

import json
import math
import queue
import selectors
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.pyon import decode

MAX_LINE = 100 * 2**20
"""Bytes in one message: the limit of ARTIQ's own subscribers."""
MAX_BACKLOG = 256 * 2**20
"""Bytes received and not yet handled."""
REPLY_SECONDS = 10.0
_GATHER_SECONDS = 0.005
"""A pause between reads, so that single shots reach the sink in batches."""
_TICK_SECONDS = 0.02
_LINGER_SECONDS = 2.0


class DisconnectedError(InstrumentError):
    """The master cannot be reached, or has closed the connection."""


@dataclass(frozen=True)
class Master:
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
        try:
            self.socket = socket.create_connection((address, port), REPLY_SECONDS)
        except (OSError, ValueError, OverflowError) as error:
            raise DisconnectedError(
                f"cannot reach {self._peer} ({error}): is it running, with a --bind that admits this PC?"
            ) from None
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        try:
            self.send(greeting)
        except DisconnectedError:
            self.close()
            raise

    def send(self, line: str) -> None:
        try:
            self.socket.sendall(line.encode() + b"\n")
        except OSError as error:
            raise DisconnectedError(f"lost {self._peer} ({error})") from None

    def receive(self) -> list[bytes]:
        """The lines, perhaps none, that one read from the socket completes."""
        try:
            data = self.socket.recv(2**20)
        except OSError as error:
            raise DisconnectedError(f"no answer from {self._peer} ({error})") from None
        if not data:
            raise DisconnectedError(f"{self._peer} closed the connection")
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

    def wait(self) -> list[bytes]:
        """At least one line."""
        while not (lines := self.receive()):
            pass
        return lines

    def close(self) -> None:
        self.socket.close()


@contextmanager
def _control(master: Master) -> Iterator[tuple[Lines, bool]]:
    """A connection to the control port, and whether the master offers PYON version 2."""
    with closing(Lines(master.address, master.control_port, "ARTIQ pc_rpc")) as lines:
        match decode(lines.wait()[0]):
            case {"targets": list(targets), **rest} if "schedule" in map(str, targets):
                yield lines, "pyon_v2" in str(rest.get("features"))
            case _:
                raise InstrumentError(
                    f"{master.address}:{master.control_port} is not the control port of ARTIQ 8 or 9"
                )


def pyon_version(master: Master) -> int:
    with _control(master) as (_, version_2):
        return 2 if version_2 else 1


def offers_log(address: str, port: int) -> bool:
    try:
        Lines(address, port, "ARTIQ broadcast\nlog").close()
    except DisconnectedError:
        return False
    return True


def call(master: Master, target: str, method: str, *arguments: Any) -> Any:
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


@dataclass(frozen=True)
class Arrival:
    """Lines from one subscription. One with no lines tells that nothing came until `time`."""

    time: float
    channel: str
    lines: list[bytes]


class Feed:
    """Subscriptions to the schedule, the datasets and the log.

    The master queues without limit for a slow subscriber. A thread therefore keeps the sockets drained, and
    hangs up rather than let the master's memory, or ours, grow.
    """

    def __init__(self, master: Master) -> None:
        self._arrivals: queue.SimpleQueue[Arrival | InstrumentError] = queue.SimpleQueue()
        self._received = self._handled = 0
        self._closing = threading.Event()
        self._selector = selectors.DefaultSelector()
        self._give_up_at = math.inf
        try:
            if master.log_port is not None:
                self._listen(master.address, master.log_port, "broadcast", "log")
            # Waiting for each first message fixes the moment from which changes count.
            for name in ("schedule", "datasets"):
                self._put(name, self._listen(master.address, master.notify_port, "sync_struct", name).wait())
        except BaseException:
            self._hang_up()
            raise
        self._thread = threading.Thread(target=self._drain, name="artiq-feed", daemon=True)
        self._thread.start()

    def next(self) -> Arrival:
        """What came next. A fault is raised only after everything that arrived before it."""
        arrival = self._arrivals.get()
        if isinstance(arrival, InstrumentError):
            raise arrival
        self._handled += sum(map(len, arrival.lines))
        return arrival

    def finish(self) -> list[Arrival]:
        """Close, and return what had arrived and was not yet taken."""
        self.close()
        rest = (self._arrivals.get() for _ in range(self._arrivals.qsize()))
        return [arrival for arrival in rest if isinstance(arrival, Arrival)]

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _listen(self, address: str, port: int, protocol: str, name: str) -> Lines:
        lines = Lines(address, port, f"ARTIQ {protocol}\n{name}")
        self._selector.register(lines.socket, selectors.EVENT_READ, (name, lines))
        return lines

    def _put(self, channel: str, lines: list[bytes]) -> None:
        self._received += sum(map(len, lines))
        self._arrivals.put(Arrival(time.monotonic(), channel, lines))

    def _drain(self) -> None:
        try:
            while not self._closing.wait(_GATHER_SECONDS):
                self._read_once(_TICK_SECONDS)
            self._read_once(0)
        except InstrumentError as error:
            self._arrivals.put(error)
        finally:
            self._hang_up()

    def _read_once(self, patience: float) -> None:
        asked = time.monotonic()
        ready = self._selector.select(patience)
        if not ready:
            self._arrivals.put(Arrival(asked, "", []))
        for key, _ in ready:
            name, lines = key.data
            try:
                self._put(name, lines.receive())
            except DisconnectedError:
                if name == "datasets":
                    raise
                # The datasets may still have shots to read.
                self._give_up_at = min(self._give_up_at, asked + _LINGER_SECONDS)
                self._selector.unregister(lines.socket)
                lines.close()
        if asked > self._give_up_at:
            raise DisconnectedError("the ARTIQ master closed its schedule or log")
        if self._received - self._handled > MAX_BACKLOG:
            raise InstrumentError(
                f"over {MAX_BACKLOG / 2**20:g} MiB from the ARTIQ master were waiting to be handled, so the "
                "connection was closed and later shots were missed: is the receiver of the shots stalled?"
            )

    def _hang_up(self) -> None:
        for key in list(self._selector.get_map().values()):
            key.data[1].close()
        self._selector.close()

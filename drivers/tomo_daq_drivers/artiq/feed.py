"""The thread that keeps reading a master's schedule, datasets and log."""

import math
import queue
import threading
import time
from dataclasses import dataclass, field

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.connection import DisconnectedError, Lines, MasterAddress, readable

MAX_BACKLOG = 256 * 2**20
"""Bytes received and not yet handled."""
GATHER_SECONDS = 0.005
"""A pause that lets single shots gather, so that they are handled in batches."""
_TICK_SECONDS = 0.02
_LINGER_SECONDS = 2.0


@dataclass(frozen=True)
class Arrival:
    """What one round of reading gave, perhaps nothing. The datasets are read before the schedule.

    Attributes:
        time: When the round began, by `time.monotonic`.
        complete: Whether the round read all that had come on the datasets' socket.
        init: The state of all datasets, if a subscription to them begins here.
    """

    time: float
    datasets: list[bytes] = field(default_factory=list)
    schedule: list[bytes] = field(default_factory=list)
    log: list[bytes] = field(default_factory=list)
    complete: bool = False
    init: bytes | None = None

    @property
    def size(self) -> int:
        """The number of bytes in all its lines."""
        return sum(map(len, self.datasets + self.schedule + self.log))


class MasterFeed:
    """The sockets of a subscription, and a queue of what came through them.

    The master queues without limit for a slow subscriber. A thread therefore keeps the sockets drained, and
    hangs up rather than let the master's memory, or ours, grow.
    """

    def __init__(self, master: MasterAddress) -> None:
        self.prompt = False
        """Read without pausing. That costs more, but keeps the order of writes and changes of schedule."""
        self._master = master
        self._arrivals: queue.SimpleQueue[Arrival | InstrumentError] = queue.SimpleQueue()
        self._received = self._handled = 0
        self._sockets: dict[str, Lines] = {}
        self._unread: dict[str, list[bytes]] = {}
        self._halting = threading.Event()
        self._give_up_at = math.inf
        try:
            if master.log_port is not None:
                self._sockets["log"] = Lines(master.address, master.log_port, "ARTIQ broadcast\nlog")
            self._put(Arrival(time.monotonic(), schedule=[self._subscribe("schedule")]))
            self._start()
        except BaseException:
            self._hang_up()
            raise

    def next(self) -> Arrival:
        """What came next. A fault is raised only after everything that arrived before it."""
        arrival = self._arrivals.get()
        if isinstance(arrival, InstrumentError):
            raise arrival
        self._handled += arrival.size
        return arrival

    @property
    def waiting(self) -> int:
        """How many times `next` can be called without waiting."""
        return self._arrivals.qsize()

    def renew_datasets(self) -> None:
        """Subscribe to the datasets again, which makes the master send their present state."""
        self._halt()
        if "datasets" not in self._sockets:
            raise DisconnectedError("the connection to the ARTIQ master was lost")
        self._sockets.pop("datasets").close()
        self._start()

    def close(self) -> None:
        """End the reading thread and close the connections."""
        self._halt()
        self._hang_up()

    def _subscribe(self, name: str) -> bytes:
        """Wait for a channel's first message, which fixes the moment from which changes count."""
        lines = Lines(self._master.address, self._master.notify_port, f"ARTIQ sync_struct\n{name}")
        self._sockets[name] = lines
        first, *self._unread[name] = lines.wait()
        return first

    def _start(self) -> None:
        self._put(Arrival(time.monotonic(), init=self._subscribe("datasets")))
        self._halting.clear()
        self._thread = threading.Thread(target=self._drain, name="artiq-feed", daemon=True)
        self._thread.start()

    def _halt(self) -> None:
        self._halting.set()
        self._thread.join()

    def _put(self, arrival: Arrival) -> None:
        self._received += arrival.size
        self._arrivals.put(arrival)

    def _drain(self) -> None:
        try:
            while not self._halting.is_set():
                # After a change of schedule, read again at once: what arrives later is then known to have
                # been written after that change.
                if not self._read_round().schedule:
                    if not self.prompt:
                        self._halting.wait(GATHER_SECONDS)
                    readable(self._sockets.values(), _TICK_SECONDS)
        except InstrumentError as error:
            self._hang_up()
            self._arrivals.put(error)

    def _read_round(self) -> Arrival:
        began = time.monotonic()
        datasets = self._read("datasets")
        complete = self._sockets["datasets"].caught_up
        arrival = Arrival(began, datasets, self._read("schedule"), self._read("log"), complete)
        self._put(arrival)
        if began > self._give_up_at:
            raise DisconnectedError("the ARTIQ master closed its schedule or log")
        if self._received - self._handled > MAX_BACKLOG:
            raise InstrumentError(
                f"over {MAX_BACKLOG / 2**20:g} MiB from the ARTIQ master were waiting to be handled, so the "
                "connection was closed and later shots were missed: is the receiver of the shots stalled?"
            )
        return arrival

    def _read(self, name: str) -> list[bytes]:
        lines = self._unread.pop(name, [])
        try:
            return lines + (self._sockets[name].poll() if name in self._sockets else [])
        except DisconnectedError:
            if name != "datasets":
                # The datasets may still have shots to read.
                self._give_up_at = min(self._give_up_at, time.monotonic() + _LINGER_SECONDS)
                self._sockets.pop(name).close()
            elif not lines:
                raise
            return lines

    def _hang_up(self) -> None:
        while self._sockets:
            self._sockets.popitem()[1].close()

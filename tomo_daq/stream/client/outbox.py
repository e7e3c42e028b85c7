"""The sender's background half: it keeps each record until the service has acknowledged it."""

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from tomo_daq.errors import StreamError
from tomo_daq.stream.client.connection import ABSENT, Connection
from tomo_daq.stream.protocol.limits import MIB
from tomo_daq.stream.protocol.messages import Ack, Outgoing, Refusal, Sync
from tomo_daq.stream.protocol.wire import encode
from tomo_daq.stream.wakeup import Doorbell

SYNC_SECONDS = 0.25
REDIAL_SECONDS = 5.0
IN_FLIGHT_BYTES = 32 * MIB
RECORD_OVERHEAD = 512
"""About what Python needs to keep a record, in bytes, so that tiny batches are bounded too."""


@dataclass(frozen=True, slots=True)
class Parcel:
    frames: list[bytes]
    shots: int

    @property
    def size(self) -> int:
        return sum(map(len, self.frames)) + RECORD_OVERHEAD


class Outbox:
    """Delivers the numbered records of one run in order, again and again until each is acknowledged."""

    def __init__(self, connection: Connection, run_id: str) -> None:
        self.connection = connection
        self.next_seq = 0
        self.size = 0
        """Bytes that are waiting for their acknowledgement."""
        self.shots = 0
        self.stored = 0
        self.failure: str | None = None
        """Why delivery has been given up."""
        self._run_id = run_id
        self._parcels: deque[Parcel] = deque()
        self._sent = 0  # how many of the parcels are on their way
        self._in_flight = 0
        self._request = self._rewound_at = 0
        self._complaint = ""
        self._heard = self._progressed = time.monotonic()
        self._changed = threading.Condition()
        self._stopping = False
        self._doorbell = Doorbell()
        self._thread = threading.Thread(target=self._run, name="tomo-daq sender", daemon=True)
        self._thread.start()

    @property
    def acknowledged(self) -> int:
        """How many records the service has stored."""
        with self._changed:
            return self.next_seq - len(self._parcels)

    @property
    def absent(self) -> bool:
        """Whether nothing is listening at the endpoint."""
        return self.connection.trouble == ABSENT

    @property
    def refused(self) -> bool:
        """Whether the service has answered that it cannot store the run at present."""
        return bool(self._complaint)

    def put(self, parcel: Parcel) -> None:
        """Queue the record numbered `next_seq`."""
        size = parcel.size
        with self._changed:
            # Counted before the call, since Ctrl-C can strike after one but not between these lines.
            self.next_seq += 1
            self.shots += parcel.shots
            self.size += size
            self._parcels.append(parcel)
        self._doorbell.ring()

    def wait_until(self, done: Callable[[], bool], timeout: float) -> None:
        """Raises `StreamError` if delivery fails, or makes no progress for `timeout` seconds, before that."""
        start = time.monotonic()
        with self._changed:
            while not done():
                if self.failure is not None:
                    raise StreamError(self.failure)
                left = max(start, self._progressed) + timeout - time.monotonic()
                if left <= 0:
                    raise StreamError(self._complaint or self.connection.silence(timeout))
                self._changed.wait(min(left, 0.05))

    def obstacle(self) -> str:
        return self._complaint or self.connection.trouble or "the service is not keeping up"

    def stop(self) -> list[Parcel]:
        """End the thread, and return what was never acknowledged."""
        self._stopping = True
        self._doorbell.ring()
        self._thread.join()
        self._doorbell.close()
        return list(self._parcels)

    def _run(self) -> None:
        try:
            self._deliver()
        except StreamError as error:
            self.failure = str(error)
        finally:
            self.failure = self.failure or "the sender has stopped"
            self.connection.close()

    def _deliver(self) -> None:
        synced = time.monotonic()
        patience = REDIAL_SECONDS
        while not self._stopping:
            blocked = not self._transmit()
            now = time.monotonic()
            if now - synced >= SYNC_SECONDS:
                synced = now
                self._sync()
            self.connection.wait(SYNC_SECONDS, writable=blocked, also=self._doorbell.fileno())
            self._doorbell.answer()
            while (received := self.connection.receive()) is not None:
                self._heard = time.monotonic()
                self._take(received[0])
                patience = REDIAL_SECONDS
            if time.monotonic() - self._heard > patience:
                # The link may only be slow, so each attempt gets longer.
                self._heard, patience = time.monotonic(), min(2 * patience, 60)
                self.connection.redial()
                self._rewind()

    def _transmit(self) -> bool:
        """Send what is due. False if the socket is full."""
        with self._changed:
            due = list(islice(self._parcels, self._sent, self._sent + 2000))
        for parcel in due:
            if self._in_flight >= IN_FLIGHT_BYTES:
                break
            if not self.connection.send(parcel.frames):
                return False
            self._sent += 1
            self._in_flight += parcel.size
        return True

    def _sync(self) -> None:
        """Say that we are alive, and ask whether all that was sent has arrived."""
        self._request += 1
        if (last := self.acknowledged + self._sent - 1) >= 0:
            self.connection.send(encode(Sync(run=self._run_id, seq=last, request=self._request)))

    def _rewind(self) -> None:
        self._sent = self._in_flight = 0
        self._rewound_at = self._request

    def _take(self, reply: Outgoing) -> None:
        if isinstance(reply, Refusal):
            if reply.code != "storage":
                raise StreamError(f"the service refused the run: {reply.message}")
            self._complaint = reply.message
        elif isinstance(reply, Ack) and reply.run == self._run_id:
            self._release(reply)
            # An answer to a sync from before the last rewind is about records that are on their way again.
            if reply.missing and (reply.request or 0) > self._rewound_at:
                self._rewind()

    def _release(self, ack: Ack) -> None:
        with self._changed:
            count = ack.seq + 1 - self.acknowledged
            released = list(islice(self._parcels, max(count, 0)))
            if len(released) != count or self.stored + sum(parcel.shots for parcel in released) != ack.shots:
                raise StreamError(
                    f"the service has {ack.shots:,} shots of this run, after it had acknowledged"
                    f" {self.stored:,}: was it restarted on another folder, or the run's file replaced"
                    " by an older copy?"
                )
            for parcel in released:
                self._parcels.popleft()
                self.size -= parcel.size
                if self._sent:
                    self._sent -= 1
                    self._in_flight -= parcel.size
            if released:
                self.stored, self._complaint, self._progressed = ack.shots, "", time.monotonic()
                self._changed.notify_all()

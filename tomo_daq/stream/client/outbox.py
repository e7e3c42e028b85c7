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
from tomo_daq.stream.wakeup import Wakeup

SYNC_SECONDS = 0.25
REDIAL_SECONDS = 5.0
IN_FLIGHT_BYTES = 32 * MIB
RECORD_OVERHEAD = 512
"""About what Python needs to keep a record, in bytes, so that tiny batches are bounded too."""


@dataclass(frozen=True, slots=True)
class EncodedRecord:
    """The frames of one record, and the number of shots in it."""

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
        self._records: deque[EncodedRecord] = deque()
        self._sent = 0  # how many of the records are on their way
        self._in_flight = 0
        self._request = self._rewound_at = 0
        self._storage_problem = ""
        self._heard = self._progressed = time.monotonic()
        self._changed = threading.Condition()
        self._stopping = False
        self._wakeup = Wakeup()
        self._thread = threading.Thread(target=self._run, name="tomo-daq sender", daemon=True)
        self._thread.start()

    @property
    def acknowledged(self) -> int:
        """How many records the service has stored."""
        with self._changed:
            return self.next_seq - len(self._records)

    @property
    def absent(self) -> bool:
        """Whether nothing is listening at the endpoint."""
        return self.connection.trouble == ABSENT

    @property
    def refused(self) -> bool:
        """Whether the service has answered that it cannot store the run at present."""
        return bool(self._storage_problem)

    def put(self, record: EncodedRecord) -> None:
        """Queue the record numbered `next_seq`."""
        size = record.size
        with self._changed:
            # Count first and append last. Python raises KeyboardInterrupt only after a call or in a loop,
            # so in this order Ctrl-C cannot leave the counts and the queue in disagreement.
            self.next_seq += 1
            self.shots += record.shots
            self.size += size
            self._records.append(record)
        self._wakeup.set()

    def wait_until(self, done: Callable[[], bool], timeout: float) -> None:
        """Raises `StreamError` if delivery fails, or makes no progress for `timeout` seconds, before that."""
        start = time.monotonic()
        with self._changed:
            while not done():
                if self.failure is not None:
                    raise StreamError(self.failure)
                left = max(start, self._progressed) + timeout - time.monotonic()
                if left <= 0:
                    raise StreamError(self._storage_problem or self.connection.silence(timeout))
                self._changed.wait(min(left, 0.05))

    def obstacle(self) -> str:
        """What is holding up delivery, in words for the user."""
        return self._storage_problem or self.connection.trouble or "the service is not keeping up"

    def stop(self) -> list[EncodedRecord]:
        """End the thread, and return what was never acknowledged."""
        self._stopping = True
        self._wakeup.set()
        self._thread.join()
        self._wakeup.close()
        return list(self._records)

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
            self.connection.wait(SYNC_SECONDS, writable=blocked, also=self._wakeup.fileno())
            self._wakeup.clear()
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
            due = list(islice(self._records, self._sent, self._sent + 2000))
        for record in due:
            if self._in_flight >= IN_FLIGHT_BYTES:
                break
            if not self.connection.send(record.frames):
                return False
            self._sent += 1
            self._in_flight += record.size
        return True

    def _sync(self) -> None:
        """Tell the service that the sender is alive, and ask whether all that was sent has arrived."""
        self._request += 1
        if (last := self.acknowledged + self._sent - 1) >= 0:
            self.connection.send(encode(Sync(run=self._run_id, seq=last, request=self._request)))

    def _rewind(self) -> None:
        """Start sending again from the oldest record that has not been acknowledged."""
        self._sent = self._in_flight = 0
        self._rewound_at = self._request

    def _take(self, reply: Outgoing) -> None:
        if isinstance(reply, Refusal):
            if reply.code != "storage":
                raise StreamError(f"the service refused the run: {reply.message}")
            self._storage_problem = reply.message
        elif isinstance(reply, Ack) and reply.run == self._run_id:
            self._release(reply)
            # Ignore `missing` if the sync was sent before the last rewind: those records were resent already.
            if reply.missing and (reply.request or 0) > self._rewound_at:
                self._rewind()

    def _release(self, ack: Ack) -> None:
        """Drop the records that `ack` confirms, after checking that both sides count the same shots."""
        with self._changed:
            count = ack.seq + 1 - self.acknowledged
            released = list(islice(self._records, max(count, 0)))
            if len(released) != count or self.stored + sum(record.shots for record in released) != ack.shots:
                raise StreamError(
                    f"the service has {ack.shots:,} shots of this run, after it had acknowledged"
                    f" {self.stored:,}: was it restarted on another folder, or the run's file replaced"
                    " by an older copy?"
                )
            for record in released:
                self._records.popleft()
                self.size -= record.size
                if self._sent:
                    self._sent -= 1
                    self._in_flight -= record.size
            if released:
                self.stored, self._storage_problem, self._progressed = ack.shots, "", time.monotonic()
                self._changed.notify_all()

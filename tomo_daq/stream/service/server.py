"""The service: it stores what senders send, and tells clients what it estimates."""

import logging
import sys
import time
from pathlib import Path
from typing import Self

from threadpoolctl import threadpool_limits

from tomo_daq.errors import InputError
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.stream.protocol.limits import MIB
from tomo_daq.stream.protocol.messages import Query, Refusal, Refused
from tomo_daq.stream.protocol.wire import Frames, decode_incoming, encode
from tomo_daq.stream.service.listener import Listener
from tomo_daq.stream.service.queries import QueryHandler
from tomo_daq.stream.service.store import Store
from tomo_daq.stream.wakeup import Wakeup

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 30.0
COMMIT_BYTES = 16 * MIB
COMMIT_SECONDS = 0.02
"""Messages are committed once the socket is empty, or after `COMMIT_BYTES` or this time if sooner."""
SWITCH_SECONDS = 0.0002
"""Receiving gives up the interpreter lock at every call into ZeroMQ or SQLite. At Python's usual 5 ms, a
thread that solves would keep it waiting that long each time."""


class Service:
    """Listens once it is made, and serves while `run` is running. It expects a process to itself.

    A run whose sender has been silent for `patience` seconds is marked as abandoned.
    """

    def __init__(
        self,
        listen: str,
        runs: StrPath,
        *,
        keys: StrPath | None = None,
        insecure: bool = False,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        self._listener = Listener(listen, keys, insecure)
        try:
            self._store = Store(Path(runs))
        except BaseException:
            self._listener.close()
            raise
        self.endpoint = self._listener.endpoint
        self._patience = patience
        self._wakeup = Wakeup()
        self._queries = QueryHandler(self._store, self._wakeup.set)
        self._stopping = False

    def run(self) -> None:
        """Serve until `stop`."""
        usual = sys.getswitchinterval()
        sys.setswitchinterval(SWITCH_SECONDS)
        try:
            # The matrices are too small to gain from BLAS threads, which would take CPU time from receiving.
            with threadpool_limits(1):
                while not self._stopping:
                    self._listener.wait(self._queries.seconds_to_deadline(0.2), self._wakeup.fileno())
                    self._wakeup.clear()
                    self._serve_once()
        finally:
            sys.setswitchinterval(usual)

    def stop(self) -> None:
        """Make `run` return. It may be called from a signal handler or another thread."""
        self._stopping = True
        self._wakeup.set()

    def abandon_open_runs(self) -> None:
        """Mark all open runs as abandoned. Call it when stopping a service that will not be restarted."""
        self._store.abandon(0)

    def close(self) -> None:
        self._listener.close()
        self._queries.close()
        self._store.close()
        self._wakeup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _serve_once(self) -> None:
        size, end = 0, time.monotonic() + COMMIT_SECONDS
        while size < COMMIT_BYTES and time.monotonic() < end and (received := self._listener.receive()):
            size += sum(map(len, received[1]))
            self._take(*received)
        for peer, acknowledgement in self._store.commit():
            self._listener.send(peer, encode(acknowledgement))
        self._store.abandon(self._patience)
        for peer, reply, arrays in self._queries.answers():
            try:
                self._listener.send(peer, encode(reply, arrays))
            except ValueError as error:
                log.exception("a reply could not be encoded")
                refusal = Refusal(code="invalid", message=f"{error!s:.2000}", request=reply.request)
                self._listener.send(peer, encode(refusal))

    def _take(self, peer: bytes, frames: Frames) -> None:
        message = None
        try:
            message, arrays = decode_incoming(frames)
            if isinstance(message, Query):
                self._queries.take(peer, message)
            else:
                self._store.take(peer, message, arrays)
        except Exception as error:
            # Refuse this message whatever went wrong, so that the other runs go on.
            if not isinstance(error, Refused | InputError):
                log.exception("a message could not be handled")
            refusal = Refusal(
                code=error.code if isinstance(error, Refused) else "invalid",
                message=f"{error!s:.2000}",
                run=getattr(message, "run", None),
                seq=getattr(message, "seq", None),
                request=getattr(message, "request", None),
            )
            self._listener.send(peer, encode(refusal))

"""A master's end of a subscriber's socket."""

import socket
import threading

_RETRY_SECONDS = 0.005


class Subscriber:
    """Writes each line at once, so that lines on different channels leave in the order of their events.

    As on a real master, what the client does not read piles up without limit, and the socket is never read:
    a client that has left is noticed only when a write to it fails.
    """

    def __init__(self, client: socket.socket) -> None:
        client.setblocking(False)
        self._client = client
        self._unsent = bytearray()
        self._changed = threading.Condition()
        self._ending = False

    @property
    def backlog(self) -> int:
        """The bytes that wait for the client to read."""
        return len(self._unsent)

    def put(self, line: bytes) -> None:
        """Send a line, or queue it if the client is behind."""
        with self._changed:
            self._unsent += line
            self._flush()
            if self._unsent or self._ending:
                self._changed.notify()

    def hang_up(self) -> None:
        """Make `serve` return."""
        with self._changed:
            self._ending = True
            self._changed.notify()

    def serve(self) -> None:
        """Keep sending what is queued, until a write fails or `hang_up` is called."""
        with self._changed:
            while not self._ending:
                self._changed.wait(_RETRY_SECONDS if self._unsent else None)
                self._flush()

    def _flush(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: self._client.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:
            self._unsent.clear()
            self._ending = True

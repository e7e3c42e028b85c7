"""Waking a thread that sleeps on its sockets."""

import socket
from contextlib import suppress


class Wakeup:
    """A flag like `threading.Event`, for which a thread can wait together with its sockets."""

    def __init__(self) -> None:
        self._writer, self._reader = socket.socketpair()
        self._writer.setblocking(False)
        self._reader.setblocking(False)
        self._is_set = False

    def fileno(self) -> int:
        """The socket to poll. It is readable while the flag is set."""
        return self._reader.fileno()

    def set(self) -> None:
        """Wake the waiting thread. Any thread may call this, and calls before the next `clear` count once."""
        if not self._is_set:
            self._is_set = True
            with suppress(OSError):
                self._writer.send(b"!")

    def clear(self) -> None:
        """Reset the flag. Call this before looking for work, so that no `set` is missed."""
        with suppress(BlockingIOError):
            self._reader.recv(4096)
        self._is_set = False

    def close(self) -> None:
        self._writer.close()
        self._reader.close()

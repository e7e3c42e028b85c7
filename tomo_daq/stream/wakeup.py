"""Waking a thread that sleeps on its sockets."""

import socket
from contextlib import suppress


class Doorbell:
    """Any thread may ring it. Rings that have not been answered yet count as one."""

    def __init__(self) -> None:
        self._button, self._bell = socket.socketpair()
        self._button.setblocking(False)
        self._bell.setblocking(False)
        self._rung = False

    def fileno(self) -> int:
        return self._bell.fileno()

    def ring(self) -> None:
        if not self._rung:
            self._rung = True
            with suppress(OSError):
                self._button.send(b"!")

    def answer(self) -> None:
        """Call this before looking for work, so that no ring is missed."""
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        self._rung = False

    def close(self) -> None:
        self._button.close()
        self._bell.close()

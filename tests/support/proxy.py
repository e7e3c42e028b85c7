"""A loopback TCP proxy that misbehaves on request."""

import select
import socket
import threading
import time
from contextlib import suppress


class FaultyProxy:
    """Set `delay` (seconds a chunk), `stalled`, `mute` (replies vanish) or `cut_after` (bytes sent)."""

    def __init__(self, endpoint):
        self._target = ("127.0.0.1", int(endpoint.rpartition(":")[2]))
        self._server = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.delay, self.stalled, self.mute, self.cut_after = 0, False, False, None
        self.cuts = 0
        self.seen = bytearray()
        """The first megabyte that passed, in either direction."""
        self._links, self._dead, self._closing = [], set(), False
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    def cut(self):
        self.cuts += 1
        for link in list(self._links):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def black_hole(self):
        """The present connections stay open and carry nothing more, as when a switch forgets them."""
        self._dead.update(self._links)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._closing = True
        self._threads[0].join()
        self.cut()
        for thread in self._threads:
            thread.join()
        for link in (*self._links, self._server):
            link.close()

    def _accept(self):
        while not self._closing:
            if not select.select([self._server], [], [], 0.05)[0]:
                continue
            near = self._server.accept()[0]
            try:
                far = socket.create_connection(self._target)
            except OSError:
                near.close()
                continue
            self._links += [near, far]
            for ends in ((near, far, True), (far, near, False)):
                self._threads.append(threading.Thread(target=self._pump, args=ends, daemon=True))
                self._threads[-1].start()

    def _pump(self, source, sink, to_service):
        with suppress(OSError):
            while data := source.recv(65536):
                time.sleep(self.delay)
                while self.stalled and not self._closing:
                    time.sleep(0.01)
                if source in self._dead or (self.mute and not to_service):
                    continue
                if len(self.seen) < 2**20:
                    self.seen += data
                if to_service and (left := self.cut_after) is not None:
                    self.cut_after = left - len(data) if left > len(data) else None
                    if self.cut_after is None:
                        sink.sendall(data[:left])
                        self.cut()
                        break
                sink.sendall(data)
        for link in (source, sink):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

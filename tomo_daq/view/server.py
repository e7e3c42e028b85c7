"""The web server of the live view."""

import asyncio
import os
import socket
from contextlib import closing

from threadpoolctl import threadpool_limits
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets

from tomo_daq.errors import InputError
from tomo_daq.stream import Client, StoredRuns
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.view.access import is_loopback
from tomo_daq.view.web.backend import Backend
from tomo_daq.view.web.routes import application

PATIENCE_SECONDS = 2.5
"""A service that has not answered for this long is shown as lost."""
MAX_REQUEST_BYTES = 4096
IDLE_SECONDS = 30


def check_host(host: str, insecure: bool) -> None:
    """Raise `InputError` if the page would be open to other computers without the user having said so."""
    if not (is_loopback(host) or insecure):
        raise InputError(
            f"the view has no password, so on {host} anyone on the network could read every run and set its "
            "window: run the view on the PC that shows it, with `endpoint` and `keys`, or add `insecure=True`"
        )


class ViewServer:
    """Listens from its creation, and answers during `run`.

    Args:
        endpoint: The address of a service, which need not be running yet. A `Path` in its place names a run
            file or a folder of them, which are shown with no service.
        port: The page's port. With 0, a free one is taken.
        host: The address to listen on. Beyond loopback it needs `insecure`.
        keys: The view's key file, for a service that needs one.
        insecure: Allow anyone on the network to open the page.

    Raises:
        InputError: The port is in use, or the address, the path or the key file cannot be used.
    """

    def __init__(
        self,
        endpoint: str | os.PathLike[str],
        *,
        port: int = 0,
        host: str = "127.0.0.1",
        keys: StrPath | None = None,
        insecure: bool = False,
    ) -> None:
        check_host(host, insecure)
        self.host = "127.0.0.1" if host.lower() == "localhost" else host.strip("[]")
        self.client: Client | StoredRuns
        if isinstance(endpoint, str):
            self.client = Client(endpoint, keys=keys, timeout=PATIENCE_SECONDS)
        else:
            self.client = StoredRuns(endpoint)
        try:
            self._sockets = bind_sockets(port, self.host)
        except (OSError, OverflowError, UnicodeError) as error:
            self.client.close()
            raise InputError(
                f"the view cannot listen on {host}, port {port} ({getattr(error, 'strerror', error)}): "
                "choose another `port`, or 0 for a free one"
            ) from None
        name = socket.gethostname() if self.host in ("", "0.0.0.0", "::") else self.host
        self.url = f"http://{f'[{name}]' if ':' in name else name}:{self._sockets[0].getsockname()[1]}/"
        self._backend = Backend(self.client)

    def run(self) -> None:
        """Serve until Ctrl-C or the end of the process."""
        with closing(self._backend), threadpool_limits(1):
            asyncio.run(self._serve())

    def seen_final(self, run_id: str) -> bool:
        """Whether every page that is watching a run has been sent its final frame. Any thread may ask."""
        return self._backend.audience.seen_final(run_id)

    async def _serve(self) -> None:
        server = HTTPServer(
            application(self._backend, self.host),
            max_body_size=MAX_REQUEST_BYTES,
            idle_connection_timeout=IDLE_SECONDS,
            body_timeout=IDLE_SECONDS,
        )
        server.add_sockets(self._sockets)
        try:
            await asyncio.Event().wait()
        finally:
            server.stop()

"""The live view in a child process, where it cannot hold up a script's acquisition."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tomo_daq.stream.process import child_process
from tomo_daq.stream.protocol.keys import StrPath


@dataclass(frozen=True)
class LiveView:
    """A running web server that `live_view` has started."""

    url: str
    """The address to open in a browser on this computer."""
    pid: int
    """The id of its process."""


@contextmanager
def live_view(endpoint: str, *, port: int = 0, keys: StrPath | None = None) -> Iterator[LiveView]:
    """Serve the live page of a service from a child process, for the length of a `with` block.

    Only this computer can open the page. The server also ends if this process dies.

    Args:
        endpoint: The service's address, such as "tcp://127.0.0.1:5750". It need not be running yet.
        port: The page's port. With 0, a free one is taken.
        keys: The view's key file from `tomo-daq keys`, for a service that needs one.

    Yields:
        The page's address and the server's process id.

    Raises:
        InputError: The port is in use, or the address or the key file cannot be used.

    Example:
        Show a script's own service::

            with private_service("runs") as service, live_view(service.endpoint) as view:
                print("Open", view.url)
                ...  # Send shots to service.endpoint.
    """
    with child_process("tomo_daq.view.child", endpoint, f"{port:d}", os.fspath(keys or "")) as report:
        yield LiveView(report["url"], report["pid"])

"""The live view in a child process, where it cannot hold up a script's acquisition."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tomo_daq.stream.process import child_process
from tomo_daq.stream.protocol.keys import StrPath


@dataclass(frozen=True)
class LiveView:
    url: str
    pid: int


@contextmanager
def live_view(endpoint: str, *, port: int = 0, keys: StrPath | None = None) -> Iterator[LiveView]:
    """Serve the page for this service on loopback, until the block ends or this process dies.

    Port 0 takes a free one. `keys` is the view's key file, for a service that needs one.
    """
    with child_process("tomo_daq.view.child", endpoint, f"{port:d}", os.fspath(keys or "")) as report:
        yield LiveView(report["url"], report["pid"])

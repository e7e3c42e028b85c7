"""The live view in a child process, where it cannot hold up a script's acquisition."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tomo_daq.errors import InputError
from tomo_daq.stream.keys import StrPath


@dataclass(frozen=True)
class LiveView:
    url: str
    pid: int


@contextmanager
def live_view(endpoint: str, *, port: int = 0, keys: StrPath | None = None) -> Iterator[LiveView]:
    """Serve the page for this service on loopback, until the block ends or this process dies."""
    command = [sys.executable, "-P", "-m", "tomo_daq.view.child", endpoint, str(port), os.fspath(keys or "")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        try:
            greeting = json.loads(child.stdout.readline())
            if "error" in greeting:
                raise InputError(greeting["error"])
            yield LiveView(greeting["url"], child.pid)
        finally:
            child.kill()

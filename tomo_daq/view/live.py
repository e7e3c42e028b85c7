"""The live view in a child process, where it cannot hold up a script's acquisition."""

import html
import logging
import os
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from urllib.parse import urlencode, urlsplit

from tomo_daq.errors import InputError
from tomo_daq.stream.handle import ProcessHandle
from tomo_daq.stream.process import DETACHED, ChildProcess
from tomo_daq.stream.protocol.endpoint import parse_endpoint
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.stream.service.subprocess_service import PrivateService

log = logging.getLogger(__name__)

BROWSER_SECONDS = 10.0
"""The time that a browser may need to start and to ask for the page."""
POLL_SECONDS = 0.1
_OPEN_BROWSER = "import sys, webbrowser; sys.exit(not webbrowser.open(sys.argv[1]))"

_browser_due: dict[str, float] = {}
"""By the address of each page that was opened, the time until which a browser is expected."""


@dataclass(frozen=True)
class LiveView(ProcessHandle):
    """A running web server that `live_view` has started. A notebook shows it as a link. `close()` ends it."""

    url: str
    """The address to open in a browser on this computer."""
    pid: int
    """The id of its process."""

    def open(self) -> None:
        """Open the page in this computer's browser, without waiting. If there is none, log a warning."""
        open_browser(self.url)

    def wait_until_shown(self, run_id: str, timeout: float = 30.0) -> bool:
        """Wait until every open page has the final result of a closed run. It keeps that after `close`.

        Args:
            run_id: The run's id, such as `Sender.id`.
            timeout: The longest wait, in seconds.

        Returns:
            True once the pages have it or if none is open. False after `timeout` or if the view has ended.
        """
        end = time.monotonic() + timeout
        with suppress(OSError, HTTPException):
            while self.running and (now := time.monotonic()) < end:
                query = {"run": run_id, "expect_page": str(now < _browser_due.get(self.url, now)).lower()}
                with closing(HTTPConnection(urlsplit(self.url).netloc, timeout=end - now)) as server:
                    server.request("GET", f"/finished?{urlencode(query)}")
                    if server.getresponse().read() == b"true":
                        return True
                time.sleep(POLL_SECONDS)
        return False

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        return f'Live view: <a href="{url}" target="_blank" rel="noopener">{url}</a>'


def live_view(endpoint: PrivateService | StrPath, *, port: int = 0, keys: StrPath | None = None) -> LiveView:
    """Serve the page of a service, or of stored runs, from a child process.

    Only this computer can open the page. The server runs until its `close()`, the end of a `with` block
    around it, or the end of this process.

    If the same call without `with` has left a view running, that one is returned, so a notebook's cell can
    be run twice. If such a view shows something else on the `port` that is asked for, it is replaced.

    Args:
        endpoint: What to show: a `PrivateService`; the address of a service, such as
            "tcp://127.0.0.1:5750", which need not be running yet; or a run file or a folder of runs.
        port: The page's port. With 0, a free one is taken.
        keys: The view's key file from `tomo-daq keys`, for a service that needs one.

    Returns:
        The page's address and the server's process id.

    Raises:
        InputError: The port is in use, or the address, the runs or the key file cannot be used.

    Example:
        Show a script's own service::

            with private_service("runs") as service, live_view(service) as view:
                view.open()
                ...  # Send shots to service.endpoint.
    """
    arguments = (_source(endpoint), os.path.realpath(keys) if keys else "")
    for view, earlier in LiveView._alive(in_with_block=False).items():
        same_port = port == urlsplit(view.url).port
        if earlier[:-1] == arguments and (same_port or port == 0):
            return view
        if same_port:
            view.close()
    process = ChildProcess("tomo_daq.view.child", *arguments, f"{port:d}")
    return LiveView(process.report["url"], process.report["pid"])._keep(process)


def _source(source: PrivateService | StrPath) -> str:
    """An endpoint that starts with "tcp://", or an absolute path."""
    if isinstance(source, PrivateService):
        return source.endpoint
    if isinstance(source, os.PathLike):
        return os.path.realpath(source)
    try:
        return str(parse_endpoint(source))
    except InputError as error:
        if isinstance(source, str) and os.access(source, os.F_OK):
            return os.path.realpath(source)
        raise InputError(f"{error}. It is not a service, a run file or a folder of runs either") from None


def open_browser(url: str) -> None:
    """Open `url` in this computer's browser, without waiting. If there is none, log a warning."""
    _browser_due[url] = time.monotonic() + BROWSER_SECONDS
    threading.Thread(target=_run_browser, args=(url,), name="browser", daemon=True).start()


def _run_browser(url: str) -> None:
    # In a process of its own, a browser can neither print into this program's output nor take its terminal.
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _OPEN_BROWSER, url]
    if subprocess.call(command, stdin=quiet, stdout=quiet, stderr=quiet, **DETACHED):
        _browser_due.pop(url, None)
        log.warning("no browser could be started: open %s yourself", url)

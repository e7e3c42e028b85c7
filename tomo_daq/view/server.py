"""The web server of the live view."""

import asyncio
import socket
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import PurePath
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from threadpoolctl import threadpool_limits
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, RequestHandler

from tomo_daq.errors import InputError, TomoError
from tomo_daq.estimation.window import Window
from tomo_daq.models.frozen import explain
from tomo_daq.stream import Client
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.view.access import is_loopback, refusal
from tomo_daq.view.frame_source import FrameSource

T = TypeVar("T")

PATIENCE_SECONDS = 2.5
"""A service that has not answered for this long is shown as lost."""
MAX_REQUEST_BYTES = 4096
IDLE_SECONDS = 30
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def check_host(host: str, insecure: bool) -> None:
    """Raise `InputError` if the page would be open to other computers without the user having said so."""
    if not (is_loopback(host) or insecure):
        raise InputError(
            f"the view has no password, so on {host} anyone on the network could read every run and set its "
            "window: run the view on the PC that shows it, with `endpoint` and `keys`, or add `insecure=True`"
        )


class ViewServer:
    """Listens from its creation, and answers during `run`. The service need not be running yet."""

    def __init__(
        self,
        endpoint: str,
        *,
        port: int = 0,
        host: str = "127.0.0.1",
        keys: StrPath | None = None,
        insecure: bool = False,
    ) -> None:
        check_host(host, insecure)
        self.host = "127.0.0.1" if host.lower() == "localhost" else host.strip("[]")
        self.client = Client(endpoint, keys=keys, timeout=PATIENCE_SECONDS)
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
        self.frames = FrameSource(self.client)
        self.files = {file.name: file.read_bytes() for file in (files(__package__) / "page").iterdir()}
        self._worker = ThreadPoolExecutor(1, "view")

    def run(self) -> None:
        """Serve until Ctrl-C or the end of the process."""
        with self.client, self._worker, threadpool_limits(1):
            asyncio.run(self._serve())

    async def call_in_worker(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call something that may wait for the service, while the page's files are still served."""
        return await asyncio.get_running_loop().run_in_executor(self._worker, function, *arguments)

    async def _serve(self) -> None:
        routes = {"/frame": _Frame, "/window": _Window, "/(.*)": _File}
        application = Application(
            [(path, handler, {"view": self}) for path, handler in routes.items()], log_function=lambda _: None
        )
        server = HTTPServer(
            application,
            max_body_size=MAX_REQUEST_BYTES,
            idle_connection_timeout=IDLE_SECONDS,
            body_timeout=IDLE_SECONDS,
        )
        server.add_sockets(self._sockets)
        try:
            await asyncio.Event().wait()
        finally:
            server.stop()


class _Handler(RequestHandler):
    def initialize(self, view: ViewServer) -> None:
        self.view = view

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers = self.request.headers
        if reason := refusal(headers.get("Host"), headers.get("Origin"), self.view.host):
            self.answer(reason, status=403)

    def answer(self, body: str | bytes, kind: str = "text/plain", status: int = 200) -> None:
        self.set_status(status)
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        self.finish(body)


class _File(_Handler):
    def get(self, name: str) -> None:
        name = name or "index.html"
        if name in self.view.files:
            self.answer(self.view.files[name], _TYPES.get(PurePath(name).suffix, "text/plain"))
        else:
            self.answer("There is no such page.", status=404)


class _Frame(_Handler):
    async def get(self) -> None:
        run, have = self.get_query_argument("run", ""), self.get_query_arguments("have")
        self.answer(await self.view.call_in_worker(self.view.frames.frame, run, have), "application/json")


class _WindowChange(BaseModel):
    run: str
    window: Window | None


class _Window(_Handler):
    async def post(self) -> None:
        # Require JSON, which a form on another site cannot send. This also protects browsers that leave
        # out the Origin header.
        if self.request.headers.get("Content-Type", "").partition(";")[0] != "application/json":
            return self.answer("The request must be application/json.", status=415)
        try:
            change = _WindowChange.model_validate_json(self.request.body)
            await self.view.call_in_worker(self.view.client.set_window, change.run, change.window)
        except ValidationError as error:
            return self.answer(explain(error), status=400)
        except TomoError as error:
            return self.answer(str(error), status=400 if isinstance(error, InputError) else 503)
        return self.answer("")

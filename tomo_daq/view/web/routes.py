"""What the view answers at each address. Every route passes the checks of `access.refusal`."""

import json
from contextlib import suppress
from importlib.resources import files
from pathlib import PurePath
from typing import Any, TypeVar
from urllib.parse import quote

from pydantic import BaseModel, ValidationError
from tornado.iostream import StreamClosedError
from tornado.web import Application, Finish, RequestHandler

from tomo_daq.errors import InputError, TomoError
from tomo_daq.estimation.window import Window
from tomo_daq.models.frozen import explain
from tomo_daq.view.access import refusal
from tomo_daq.view.contents.choices import Choices, Name
from tomo_daq.view.web.backend import Backend
from tomo_daq.view.web.downloads import DownloadRequest

B = TypeVar("B", bound=BaseModel)

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def application(backend: Backend, listening: str) -> Application:
    """The routes of a view that listens on the address `listening`."""
    page = {file.name: file.read_bytes() for file in (files("tomo_daq.view") / "page").iterdir()}
    routes = {"/frame": _Frame, "/finished": _Finished, "/window": _Window, "/download": _Download}
    return Application(
        [*routes.items(), ("/(.*)", _File)],
        backend=backend,
        listening=listening,
        page=page,
        log_function=lambda _: None,
    )


class _Handler(RequestHandler):
    @property
    def backend(self) -> Backend:
        return self.settings["backend"]

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        headers = self.request.headers
        if reason := refusal(
            headers.get("Host"), headers.get("Origin"), self.settings["listening"], self.site
        ):
            self.answer(reason, status=403)

    @property
    def site(self) -> str | None:
        """Where the browser says that the request comes from."""
        return self.request.headers.get("Sec-Fetch-Site")

    def body_as(self, kind: type[B]) -> B:
        # Require JSON, which a form on another site cannot send. This also protects browsers that leave
        # out the Origin header.
        if self.request.headers.get("Content-Type", "").partition(";")[0] != "application/json":
            self.answer("The request must be application/json.", status=415)
            raise Finish
        try:
            return kind.model_validate_json(self.request.body)
        except ValidationError as error:
            raise InputError(explain(error)) from None

    def answer(self, body: str | bytes, kind: str = "text/plain", status: int = 200) -> Any:
        self.set_status(status)
        self.set_header("Content-Type", f"{kind}; charset=utf-8")
        return self.finish(body)

    def write_error(self, status_code: int, **details: Any) -> None:
        error = details.get("exc_info", (None, None))[1]
        if isinstance(error, TomoError):
            self.answer(str(error), status=400 if isinstance(error, InputError) else 503)
        else:
            self.answer(f"The view could not answer: {error!r}", status=status_code)

    def log_exception(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        if not isinstance(error, TomoError):  # Those are the page's to show.
            super().log_exception(kind, error, traceback)


class _File(_Handler):
    @property
    def site(self) -> None:
        """A link in a notebook or a logbook may open the page itself."""

    def get(self, name: str) -> None:
        name, page = name or "index.html", self.settings["page"]
        if name in page:
            self.answer(page[name], _TYPES.get(PurePath(name).suffix, "text/plain"))
        else:
            self.answer("There is no such page.", status=404)


class _FrameRequest(BaseModel):
    choices: Choices = Choices()
    have: list[Name] = []
    page: Name = ""
    """Tells one open page from another."""


class _Frame(_Handler):
    async def get(self) -> None:
        """A run as it is. Anything that costs more needs POST, which another site's image cannot send."""
        choices = Choices.model_construct(run=self.get_query_argument("run", ""))
        await self._send(choices, self.get_query_arguments("have"), "")

    async def post(self) -> None:
        request = self.body_as(_FrameRequest)
        await self._send(request.choices, request.have, request.page)

    async def _send(self, choices: Choices, have: list[str], page: str) -> None:
        frame = await self.backend.frame(choices, have)
        with suppress(StreamClosedError):
            await self.answer(frame.text, "application/json")
            self.backend.audience.note(page, choices, frame.settled)


class _Finished(_Handler):
    def get(self) -> None:
        expected = self.get_query_argument("expect_page", "") == "true"
        seen = self.backend.audience.seen_final(self.get_query_argument("run", ""), expect_page=expected)
        self.answer(json.dumps(seen), "application/json")


class _WindowChange(BaseModel):
    run: str
    window: Window | None


class _Window(_Handler):
    async def post(self) -> None:
        change = self.body_as(_WindowChange)
        await self.backend.set_window(change.run, change.window)
        self.answer("")


class _Download(_Handler):
    async def post(self) -> None:
        name, content = await self.backend.download(self.body_as(DownloadRequest))
        self.set_header("Content-Disposition", f"attachment; filename*=UTF-8''{quote(name)}")
        self.set_header("Content-Type", "application/octet-stream")
        self.finish(content)

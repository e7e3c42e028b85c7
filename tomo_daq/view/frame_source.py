"""Frames for pages. The service is asked only when a page asks, so an idle or frozen page costs nothing."""

import base64
import json
import time
import zlib
from collections.abc import Collection
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np

from tomo_daq.errors import InputError, Notice, StreamError
from tomo_daq.stream import Client, RunInfo, Snapshot
from tomo_daq.view.frames import Status, contents, rate_tile, status

FRESH_SECONDS = 0.03
"""Pages that ask within this time share one answer from the service."""
LIST_SECONDS = 0.4
"""The list of runs is reused for this long, and a service that did not answer is not asked again sooner."""
KEPT_RUNS = 8
"""How many runs keep their latest snapshot in memory."""


@dataclass(frozen=True)
class _Section:
    """A large part of a frame, as JSON. It is not sent again to a page that already has this `tag`."""

    tag: str
    text: str

    @classmethod
    def of(cls, value: Any) -> "_Section":
        text = _dumps(value)
        return cls(f"{zlib.crc32(text.encode()):x}-{len(text):x}", text)


@dataclass(frozen=True)
class _CachedRun:
    """The latest snapshot of a run and its drawn contents, which are reused up to the time `until`."""

    until: float
    snapshot: Snapshot
    section: _Section


class FrameSource:
    """Makes the JSON frames that pages ask for, and caches their parts. Only one thread may use it."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._listed_at = -np.inf
        self._service_error = ""
        self._runs: list[RunInfo] = []
        self._list = _Section.of([])
        self._seen: dict[str, _CachedRun] = {}

    def frame(self, run_id: str = "", have: Collection[str] = ()) -> str:
        """The JSON of one frame.

        Args:
            run_id: The run to show. If it is empty, the newest run is shown.
            have: The tags of the sections that the page already has. Those are left out.
        """
        try:
            head, sections = self._parts(run_id)
        except StreamError as error:
            self._listed_at, self._service_error = time.monotonic(), str(error)
            return self._no_service_frame()
        if self._service_error:
            return self._no_service_frame()
        head["tags"] = [section.tag for section in sections.values()]
        news = [f'"{name}": {part.text}, ' for name, part in sections.items() if part.tag not in have]
        return "{" + "".join(news) + _dumps(head)[1:]

    def _no_service_frame(self) -> str:
        message = f"{self._service_error[:1].upper()}{self._service_error[1:]}"
        return _dumps({"status": Status("lost", "No service", message)})

    def _parts(self, run_id: str) -> tuple[dict[str, Any], dict[str, _Section]]:
        if time.monotonic() - self._listed_at >= LIST_SECONDS:
            self._runs = self._client.runs()
            self._list = _Section.of([_entry(run) for run in reversed(self._runs)])
            self._listed_at, self._service_error = time.monotonic(), ""
        empty = {"runs": self._list, "contents": _empty_contents()}
        if self._service_error or not (run_id or self._runs):
            return {"status": Status("waiting", "Waiting for a run")}, empty
        run_id = run_id or self._runs[-1].id
        try:
            cached = self._current(run_id)
        except InputError as error:
            if any(run.id == run_id for run in self._runs):
                # The service has the run, but its measurement may be installed only there.
                return {"status": Status("trouble", "Cannot show run", f"On the view's side, {error}")}, empty
            return {"status": Status("trouble", "No such run", "The service has no run of this id.")}, empty
        run = cached.snapshot.run
        head = {
            "status": status(cached.snapshot),
            "rate": rate_tile(run),
            "run": {**_entry(run), "window": run.window},
        }
        return head, {"runs": self._list, "contents": cached.section}

    def _current(self, run_id: str) -> _CachedRun:
        cached, began = self._seen.pop(run_id, None), time.monotonic()
        if cached is None or began >= cached.until:
            snapshot = self._client.snapshot(run_id)
            # Wait at least as long as the request took, so that a large model cannot keep the service busy.
            rest = max(FRESH_SECONDS, time.monotonic() - began)
            unchanged = cached is not None and cached.snapshot.serial == snapshot.serial
            section = cached.section if cached and unchanged else _draw_contents(snapshot)
            cached = _CachedRun(time.monotonic() + rest, snapshot, section)
        self._seen[run_id] = cached
        if len(self._seen) > KEPT_RUNS:
            del self._seen[next(iter(self._seen))]
        return cached


def _draw_contents(snapshot: Snapshot) -> _Section:
    try:
        return _Section.of(contents(snapshot))
    except Exception as error:  # noqa: BLE001 - the page must still offer the other runs
        return _empty_contents(Notice("view", f"This estimate cannot be drawn: {error!r}"))


def _empty_contents(*warnings: Notice) -> _Section:
    return _Section.of({"readings": [], "panels": [], "warnings": warnings, "note": ""})


def _entry(run: RunInfo) -> dict[str, Any]:
    return {name: getattr(run, name) for name in ("id", "name", "kind", "started", "outcome")}


def _dumps(value: Any) -> str:
    return json.dumps(value, default=_plain, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float32": base64.b64encode(value.astype("<f4").tobytes()).decode()}
    return vars(value) if is_dataclass(value) else value.item()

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
"""The same for the list of runs, and for the finding that the service is silent."""
KEPT_RUNS = 8


@dataclass(frozen=True)
class _Section:
    """A large part of a frame, which is left out for a page that says it has this `tag`."""

    tag: str
    text: str

    @classmethod
    def of(cls, value: Any) -> "_Section":
        text = _dumps(value)
        return cls(f"{zlib.crc32(text.encode()):x}-{len(text):x}", text)


@dataclass(frozen=True)
class _Seen:
    until: float
    snapshot: Snapshot
    section: _Section


class Feed:
    """For one thread at a time."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._listed = -np.inf
        self._silence = ""
        self._runs: list[RunInfo] = []
        self._list = _Section.of([])
        self._seen: dict[str, _Seen] = {}

    def frame(self, run_id: str = "", have: Collection[str] = ()) -> str:
        """JSON for a page that shows this run, or with no id the newest, and holds the sections in `have`."""
        try:
            head, sections = self._parts(run_id)
        except StreamError as error:
            self._listed, self._silence = time.monotonic(), str(error)
            return self._lost()
        if self._silence:
            return self._lost()
        head["tags"] = [section.tag for section in sections.values()]
        news = [f'"{name}": {part.text}, ' for name, part in sections.items() if part.tag not in have]
        return "{" + "".join(news) + _dumps(head)[1:]

    def _lost(self) -> str:
        message = f"{self._silence[:1].upper()}{self._silence[1:]}"
        return _dumps({"status": Status("lost", "No service", message)})

    def _parts(self, run_id: str) -> tuple[dict[str, Any], dict[str, _Section]]:
        if time.monotonic() - self._listed >= LIST_SECONDS:
            self._runs = self._client.runs()
            self._list = _Section.of([_entry(run) for run in reversed(self._runs)])
            self._listed, self._silence = time.monotonic(), ""
        empty = {"runs": self._list, "contents": _nothing()}
        if self._silence or not (run_id or self._runs):
            return {"status": Status("waiting", "Waiting for a run")}, empty
        try:
            seen = self._see(run_id or self._runs[-1].id)
        except InputError:
            return {"status": Status("trouble", "No such run", "The service has no run of this id.")}, empty
        run = seen.snapshot.run
        head = {
            "status": status(seen.snapshot),
            "rate": rate_tile(run),
            "run": {**_entry(run), "window": run.window},
        }
        return head, {"runs": self._list, "contents": seen.section}

    def _see(self, run_id: str) -> _Seen:
        seen, began = self._seen.pop(run_id, None), time.monotonic()
        if seen is None or began >= seen.until:
            snapshot = self._client.snapshot(run_id)
            # A large model is dear for the service to send, so it gets as long a rest as that took.
            rest = max(FRESH_SECONDS, time.monotonic() - began)
            unchanged = seen is not None and seen.snapshot.serial == snapshot.serial
            section = seen.section if seen and unchanged else _drawn(snapshot)
            seen = _Seen(time.monotonic() + rest, snapshot, section)
        self._seen[run_id] = seen
        if len(self._seen) > KEPT_RUNS:
            del self._seen[next(iter(self._seen))]
        return seen


def _drawn(snapshot: Snapshot) -> _Section:
    try:
        return _Section.of(contents(snapshot))
    except Exception as error:  # noqa: BLE001 - the page must still offer the other runs
        return _nothing(Notice("view", f"This estimate cannot be drawn: {error!r}"))


def _nothing(*warnings: Notice) -> _Section:
    return _Section.of({"readings": [], "panels": [], "warnings": warnings})


def _entry(run: RunInfo) -> dict[str, Any]:
    return {name: getattr(run, name) for name in ("id", "name", "kind", "started", "outcome")}


def _dumps(value: Any) -> str:
    return json.dumps(value, default=_plain, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"shape": value.shape, "float32": base64.b64encode(value.astype("<f4").tobytes()).decode()}
    return vars(value) if is_dataclass(value) else value.item()

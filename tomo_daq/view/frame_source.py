"""Frames for pages. The service is asked only when a page asks, so an idle or frozen page costs nothing."""

import time
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from tomo_daq.errors import InputError, Notice, StreamError
from tomo_daq.stream import Client, Refit, RunInfo, Snapshot, StoredRuns
from tomo_daq.view.contents.choices import Choices
from tomo_daq.view.contents.sections import Section, dumps
from tomo_daq.view.contents.sides import Side, arranged, refit_offer, sides_of
from tomo_daq.view.frames import Status, no_contents, rate_tile, refit_status, status

K = TypeVar("K")
V = TypeVar("V")

FRESH_SECONDS = 0.03
"""Pages that ask within this time share one answer from the service."""
LIST_SECONDS = 0.4
"""The list of runs is reused for this long, and a service that did not answer is not asked again sooner."""
KEPT_VIEWS = 8
"""How many snapshots, and how many drawn contents, are kept in memory."""


@dataclass(frozen=True)
class PageFrame:
    """What a page is sent, and what the server must remember of it."""

    text: str
    """The JSON."""
    tag: str = ""
    """That of the contents, by which a page asks to download them."""
    sides: list[Side] = field(default_factory=list)
    settled: frozenset[str] = frozenset()
    """The ids of the runs of which this page needs no further frame."""


class _CannotShow(Exception):
    """Carries the label and the message of the status that a page gets in place of a run."""


class FrameSource:
    """Makes the JSON frames that pages ask for, and caches their parts. Only one thread may use it."""

    def __init__(self, client: Client | StoredRuns) -> None:
        self._client = client
        self._stored = isinstance(client, StoredRuns)
        self._listed_at = -np.inf
        self._service_error = ""
        self._runs: list[RunInfo] = []
        self._list = Section.of([])
        self._snapshots: OrderedDict[tuple[str, Refit | None], tuple[float, Snapshot]] = OrderedDict()
        self._drawn: OrderedDict[Choices, tuple[list[str], Section, list[Side]]] = OrderedDict()

    def frame(self, run_id: str = "", have: Collection[str] = ()) -> str:
        """The JSON of a frame of one run as it is, or of the newest. `have` is as for `chosen_frame`."""
        return self.chosen_frame(Choices.model_construct(run=run_id), have).text

    def chosen_frame(self, choices: Choices, have: Collection[str] = ()) -> PageFrame:
        """One frame.

        Args:
            choices: What to show.
            have: The tags of the sections that the page already has. Those are left out.
        """
        head: dict[str, Any] = {"status": Status("waiting", "Waiting for a run"), "stored": self._stored}
        contents, sides = Section.of(no_contents()), list[Side]()
        try:
            self._list_runs()
            if not self._service_error and (choices.run or self._runs):
                chosen = choices.model_copy(update={"run": choices.run or self._runs[-1].id})
                contents, sides = self._show(chosen, head)
        except _CannotShow as error:
            head["status"] = Status("trouble", *error.args)
        except StreamError as error:
            self._listed_at, self._service_error = time.monotonic(), str(error)
        if self._service_error:
            return PageFrame(
                dumps({"status": Status("lost", "No service", _capitalised(self._service_error))})
            )
        sections = {"runs": self._list, "contents": contents}
        head["tags"] = [section.tag for section in sections.values()]
        news = [f'"{name}": {part.text}, ' for name, part in sections.items() if part.tag not in have]
        unfinished = {side.snapshot.run.id for side in sides if not side.snapshot.final}
        settled = frozenset(run.id for run in self._runs).union(side.snapshot.run.id for side in sides)
        return PageFrame("{" + "".join(news) + dumps(head)[1:], contents.tag, sides, settled - unfinished)

    def _list_runs(self) -> None:
        if time.monotonic() - self._listed_at >= LIST_SECONDS:
            self._runs = self._client.runs()
            self._list = Section.of([_entry(run) for run in reversed(self._runs)])
            self._listed_at, self._service_error = time.monotonic(), ""

    def _show(self, choices: Choices, head: dict[str, Any]) -> tuple[Section, list[Side]]:
        """Fill in `head` as far as the choices can be met, so that a page can still mend a refused one."""
        snapshot = self._run(choices.run)
        run = snapshot.run
        head["run"] = {**_entry(run), "window": run.window}
        head["offer"] = snapshot.estimate and refit_offer(snapshot.estimate)
        if choices.refits:
            try:
                snapshot = self._snapshot(run.id, choices.refit())
            except (InputError, StreamError) as error:
                raise _CannotShow("Cannot refit", _capitalised(str(error))) from None
        compared = self._run(choices.compare) if choices.compare else None
        head |= {
            "status": (refit_status if choices.refits else status)(snapshot, stored=self._stored),
            "compared": compared and status(compared, stored=self._stored),
            "rate": rate_tile(run),
            "final": snapshot.final,
        }
        serials = [each.serial for each in (snapshot, compared) if each is not None]
        drawn = self._drawn.get(choices)
        if drawn is None or drawn[0] != serials:
            drawn = (serials, *_draw(choices, snapshot, compared))
        return _keep(self._drawn, choices, drawn)[1:]

    def _run(self, run_id: str) -> Snapshot:
        try:
            return self._snapshot(run_id, None)
        except InputError as error:
            if any(run.id == run_id for run in self._runs):
                # The service has the run, but its measurement may be installed only there.
                raise _CannotShow("Cannot show run", f"On the view's side, {error}") from None
            raise _CannotShow("No such run", f"There is no run with the id {run_id!r:.80}.") from None

    def _snapshot(self, run_id: str, refit: Refit | None) -> Snapshot:
        """The latest snapshot, which is reused up to the time that is kept with it."""
        cached, began = self._snapshots.get((run_id, refit)), time.monotonic()
        if cached is None or began >= cached[0]:
            snapshot = self._client.snapshot(run_id, refit=refit)
            # Wait at least as long as the request took, so that a large model cannot keep the service busy.
            cached = (time.monotonic() + max(FRESH_SECONDS, time.monotonic() - began), snapshot)
        return _keep(self._snapshots, (run_id, refit), cached)[1]


def _keep(cache: OrderedDict[K, V], key: K, value: V) -> V:
    cache[key] = value
    cache.move_to_end(key)
    if len(cache) > KEPT_VIEWS:
        cache.popitem(last=False)
    return value


def _draw(choices: Choices, snapshot: Snapshot, compared: Snapshot | None) -> tuple[Section, list[Side]]:
    try:
        sides = sides_of(choices, snapshot, compared)
        return Section.of(arranged(choices, sides)), sides
    except Exception as error:  # noqa: BLE001 - the page must still offer the other runs
        return Section.of(no_contents(Notice("view", f"This estimate cannot be drawn: {error!r}"))), []


def _entry(run: RunInfo) -> dict[str, Any]:
    return {name: getattr(run, name) for name in ("id", "name", "kind", "started", "outcome")}


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]

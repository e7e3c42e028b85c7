"""What the routes ask for, done in threads so that no request holds up the others."""

import asyncio
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from tomo_daq.errors import InputError, StreamError
from tomo_daq.estimation.window import Window
from tomo_daq.stream import Client, StoredRuns
from tomo_daq.view.contents.choices import Choices
from tomo_daq.view.frame_source import FrameSource, PageFrame
from tomo_daq.view.web.audience import Audience
from tomo_daq.view.web.downloads import DownloadRequest, RecentFrames, make_file

T = TypeVar("T")

MAX_WAITING_FRAMES = 64
"""Each page asks for one frame at a time, so this is about the most pages that one view serves."""
MAX_WAITING_FILES = 3


class _Worker:
    """One thread, which refuses further jobs while `most` are waiting. Only the event loop may call it."""

    def __init__(self, jobs: str, most: int) -> None:
        self._jobs, self._most, self._waiting = jobs, most, 0
        self._pool = ThreadPoolExecutor(1, f"view {jobs}")

    async def call(self, function: Callable[..., T], *arguments: Any) -> T:
        if self._waiting >= self._most:
            raise StreamError(f"The view is already making {self._most} {self._jobs}. Try again in a moment.")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, function, *arguments)
        finally:
            self._waiting -= 1

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Backend:
    """The runs behind a page, from a service or from files.

    Refits and comparisons can take long to draw, and files to make. Each has a thread of its own, so that a
    page which only watches a run never waits in line behind them.
    """

    def __init__(self, source: Client | StoredRuns) -> None:
        self.audience = Audience()
        self._source = source
        self._recent = RecentFrames()
        self._watching = (_Worker("frames", MAX_WAITING_FRAMES), FrameSource(source))
        self._working = (_Worker("frames", MAX_WAITING_FRAMES), FrameSource(source))
        self._files = _Worker("files", MAX_WAITING_FILES)

    async def frame(self, choices: Choices, have: Collection[str]) -> PageFrame:
        plain = not (choices.refits or choices.compare or choices.state == "both")
        worker, frames = self._watching if plain else self._working
        frame = await worker.call(frames.chosen_frame, choices, have)
        self._recent.keep(frame.tag, frame.sides)
        return frame

    async def download(self, request: DownloadRequest) -> tuple[str, bytes]:
        """The name and the contents of a file."""
        return await self._files.call(make_file, self._recent.find(request), request)

    async def set_window(self, run_id: str, window: Window | None) -> None:
        if isinstance(self._source, StoredRuns):
            raise InputError("Alignment needs a service, and this view shows stored files.")
        await self._watching[0].call(self._source.set_window, run_id, window)

    def close(self) -> None:
        for worker in (self._watching[0], self._working[0], self._files):
            worker.close()
        self._source.close()

"""Recomputing the part of a run's history that nobody here has watched.

The run file holds every shot with its time, so the history needs no file of its own that could be lost,
damaged or mixed up with another run's.
"""

import logging
import threading
import time
from collections.abc import Callable

import numpy as np

from tomo_daq.errors import InputError, TomoError
from tomo_daq.estimation.window import Window
from tomo_daq.stream.protocol.estimate_codec import is_close
from tomo_daq.stream.service.error_bars import REST
from tomo_daq.stream.service.feed import Feed, RunSource
from tomo_daq.stream.service.follower import Stopped
from tomo_daq.stream.service.history import History

log = logging.getLogger(__name__)

POINTS, POINTS_SECONDS = 64, 5.0
"""The most points to recompute, and the CPU time for their fits. A large model gets fewer points."""
BAND_POINTS, BAND_SECONDS = 16, 15.0
"""The same for the points with intervals, which come afterwards."""
STINT_SECONDS = 0.01
"""While live runs need the interpreter, pause after this much work."""


class PastFits:
    """Fits the first shots of a run, then more and more up to `shots`, and adds each fit to `history`.

    It works in a thread of its own, and for only a fifth of the time while `is_crowded` returns True.
    """

    def __init__(
        self,
        source: RunSource,
        shots: int,
        window: Window | None,
        history: History,
        notify: Callable[[], None],
        is_crowded: Callable[[], bool],
    ) -> None:
        self.has_points = self.is_done = False
        self._source, self._shots, self._window, self._history = source, shots, window, history
        self._notify, self._is_crowded = notify, is_crowded
        self._rested_at = time.monotonic()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"history {source.path.stem}", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            self._fit_points(POINTS, POINTS_SECONDS, band=False)
            self.has_points = True
            self._notify()
            self._fit_points(BAND_POINTS, BAND_SECONDS, band=True)
        except Stopped:
            pass
        except Exception as error:
            # The follower reads the same file, and reports to the user what is wrong with it.
            expected = isinstance(error, TomoError)
            level = logging.INFO if expected else logging.ERROR
            log.log(
                level, "the history of %s is cut short: %s", self._source.path, error, exc_info=not expected
            )
        self.has_points = self.is_done = True
        self._notify()

    def _fit_points(self, points: int, allowed_seconds: float, *, band: bool) -> None:
        with self._source.open() as run:
            feed, spent = Feed(self._source, run), 0.0
            if band and feed.confidence is None:
                return
            feed.online.window = self._window
            feed.read(run, self._shots)
            marks = _marks(feed.covered, self._shots, points)
            for number, mark in enumerate(marks):
                if number and mark <= feed.covered:
                    continue
                while feed.covered < mark:
                    feed.read(run, mark, STINT_SECONDS)
                    self._pace()
                # Leave a point out while the fits so far have taken more than their share of the time.
                if feed.covered < self._shots and spent <= allowed_seconds * number / len(marks):
                    began = time.thread_time()
                    self._add_point(feed, allowed_seconds, band)
                    spent += time.thread_time() - began

    def _add_point(self, feed: Feed, budget: float, band: bool) -> None:
        try:
            estimate = feed.fit(budget, self._pace)
            if band and feed.confidence is not None and is_close(estimate):
                anytime = estimate.window is None
                estimate = estimate.with_intervals(feed.confidence, anytime=anytime, progress=self._pace)
        except InputError:
            return  # The first shots alone may give no estimate, for example if they are all outliers.
        self._history.add_estimate(feed.covered, feed.seconds, estimate)
        self._notify()

    def _pace(self, *progress: object) -> None:
        if (worked := time.monotonic() - self._rested_at) >= STINT_SECONDS:
            self._stopping.wait(REST * worked if self._is_crowded() else 0)
            self._rested_at = time.monotonic()
        if self._stopping.is_set():
            raise Stopped


def _marks(first: int, last: int, count: int) -> list[int]:
    """Numbers of shots from `first` to below `last`, half of them evenly spread and half logarithmically."""
    spreads = [spread(first, last, count // 2, endpoint=False) for spread in (np.linspace, np.geomspace)]
    return sorted({round(mark) for mark in np.concatenate(spreads)})

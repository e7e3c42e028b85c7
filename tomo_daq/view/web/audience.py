"""Which pages are watching, so that a program can wait until they have its last result."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from tomo_daq.view.contents.choices import Choices

WATCHING_SECONDS = 3.0
"""A page that has not asked for this long has gone. In a hidden tab it still asks once a second."""
MAX_PAGES = 256


@dataclass(frozen=True)
class _Visit:
    at: float
    choices: Choices
    settled: frozenset[str]

    def waits_for(self, run_id: str) -> bool:
        shows = not self.choices.run or run_id in (self.choices.run, self.choices.compare)
        return shows and run_id not in self.settled


class Audience:
    """Remembers the last frame that each page was sent. Any thread may use it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._visits: dict[str, _Visit] = {}

    def note(self, page: str, choices: Choices, settled: frozenset[str]) -> None:
        """Record that a page is watching. `settled` has the runs of which it needs no further frame."""
        with self._lock:
            self._visits.pop(page, None)
            self._visits[page] = _Visit(self._clock(), choices, settled)
            if len(self._visits) > MAX_PAGES:
                del self._visits[next(iter(self._visits))]

    def seen_final(self, run_id: str, *, expect_page: bool = False) -> bool:
        """Whether every page that is watching this run has been sent its final frame.

        With `expect_page`, a browser is on its way, so the answer is no until some page has asked.
        """
        with self._lock:
            if expect_page and not self._visits:
                return False
            since = self._clock() - WATCHING_SECONDS
            return not any(visit.at > since and visit.waits_for(run_id) for visit in self._visits.values())

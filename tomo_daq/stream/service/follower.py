"""Estimating one run, in a thread of its own that reads the run's file.

Reading from the file leaves no queue between receiving and solving: a slow fit holds nothing up, and a run
that is picked up after a restart takes the same path as a live one.
"""

import logging
import math
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.errors import InputError, TomoError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.window import Window
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.protocol.estimate_codec import pack
from tomo_daq.stream.protocol.messages import EstimateHeader
from tomo_daq.stream.service.feed import Feed, RunSource
from tomo_daq.stream.service.history import History

log = logging.getLogger(__name__)

BUDGET_SECONDS = 0.02
"""The time for one fit while shots are arriving. It grows if fewer than `FEW_ITERATIONS` fit into it."""
PATIENT_SECONDS = 0.1
"""The least time for a fit if the last one needed more than `BUDGET_SECONDS`. Two modes at locked phases
then converge at most updates, and still give more than five estimates a second."""
FEW_ITERATIONS = 8
LONGEST_BUDGET_SECONDS = 8.0
PERIOD_SECONDS = 0.015
"""The shortest time from one update to the next."""
REFIT_REST = 4.0
REFIT_REST_SECONDS = (0.5, 5.0)
"""After each fit, a refit pauses for `REFIT_REST` times as long as it took, within these bounds. A low
priority alone would still leave it a share of a busy core."""
READING_SECONDS = 0.25
"""While catching up with a long file, an estimate is shown this often."""
RETRY_SECONDS = 10.0
"""A run that could not be estimated is tried again after this, in case the cause has passed."""


@dataclass(frozen=True)
class FitResult:
    """One fit of a run, with the header and arrays in which it is sent to clients."""

    estimate: Estimate
    covered: int
    """The number of the run's shots that had been read. With a window, the estimate uses fewer."""
    window: Window | None
    """The window that was asked for."""
    settled: bool
    """Whether more time would not improve it."""
    header: EstimateHeader
    arrays: Batch
    seconds: float = 0.0
    """When the last of the `covered` shots was stored, counted from the run's start."""
    serial: str = field(default_factory=lambda: uuid.uuid4().hex[:12])


class Stopped(Exception):
    """Breaks off a fit that nobody wants any more."""


class Follower:
    """Estimates a run as its file grows. It keeps the newest fit in `latest`, and then calls `notify`."""

    def __init__(
        self, source: RunSource, window: Window | None, history: History, notify: Callable[[], None]
    ) -> None:
        self.latest: FitResult | None = None
        self.confidence: float | None = None
        """The level at which the run wants live intervals."""
        self.failure = ""
        """Why the last attempt gave no estimate."""
        self._failed_at = math.inf
        """When the thread gave up."""
        self._unusable: tuple[int, Window | None] = (0, None)
        self._source, self._window, self._history, self._notify = source, window, history, notify
        self._settled: FitResult | None = None
        self._stored = 0
        self._wanted: int | None = None
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"estimate {source.path.stem}", daemon=True)
        self._thread.start()

    @property
    def may_retry(self) -> bool:
        """Whether it gave up so long ago that a new follower should try."""
        return time.monotonic() > self._failed_at + RETRY_SECONDS

    def advance(self, stored: int, window: Window | None) -> None:
        """Say how many shots the file holds, and which window is wanted."""
        if (stored, window) != (self._stored, self._window):
            self._stored, self._window = stored, window
            self._wake.set()

    def finished(self, shots: int) -> FitResult | None:
        """A settled result that covers `shots` shots. If there is none yet, one is made."""
        result = self._settled
        if result is not None and result.covered >= shots and result.window == self._window:
            return result
        if self._wanted is None or shots < self._wanted:
            self._wanted = shots
            self._wake.set()
        return None

    def has_failed(self, shots: int) -> bool:
        """Whether it is no use waiting for an estimate of the first `shots` shots."""
        covered, window = self._unusable
        return self._failed_at < math.inf or (0 < shots <= covered and window == self._window)

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            with self._source.open() as run:
                feed = Feed(self._source, run)
            self.confidence = feed.confidence
            self._follow(feed)
        except Stopped:
            pass
        except Exception as error:
            # The run goes on being stored, and whoever asks for an estimate is told why there is none.
            self.failure = f"the run is stored but cannot be estimated: {error or type(error).__name__}"
            self._failed_at = time.monotonic()
            log.error(
                "%s: %s", self._source.path.name, self.failure, exc_info=not isinstance(error, TomoError)
            )
            self._notify()

    def _follow(self, feed: Feed) -> None:
        budget = BUDGET_SECONDS
        while True:
            with self._source.open() as run:
                while self._is_due() or self._wake.wait(1.0):
                    self._wake.clear()
                    self._check_stop()
                    if self._is_due():
                        began = time.monotonic()
                        budget = self._update(feed, run, budget)
                        self._stopping.wait(self._pause_after(time.monotonic() - began))
            # While idle, wait with the file closed, because Windows cannot move an open file.
            self._wake.wait()
            self._check_stop()

    def _pause_after(self, seconds: float) -> float:
        if self._source.refit is None:
            return max(PERIOD_SECONDS - seconds, 0)
        shortest, longest = REFIT_REST_SECONDS
        return min(max(REFIT_REST * seconds, shortest), longest)

    def _is_due(self) -> bool:
        last = self.latest
        if self.has_failed(self._stored):
            return False
        if last is None:
            return self._stored > 0
        return self._stored > last.covered or self._window != last.window or not last.settled

    def _update(self, feed: Feed, run: RunFile, budget: float) -> float:
        """Read what is new, fit, publish, and return the budget for the next time."""
        window = feed.online.window = self._window
        is_refit, stored = self._source.refit is not None, self._stored
        feed.read(run, stored, READING_SECONDS)
        # A refit reads everything and fits it to the end, so that it agrees with a fit of the whole file.
        while is_refit and feed.covered < stored:
            self._check_stop()
            feed.read(run, stored, READING_SECONDS)
        covered = feed.covered
        wanted = self._wanted is not None and covered >= self._wanted
        unhurried = is_refit or wanted or (budget >= LONGEST_BUDGET_SECONDS and self._stored <= covered)
        began = time.monotonic()
        try:
            estimate = feed.fit(None if unhurried else budget, self._check_stop)
        except InputError as error:
            # For example, a saturated detector has given only outliers. Try again when more shots come.
            self.failure = str(error)
            self._unusable, self._wanted = (covered, window), None
            self._notify()
            return budget
        self._unusable, self.failure = (0, None), ""
        settled = unhurried or estimate.converged or time.monotonic() - began < budget / 4
        result = FitResult(estimate, covered, window, settled, *pack(estimate), feed.seconds)
        self._history.add_estimate(covered, feed.seconds, estimate)
        if settled:
            self._settled = result
        if wanted:
            self._wanted = None
        self.latest = result
        self._notify()
        took = time.monotonic() - began
        if not settled and (estimate.iterations < FEW_ITERATIONS or self._stored <= covered):
            # Allow more time: a large model can use up the whole budget on its set-up and its checks.
            budget = min(2 * max(budget, took), LONGEST_BUDGET_SECONDS)
        elif settled or estimate.iterations > 2 * FEW_ITERATIONS:
            budget /= 2
        return max(budget, BUDGET_SECONDS if settled and took < BUDGET_SECONDS else PATIENT_SECONDS)

    def _check_stop(self, *progress: object) -> None:
        if self._stopping.is_set():
            raise Stopped

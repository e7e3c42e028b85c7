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
from pathlib import Path
from typing import Any

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.estimator import OnlineEstimator
from tomo_daq.errors import InputError, TomoError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.window import Window
from tomo_daq.models.calibration_error import calibration_use
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.protocol.estimate_codec import History, pack
from tomo_daq.stream.protocol.messages import EstimateHeader, Settings

log = logging.getLogger(__name__)

BUDGET_SECONDS = 0.02
"""The time for one fit while shots are arriving. It grows if fewer than `FEW_ITERATIONS` fit into it."""
FEW_ITERATIONS = 8
LONGEST_BUDGET_SECONDS = 8.0
PERIOD_SECONDS = 0.015
"""The shortest time from one update to the next."""
READING_SECONDS = 0.25
"""While catching up with a long file, an estimate is shown this often."""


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
    serial: str = field(default_factory=lambda: uuid.uuid4().hex[:12])


class Stopped(Exception):
    """Breaks off a fit that nobody wants any more."""


class Follower:
    """Estimates a run as its file grows. It keeps the newest fit in `latest`, and then calls `notify`."""

    def __init__(self, path: Path, window: Window | None, notify: Callable[[], None]) -> None:
        self.latest: FitResult | None = None
        self.confidence: float | None = None
        """The level at which the run wants live intervals."""
        self.failure = ""
        """Why the last attempt gave no estimate."""
        self.failed_at = math.inf
        """When the thread gave up."""
        self._unusable: tuple[int, Window | None] = (0, None)
        self._path, self._window, self._notify = path, window, notify
        self._settled: FitResult | None = None
        self._stored = self._covered = self._seq = 0
        self._wanted: int | None = None
        self._batch_time = 0.0
        self._calibrations: list[tuple[int, dict[str, Any]]] = []
        self._history = History()
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"estimate {path.stem}", daemon=True)
        self._thread.start()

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
        return self.failed_at < math.inf or (0 < shots <= covered and window == self._window)

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()

    def join(self, timeout: float) -> None:
        self._thread.join(timeout)

    def _run(self) -> None:
        try:
            with RunFile(self._path) as run:
                settings = Settings.model_validate(run.settings)
                online = OnlineEstimator(
                    run.model,
                    target=run.target,
                    best_phase=settings.best_phase,
                    clock=lambda: self._batch_time,
                    **settings.solving(),
                )
            if settings.calibration is not None:
                self._calibrations.append((0, settings.calibration))
            self.confidence = settings.intervals
            self._follow(online)
        except Stopped:
            pass
        except Exception as error:
            # The run goes on being stored, and whoever asks for an estimate is told why there is none.
            self.failure = f"the run is stored but cannot be estimated: {error or type(error).__name__}"
            self.failed_at = time.monotonic()
            log.error("%s: %s", self._path.name, self.failure, exc_info=not isinstance(error, TomoError))
            self._notify()

    def _follow(self, online: OnlineEstimator) -> None:
        budget = BUDGET_SECONDS
        while True:
            with RunFile(self._path) as run:
                while self._is_due() or self._wake.wait(1.0):
                    self._wake.clear()
                    self._check_stop()
                    if self._is_due():
                        began = time.monotonic()
                        budget = self._update(online, run, budget)
                        self._stopping.wait(max(began + PERIOD_SECONDS - time.monotonic(), 0))
            # While idle, wait with the file closed, because Windows cannot move an open file.
            self._wake.wait()
            self._check_stop()

    def _is_due(self) -> bool:
        last = self.latest
        if self.has_failed(self._stored):
            return False
        if last is None:
            return self._stored > 0
        return self._stored > last.covered or self._window != last.window or not last.settled

    def _update(self, online: OnlineEstimator, run: RunFile, budget: float) -> float:
        """Read what is new, fit, publish, and return the budget for the next time."""
        window = online.window = self._window
        self._read(online, run)
        wanted = self._wanted is not None and self._covered >= self._wanted
        unhurried = wanted or (budget >= LONGEST_BUDGET_SECONDS and self._stored <= self._covered)
        began = time.monotonic()
        try:
            estimate = online.update(None if unhurried else budget, self._check_stop)
        except InputError as error:
            # For example, a saturated detector has given only outliers. Try again when more shots come.
            self.failure = str(error)
            self._unusable, self._wanted = (self._covered, window), None
            self._notify()
            return budget
        self._unusable, self.failure = (0, None), ""
        settled = unhurried or estimate.converged or time.monotonic() - began < budget / 4
        uses = calibration_use(self._calibrations, self._covered - estimate.shots, self._covered)
        estimate = estimate.with_calibration_errors(uses)
        header, arrays = pack(estimate)
        self._history.add_estimate(self._covered, estimate)
        result = FitResult(
            estimate, self._covered, window, settled, header, {**arrays, **self._history.arrays()}
        )
        if settled:
            self._settled = result
        if wanted:
            self._wanted = None
        self.latest = result
        self._notify()
        if not settled and (estimate.iterations < FEW_ITERATIONS or self._stored <= self._covered):
            # Allow more time: a large model can use up the whole budget on its set-up and its checks.
            return min(2 * max(budget, time.monotonic() - began), LONGEST_BUDGET_SECONDS)
        if settled or estimate.iterations > 2 * FEW_ITERATIONS:
            return max(budget / 2, BUDGET_SECONDS)
        return budget

    def _read(self, online: OnlineEstimator, run: RunFile) -> None:
        end = time.monotonic() + READING_SECONDS
        while self._covered < self._stored and (time.monotonic() < end or not self._covered):
            batch = run.batch_after(self._seq)
            if batch is not None:
                # A time window needs times that never decrease, even if the PC's clock is set back.
                self._batch_time = max(self._batch_time, batch.time)
                online.add(**batch.columns)
            if batch is None or online.shots != batch.total:
                raise TomoError(f"shots are missing from {self._path.name} after record {self._seq}")
            if batch.seq > self._seq + 1:
                self._calibrations += run.calibrations_between(self._seq, batch.seq)
            self._seq, self._covered = batch.seq, batch.total

    def _check_stop(self, *progress: object) -> None:
        if self._stopping.is_set():
            raise Stopped

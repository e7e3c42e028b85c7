"""Intervals for a run, computed apart from its estimates so that they never hold one up."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial

from tomo_daq.analysis.uncertainty.intervals import at_maximum
from tomo_daq.errors import TomoError
from tomo_daq.estimation.result import Fit
from tomo_daq.stream.protocol.estimate_codec import is_close, pack
from tomo_daq.stream.service.follower import FitResult, Stopped

log = logging.getLogger(__name__)

REST = 4.0
"""After computing live intervals, pause for this many times as long as it took, and at least a second."""
LEAST_REST_SECONDS = 1.0
OUTGROWN = 10
"""Intervals for this many times fewer shots are three times too wide, so only the least rest follows them."""


def has_every_kind(result: FitResult) -> bool:
    """Whether it has both plain and anytime intervals, or the plain ones that are all a window can have."""
    estimate = result.estimate
    return bool(estimate.plain_intervals and (estimate.anytime_intervals or estimate.window))


def _continued(result: FitResult) -> FitResult:
    """A fit that ran out of time, taken to its maximum. Otherwise its intervals would reach back to it."""
    assert result.estimate.statistics is not None
    best = at_maximum(result.estimate.statistics.likelihood(), result.estimate)
    estimate = replace(result.estimate, **{item.name: getattr(best, item.name) for item in fields(Fit)})
    # With a serial of its own, it lends its intervals to the newest estimate but never stands in for it.
    return replace(result, estimate=estimate, serial=f"{result.serial}+")


class ErrorBars:
    """Computes the intervals of one fit at a time. One thread at a time may call it.

    While a run grows, its live intervals are the anytime ones alone. Any other result gets the plain ones
    beside them. In alignment mode there are only plain ones.
    """

    def __init__(self, notify: Callable[[], None]) -> None:
        self.latest: FitResult | None = None
        """The last result that was given intervals."""
        self.failure = ""
        self._notify = notify
        self._stopping = False
        self._job: tuple[FitResult, float, bool] | None = None
        self._busy = False
        self._ended = self._rested = 0.0

    def refresh(self, result: FitResult, confidence: float, *, last: bool) -> None:
        """Start on live intervals for `result`, if it is time for new ones or no newer result will come."""
        if (
            (last or self._has_rested(result))
            and not self._busy
            and not self._is_on(result, confidence, last)
        ):
            self._start(result, confidence, both=last)

    def finished(self, result: FitResult, shots: int, confidence: float) -> FitResult | None:
        """A result as good as `result` for `shots` shots, with its own intervals; None while it is made.

        Raises `TomoError` if they cannot be had.
        """
        if self._busy:
            return None
        if self._job is not None:
            done, level, _ = self._job
            if done.settled and done.covered >= shots and (done.window, level) == (result.window, confidence):
                if self.failure:
                    raise TomoError(self.failure)
                return self.latest
        self._start(result, confidence, both=True)
        return None

    def stop(self) -> None:
        self._stopping = True

    def _has_rested(self, result: FitResult) -> bool:
        outgrown = self.latest is not None and result.estimate.shots >= OUTGROWN * self.latest.estimate.shots
        ready = self._ended + LEAST_REST_SECONDS if outgrown and not self.failure else self._rested
        return time.monotonic() >= ready

    def _check_stop(self, fraction: float) -> None:
        if self._stopping:
            raise Stopped

    def _is_on(self, result: FitResult, confidence: float, both: bool) -> bool:
        return self._job is not None and self._job[0] is result and self._job[1:] == (confidence, both)

    def _start(self, result: FitResult, confidence: float, *, both: bool) -> None:
        self._job, self._busy = (result, confidence, both), True
        threading.Thread(target=self._compute, args=self._job, name="intervals", daemon=True).start()

    def _compute(self, result: FitResult, confidence: float, both: bool) -> None:
        began = time.monotonic()
        try:
            if not (result.settled or is_close(result.estimate)):
                result = _continued(result)
            with_intervals = partial(result.estimate.with_intervals, confidence, progress=self._check_stop)
            estimate = with_intervals(anytime=result.estimate.window is None)
            if both and estimate.anytime:
                estimate = estimate.with_other_kind(with_intervals(anytime=False))
            header, arrays = pack(estimate)
            self.latest = replace(result, estimate=estimate, header=header, arrays=arrays)
            self.failure = ""
        except Stopped:
            return
        except Exception as error:
            self.failure = f"the intervals cannot be computed: {error or type(error).__name__}"
            log.error("%s", self.failure, exc_info=not isinstance(error, TomoError))
        self._ended = now = time.monotonic()
        self._rested = now + max(REST * (now - began), LEAST_REST_SECONDS)
        self._busy = False
        self._notify()

"""Intervals for a run, computed apart from its estimates so that they never hold one up."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from tomo_daq.errors import TomoError
from tomo_daq.models.spaces.figures import Linear
from tomo_daq.stream.protocol.estimate_codec import pack
from tomo_daq.stream.service.follower import FitResult, Stopped

log = logging.getLogger(__name__)

REST = 4.0
"""After computing live intervals, pause for this many times as long as it took, and at least a second."""


class ErrorBars:
    """Computes the intervals of one fit at a time. Only the service's main thread may call it.

    With `quick`, it leaves out any figure that has no gradient, since that would need the bootstrap.
    """

    def __init__(self, notify: Callable[[], None], *, quick: bool) -> None:
        self.latest: FitResult | None = None
        """The last result that was given intervals."""
        self.failure = ""
        self._notify, self._quick = notify, quick
        self._stopping = False
        self._job: tuple[FitResult, float] | None = None
        self._busy = False
        self._rested = 0.0

    def refresh(self, result: FitResult, confidence: float, *, last: bool) -> None:
        """Start on live intervals for `result`, if it is time for new ones or no newer result will come."""
        if (
            (last or time.monotonic() >= self._rested)
            and not self._busy
            and not self._is_on(result, confidence)
        ):
            self._start(result, confidence)

    def finished(self, result: FitResult, shots: int, confidence: float) -> FitResult | None:
        """A result as good as `result` for `shots` shots, with its own intervals; None while it is made.

        Raises `TomoError` if they cannot be had.
        """
        if self._busy:
            return None
        if self._job is not None:
            done, level = self._job
            if done.settled and done.covered >= shots and (done.window, level) == (result.window, confidence):
                if self.failure:
                    raise TomoError(self.failure)
                return self.latest
        self._start(result, confidence)
        return None

    def stop(self) -> None:
        self._stopping = True

    def _check_stop(self, fraction: float) -> None:
        if self._stopping:
            raise Stopped

    def _is_on(self, result: FitResult, confidence: float) -> bool:
        return self._job is not None and self._job[0] is result and self._job[1] == confidence

    def _start(self, result: FitResult, confidence: float) -> None:
        self._job, self._busy = (result, confidence), True
        threading.Thread(target=self._compute, args=self._job, name="intervals", daemon=True).start()

    def _compute(self, result: FitResult, confidence: float) -> None:
        began = time.monotonic()
        try:
            names = [
                name
                for name, figure in result.estimate.metric_figures.items()
                if name not in result.estimate.undefined
                and (isinstance(figure, Linear) or figure.gradient is not None or not self._quick)
            ]
            estimate = result.estimate.with_intervals(confidence, figures=names, progress=self._check_stop)
            header, arrays = pack(estimate)
            self.latest = replace(
                result, estimate=estimate, header=header, arrays={**result.arrays, **arrays}
            )
            self.failure = ""
        except Stopped:
            return
        except Exception as error:
            self.failure = f"the intervals cannot be computed: {error or type(error).__name__}"
            log.error("%s", self.failure, exc_info=not isinstance(error, TomoError))
        now = time.monotonic()
        self._rested = now + max(REST * (now - began), 1.0)
        self._busy = False
        self._notify()

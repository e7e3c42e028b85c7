"""One acquisition from an ARTIQ master, through failed runs and lost connections."""

import threading
import time
from contextlib import suppress

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.collectors import Collector, RunCollector
from tomo_daq_drivers.artiq.connection import DisconnectedError
from tomo_daq_drivers.artiq.feed import GATHER_SECONDS
from tomo_daq_drivers.artiq.layouts import Datasets
from tomo_daq_drivers.artiq.schedule import ALIVE, WAITING
from tomo_daq_drivers.artiq.submission import Submission, SubmittedRun
from tomo_daq_drivers.artiq.subscription import Subscription
from tomo_daq_drivers.counter import Tally

SETTLE_SECONDS = 0.5
"""Seconds to wait for a run's last shots after it has ended. The schedule and the datasets come over
separate connections, so the shots can arrive later than the news of the end."""
RETRY_SECONDS = 0.1


class Acquisition:
    """Takes the shots that are published after it starts, and decides when no more can come.

    `distrusted` are runs known to be out of step, whose datasets count only once they are reset.
    """

    _collector: Collector

    def __init__(
        self,
        subscription: Subscription,
        datasets: Datasets,
        tally: Tally,
        timeout: float,
        distrusted: set[int],
    ) -> None:
        self._subscription, self._datasets, self._tally = subscription, datasets, tally
        self._timeout, self._distrusted = timeout, distrusted
        self.schedule = subscription.schedule
        self.submitted: SubmittedRun | None = None
        self.running: set[int] = set()
        """The runs that were running when the acquisition ended."""
        self._gaps: list[str] = []
        self._last_shot = self._ended_at = time.monotonic()
        self._ended: dict[int, bool] = {}
        self._failed: int | None = None

    def run(self, submission: Submission | None, stop: threading.Event) -> None:
        """Submit a run if one is given, and deliver shots until there are enough or `stop` is set."""
        subscription = self._subscription
        subscription.attend(self._datasets.names, prompt=submission is not None)
        try:
            if submission is None:
                self._collector = Collector(subscription, self._datasets, self._tally, self._distrusted)
            else:
                self.submitted = SubmittedRun(subscription.master, submission, self._tally.wanted)
                self._collector = RunCollector(subscription, self._datasets, self._tally, self.submitted)
            try:
                self._follow(stop)
            finally:
                self._report_leftovers(stopped=self._tally.done or stop.is_set())
        finally:
            self.running = self.schedule.running
            subscription.idle()
            if self.submitted is not None:
                self.submitted.withdraw(patient=self._tally.done)

    def _follow(self, stop: threading.Event) -> None:
        self._last_shot = time.monotonic()
        while not stop.wait(0 if self._subscription.waiting else GATHER_SECONDS):
            try:
                if self._is_over(self._take_news()):
                    return
            except DisconnectedError as error:
                self._collector.conclude()
                if self._tally.done or not self._reconnect(error, stop):
                    return
        # What arrived before a stop was measured, and is kept.
        with suppress(DisconnectedError):
            self._take_news()
        self._collector.conclude()

    def _take_news(self) -> float:
        """Handle all waiting news, deliver its shots as one batch, and return the time of the last."""
        before, now = self._tally.shots, self._last_shot
        try:
            for _ in range(max(self._subscription.waiting, 1)):
                news = self._subscription.next()
                now = news.time
                if news.ended:
                    self._ended |= news.ended
                    self._ended_at = now
                self._collector.take(news)
        except InstrumentError:
            # Ignore a fault that comes after the last shot that was asked for.
            self._collector.deliver()
            if not self._tally.done:
                raise
        else:
            self._collector.deliver()
        finally:
            if self._tally.shots > before:
                self._last_shot = now
        return now

    def _is_over(self, now: float) -> bool:
        """Whether there are enough shots, or the submitted run has ended well. Raises if no more can come."""
        if self._tally.done:
            return True
        if self.submitted is not None:
            rid = self.submitted.rid
            if self.schedule.statuses.get(rid) in (*WAITING, "paused"):
                self._last_shot = now
            if rid in self._ended:
                settled = now > max(self._ended_at, self._last_shot) + SETTLE_SECONDS
                return settled and self._conclude(rid)
        elif self._ended and now > self._ended_at + SETTLE_SECONDS:
            self._note_failures()
        idle = not self.schedule.statuses and now > self._last_shot + SETTLE_SECONDS
        if idle and self._failed is not None and self._tally.wanted is not None:
            raise self._error(self.schedule.failure(self._failed))
        if now > self._last_shot + self._timeout:
            cause = (
                self._collector.explain_silence()
                if self._failed is None
                else self.schedule.failure(self._failed)
            )
            raise self._error(f"no shots for {self._timeout:g} s (the timeout parameter): {cause}")
        return False

    def _conclude(self, rid: int) -> bool:
        self._collector.conclude()
        if self._tally.done:
            return True
        if not self._ended[rid]:
            raise self._error(self.schedule.failure(rid))
        if not self._tally.shots or self._collector.tracker.unpaired:
            raise self._error(f"ARTIQ run {rid} has ended, and {self._collector.explain_silence()}")
        if self._tally.wanted is not None:
            raise self._error(f"ARTIQ run {rid} ended before it had taken {self._tally.wanted} shots")
        return True

    def _note_failures(self) -> None:
        for rid, succeeded in self._ended.items():
            self._failed = None if succeeded else rid
            if not succeeded:
                self._tally.warn("experiment_failed", self.schedule.failure(rid))
        self._ended.clear()

    def _reconnect(self, cause: DisconnectedError, stop: threading.Event) -> bool:
        """Subscribe again, and report what was missed. Returns False if told to stop first."""
        cut_at = time.monotonic()
        self._warn_of_gaps([*self._gaps, f"after shot {self._tally.shots}, and later shots were missed"])
        while not stop.wait(RETRY_SECONDS):
            if time.monotonic() > self._last_shot + self._timeout:
                raise self._error(
                    f"{cause}, and no shots came for {self._timeout:g} s (the timeout parameter)"
                )
            try:
                self._subscription.attend(self._datasets.names, prompt=self.submitted is not None)
            except DisconnectedError:
                continue
            missed = self._collector.rejoin()
            self._gaps.append(
                f"for {time.monotonic() - cut_at:.1f} s after shot {self._tally.shots}, and {missed}"
            )
            self._warn_of_gaps(self._gaps)
            if self.submitted is not None and self.schedule.statuses.get(self.submitted.rid) not in ALIVE:
                raise InstrumentError(
                    f"ARTIQ run {self.submitted.rid} vanished while the connection was lost, as when the "
                    f"master is restarted; the {self._tally.shots} shots before that are kept"
                )
            return True
        return False

    def _warn_of_gaps(self, gaps: list[str]) -> None:
        latest = "; ".join(gaps[-3:])
        self._tally.warn("reconnected", f"the ARTIQ master was lost {len(gaps)} time(s), lately: {latest}")

    def _report_leftovers(self, stopped: bool) -> None:
        if self.submitted is None:
            self._note_failures()
        # Stopping between a count and its setting is no fault.
        tracker = self._collector.tracker
        unpaired = tracker.orphans if stopped else tracker.unpaired
        if unpaired:
            self._tally.warn(
                "out_of_step",
                f"{unpaired} shots in {self._datasets.counts!r} never got a setting in "
                f"{self._datasets.settings!r}, and were left out",
            )

    def _error(self, cause: str) -> InstrumentError:
        return InstrumentError(f"{cause}; {self._tally.shots} shots were delivered")

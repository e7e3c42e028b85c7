"""One acquisition from an ARTIQ master, through failed runs and lost connections."""

import json
import threading
import time

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.connection import Arrival, DisconnectedError, Feed, Master
from tomo_daq_drivers.artiq.layouts import Datasets
from tomo_daq_drivers.artiq.schedule import WAITING, Schedule
from tomo_daq_drivers.artiq.submission import Submission, SubmittedRun
from tomo_daq_drivers.artiq.sync_struct import Change, parse
from tomo_daq_drivers.artiq.tracker import Tracker
from tomo_daq_drivers.counter import Tally

SETTLE_SECONDS = 0.5
"""Schedule, datasets and log travel apart, so a run's last shots may come this long after news of its end."""
RETRY_SECONDS = 0.1


class Acquisition:
    """Subscribes when it starts, so that nothing published earlier can become a shot.

    `distrusted` are runs known to be out of step, whose datasets count only once they are reset.
    """

    def __init__(
        self, master: Master, datasets: Datasets, tally: Tally, timeout: float, distrusted: set[int]
    ) -> None:
        self._master, self._datasets, self._tally = master, datasets, tally
        self._timeout, self._distrusted = timeout, distrusted
        self._markers = {
            json.dumps(name, ensure_ascii=escaped).encode()
            for name in datasets.names
            for escaped in (True, False)
        }
        self.schedule = Schedule()
        self.submitted: SubmittedRun | None = None
        self._tracker = Tracker(datasets, {})
        self._earlier: Tracker | None = None
        self._subscribed = False
        self._unpaired = 0
        self._gaps: list[str] = []
        self._last_shot = self._cut_at = self._ended_at = time.monotonic()
        self._ended: dict[int, bool] = {}
        self._failed: int | None = None

    def run(self, submission: Submission | None, stop: threading.Event) -> None:
        feed = Feed(self._master)
        try:
            if submission is not None:
                self.submitted = SubmittedRun(self._master, submission, self._tally.wanted)
            self._last_shot = time.monotonic()
            while not stop.is_set():
                try:
                    arrival = feed.next()
                except DisconnectedError as error:
                    feed.close()
                    feed = self._reconnect(error, stop) or feed
                    continue
                self._handle(arrival)
                if self._is_over(arrival.time):
                    return
            # What arrived before a stop was measured, and is kept.
            for arrival in feed.finish():
                self._handle(arrival)
        finally:
            feed.close()
            if self.submitted is not None:
                self.submitted.withdraw(patient=self._tally.done)
            self._report_leftovers(stopped=self._tally.done or stop.is_set())

    def _handle(self, arrival: Arrival) -> None:
        if arrival.channel == "datasets":
            self._read_datasets(arrival)
            return
        for line in arrival.lines:
            if arrival.channel == "log":
                self.schedule.note(line)
                continue
            if ended := self.schedule.update(parse(line)):
                self._ended |= ended
                self._ended_at = arrival.time
            if self.submitted is not None and self.submitted.rid in self.schedule.running:
                self.submitted.seen_running = True

    def _read_datasets(self, arrival: Arrival) -> None:
        before = self._tally.shots
        try:
            for line in arrival.lines:
                if not self._subscribed:
                    self._subscribe(line)
                # Other people's datasets may be large or strange, and are not even decoded.
                elif any(marker in line for marker in self._markers):
                    self._follow(parse(line))
        except InstrumentError:
            self._tally.add(self._tracker.take())
            if not self._tally.done:
                raise
        self._tally.add(self._tracker.take())
        if self._tally.shots > before:
            self._last_shot = arrival.time

    def _follow(self, change: Change) -> None:
        resets = self._tracker.resets
        self._tracker.update(change)
        if self.submitted is not None and self._tracker.resets > resets:
            self.submitted.note_reset()

    def _subscribe(self, line: bytes) -> None:
        change = parse(line)
        if change.action != "init":
            raise InstrumentError("the ARTIQ master did not begin with the state of its datasets")
        in_flight = bool(self.schedule.running) and not self._tally.shots and self.submitted is None
        self._tracker = Tracker(self._datasets, change.value, self._admit, in_flight)
        self._subscribed = True
        if self._earlier is None:
            return
        self._gaps.append(
            f"for {time.monotonic() - self._cut_at:.1f} s after shot {self._tally.shots}, and "
            f"{self._tracker.missed_since(self._earlier)}"
        )
        self._warn_of_gaps(self._gaps)
        if self.submitted is not None and self.submitted.rid not in self.schedule.statuses:
            raise InstrumentError(
                f"ARTIQ run {self.submitted.rid} vanished while the connection was lost, as when the master "
                f"is restarted; the {self._tally.shots} shots before that are kept"
            )

    def _admit(self, was_reset: bool) -> bool:
        if self.submitted is not None:
            return self.submitted.is_publisher(was_reset)
        return was_reset or not self._distrusted & self.schedule.statuses.keys()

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
                self._tracker.explain_silence()
                if self._failed is None
                else self.schedule.failure(self._failed)
            )
            raise self._error(f"no shots for {self._timeout:g} s (the timeout parameter): {cause}")
        return False

    def _conclude(self, rid: int) -> bool:
        if not self._ended[rid]:
            raise self._error(self.schedule.failure(rid))
        if not self._tally.shots or self._tracker.unpaired:
            raise self._error(f"ARTIQ run {rid} has ended, and {self._tracker.explain_silence()}")
        if self._tally.wanted is not None:
            raise self._error(f"ARTIQ run {rid} ended before it had taken {self._tally.wanted} shots")
        return True

    def _note_failures(self) -> None:
        for rid, succeeded in self._ended.items():
            self._failed = None if succeeded else rid
            if not succeeded:
                self._tally.warn("experiment_failed", self.schedule.failure(rid))
        self._ended.clear()

    def _reconnect(self, cause: DisconnectedError, stop: threading.Event) -> Feed | None:
        """A new subscription, or None if told to stop first."""
        self._earlier, self._subscribed = self._tracker, False
        self._unpaired += self._tracker.unpaired
        self._tracker = Tracker(self._datasets, {})
        self._cut_at = time.monotonic()
        self._warn_of_gaps([*self._gaps, f"after shot {self._tally.shots}, and later shots were missed"])
        while not stop.wait(RETRY_SECONDS):
            if time.monotonic() > self._last_shot + self._timeout:
                raise self._error(
                    f"{cause}, and no shots came for {self._timeout:g} s (the timeout parameter)"
                )
            try:
                return Feed(self._master)
            except DisconnectedError:
                continue
        return None

    def _warn_of_gaps(self, gaps: list[str]) -> None:
        latest = "; ".join(gaps[-3:])
        self._tally.warn("reconnected", f"the ARTIQ master was lost {len(gaps)} time(s), lately: {latest}")

    def _report_leftovers(self, stopped: bool) -> None:
        if self.submitted is None:
            self._note_failures()
        # Stopping between a count and its setting is no fault.
        unpaired = self._unpaired + (self._tracker.orphans if stopped else self._tracker.unpaired)
        if unpaired:
            self._tally.warn(
                "out_of_step",
                f"{unpaired} shots in {self._datasets.counts!r} never got a setting in "
                f"{self._datasets.settings!r}, and were left out",
            )

    def _error(self, cause: str) -> InstrumentError:
        return InstrumentError(f"{cause}; {self._tally.shots} shots were delivered")

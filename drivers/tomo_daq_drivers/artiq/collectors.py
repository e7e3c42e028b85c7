"""From a subscription's news to delivered shots: those of any run, or those of the submitted run alone."""

from collections.abc import Iterable
from contextlib import suppress

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.authorship import Author, Authorship, Verdict
from tomo_daq_drivers.artiq.layouts import Datasets, OutOfStepError
from tomo_daq_drivers.artiq.schedule import ScheduleHistory
from tomo_daq_drivers.artiq.submission import SubmittedRun
from tomo_daq_drivers.artiq.subscription import News, Subscription
from tomo_daq_drivers.artiq.sync_struct import StructChange, parse
from tomo_daq_drivers.artiq.tracker import Tracker
from tomo_daq_drivers.counter import Tally


class Collector:
    """Collects the shots of whichever run writes to the datasets.

    `distrusted` are runs known to be out of step, whose datasets count only once they are reset.
    """

    def __init__(
        self, subscription: Subscription, datasets: Datasets, tally: Tally, distrusted: set[int]
    ) -> None:
        self._subscription, self._datasets, self._tally = subscription, datasets, tally
        self._schedule, self._distrusted = subscription.schedule, distrusted
        self._writing: set[int] = set()
        self._displaced: set[int] = set()
        self.tracker = self._join()

    def take(self, news: News) -> None:
        """Follow the changes in `news`. Their shots wait for `deliver`."""
        changes: list[StructChange] = []
        try:
            for line in news.lines:
                changes.append(parse(line))  # What precedes a garbled line is kept
        finally:
            self._sort(changes, news)

    def deliver(self) -> None:
        """Pass on the shots that are complete."""
        self._tally.add(self.tracker.take())

    def conclude(self) -> None:
        """Deliver what can be delivered, since no more news will come."""
        self.deliver()

    def rejoin(self) -> str:
        """Start again from the state that a new connection gave, and describe what was missed."""
        earlier, self.tracker = self.tracker, self._join()
        self.tracker.orphans = earlier.unpaired
        return self.tracker.missed_since(earlier)

    def explain_silence(self) -> str:
        """The likeliest reason why no shots are coming."""
        return self.tracker.explain_silence()

    def _join(self) -> Tracker:
        mirror = self._subscription.mirror
        return Tracker(self._datasets, mirror.entries, self._admit, self._may_be_in_flight(), mirror.appended)

    def _may_be_in_flight(self) -> bool:
        return bool(self._schedule.running) and not self._tally.shots

    def _admit(self, was_reset: bool) -> bool:
        return was_reset or not self._distrusted & self._schedule.statuses.keys()

    def _sort(self, changes: list[StructChange], news: News) -> None:
        if not changes:
            return
        if self._datasets.row_is_setting:
            self._check_rows(changes, news.history)
        self._follow(changes, news.history)

    def _follow(self, changes: list[StructChange], history: ScheduleHistory) -> None:
        running, preparing = history.always("running"), history.ever("preparing")
        for change in changes:
            # The next run's prepare() may set the datasets while the present run goes on writing to them.
            self.tracker.update(change, contested=bool(preparing and running and running == self._writing))
            if not change.is_reset:
                self._writing = running

    def _check_rows(self, changes: list[StructChange], history: ScheduleHistory) -> None:
        """Refuse rows that a resumed run appends to another run's list, where they have the wrong index."""
        running = history.ever("running")
        for change in changes:
            if change.is_reset:
                self._displaced = history.always("paused")
            elif change.action == "append" and running and running <= self._displaced:
                raise OutOfStepError(
                    f"ARTIQ run {min(running)} has resumed after another run replaced {change.entry!r}, so "
                    "its rows no longer tell the setting: publish a settings dataset as well"
                )


class RunCollector(Collector):
    """Collects the shots of the submitted run, and leaves out those that may be another run's."""

    def __init__(
        self, subscription: Subscription, datasets: Datasets, tally: Tally, run: SubmittedRun
    ) -> None:
        super().__init__(subscription, datasets, tally, distrusted=set())
        self._run = run
        self._authorship = Authorship(run.rid, self._schedule, datasets.counts)
        self._history = ScheduleHistory((self._schedule.statuses,))
        self._succeeded = self._was_paused = self._missed_some = False
        self._in_step = True
        self._obstacle: str | None = None

    def conclude(self) -> None:
        """Decide whose the held changes are, and deliver the last shots."""
        self._apply(self._authorship.decide())
        self.deliver()

    def rejoin(self) -> str:
        """Start again after a lost connection, and describe what was missed."""
        self._missed_some = True
        self._obstacle = None
        self._authorship.has_set |= self._schedule.statuses.get(self._run.rid) not in ("pending", "flushing")
        return super().rejoin()

    def explain_silence(self) -> str:
        """Return the likeliest reason why none of the submitted run's shots are coming."""
        if self._missed_some and not self.tracker.writes:
            return f"no write to {self._datasets.counts!r} was certainly its own: see the warnings"
        if self._authorship.writers and not self.tracker.writes:
            return f"{self._datasets.counts!r} is written only by another run, not by the submitted one"
        return super().explain_silence()

    def _may_be_in_flight(self) -> bool:
        return False

    def _sort(self, changes: list[StructChange], news: News) -> None:
        self._succeeded |= news.ended.get(self._run.rid, False)
        self._was_paused |= self._run.rid in news.history.ever("paused")
        self._history = news.history
        self._apply(self._authorship.sort(changes, news.history))
        if changes:
            self._in_step = self._subscription.mirror.in_step

    def _apply(self, verdicts: Iterable[Verdict]) -> None:
        for author, changes in verdicts:
            if author is Author.UNKNOWN:
                self._settle(changes)
                continue
            if self._obstacle is not None and not changes[0].is_reset:
                raise InstrumentError(self._obstacle)
            self._obstacle = None
            self._follow(changes, self._history)

    def _settle(self, changes: list[StructChange]) -> None:
        """Deal with changes that may be ours or another run's."""
        self.deliver()
        if self._tally.done or self._completes_the_run(changes):
            return
        for change in changes:
            if change.is_reset:
                self.tracker.update(change)
        writes = [change for change in changes if not change.is_reset]
        if not writes:
            return
        self._missed_some = True
        cause = (
            f"writes to {self._datasets.counts!r} came just as ARTIQ run {self._run.rid} and another run "
            "changed places, and could belong to either"
        )
        advice = "give each experiment its own dataset names"
        self._tally.warn("shared_datasets", f"{cause}, so they were left out: {advice}")
        if any(change.action == "append" for change in writes):
            self.tracker.realign()
            if self._datasets.row_is_setting or not self._in_step:
                self._obstacle = f"{cause}, so the settings of later shots are unknown: {advice}"

    def _completes_the_run(self, changes: list[StructChange]) -> bool:
        """If a successful run is short of its shots and `changes` begin with the rest, deliver those."""
        wanted = self._tally.wanted
        if wanted is None or not (self._run.told_shots and self._succeeded and self.tracker.writes):
            return False
        if self._missed_some or self._was_paused:
            return False
        with suppress(InstrumentError):  # Another run's writes, after ours, need not fit our datasets.
            for change in changes:
                self.tracker.update(change)
        blocks = self.tracker.take()
        if self._tally.shots + sum(len(settings) for settings, _ in blocks) >= wanted:
            self._tally.add(blocks)
        return self._tally.done

"""The one subscription that a driver keeps for its whole life.

A master notices a departed subscriber only when it next writes to that channel. Subscribing for each
acquisition would therefore use up its file descriptors, until it stops answering the whole lab.
"""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.connection import REPLY_SECONDS, DisconnectedError, MasterAddress, call
from tomo_daq_drivers.artiq.feed import Arrival, MasterFeed
from tomo_daq_drivers.artiq.mirror import Mirror
from tomo_daq_drivers.artiq.schedule import Schedule, ScheduleHistory
from tomo_daq_drivers.artiq.sync_struct import parse


@dataclass(frozen=True)
class News:
    """What the master has reported since the previous news.

    Attributes:
        time: When it was read, by `time.monotonic`.
        lines: Notifications about the followed datasets.
        history: The states that the schedule can have had when those were written.
        ended: The runs that have ended, each with whether it succeeded.
    """

    time: float
    lines: list[bytes]
    history: ScheduleHistory
    ended: dict[int, bool]


class Subscription:
    """Follows a master's schedule and some of its datasets, from the first `attend` until `close`.

    An acquisition calls `attend`, then `next` repeatedly, and then `idle`. Between acquisitions a thread
    takes the news and discards the shots. A lost connection is made again by the next `attend`.
    """

    mirror: Mirror

    def __init__(self, master: MasterAddress) -> None:
        self.master = master
        self.schedule = Schedule()
        self._feed: MasterFeed | None = None
        self._states: list[dict[int, str]] = []
        self._idler: threading.Thread | None = None
        self._attended = threading.Event()

    def attend(self, names: list[str], prompt: bool) -> None:
        """Make `next` give what the master publishes from now on.

        Args:
            names: The datasets to follow.
            prompt: Whether to spend more processor time on keeping the order of writes and schedule.

        Raises:
            DisconnectedError: If the master cannot be reached.
        """
        self._stop_idling()
        try:
            if self._feed is not None:
                with suppress(InstrumentError):
                    self._catch_up(self._feed, names)
                    self._feed.prompt = prompt
                    return
                self._disconnect()
            self._feed = MasterFeed(self.master)
            self._feed.prompt = prompt
            self._await_state(self._feed, names)
        except BaseException:
            self._disconnect()
            raise

    def next(self) -> News:
        """Wait a few hundredths of a second at most, and return the news, which may be empty."""
        if self._feed is None:
            raise DisconnectedError("the connection to the ARTIQ master was lost")
        try:
            return self._digest(self._feed.next())
        except BaseException:
            # Also for Ctrl-C: a message that was only half handled would leave the mirror wrong.
            self._disconnect()
            raise

    @property
    def waiting(self) -> int:
        """How many times `next` can be called without waiting."""
        return 0 if self._feed is None else self._feed.waiting

    def idle(self) -> None:
        """Keep up with the master in the background, until the next `attend`."""
        if self._feed is not None:
            self._feed.prompt = False
            self._attended.clear()
            self._idler = threading.Thread(target=self._discard_news, name="artiq-idle", daemon=True)
            self._idler.start()

    def close(self) -> None:
        """End the threads and close the sockets."""
        self._stop_idling()
        self._disconnect()

    def _catch_up(self, feed: MasterFeed, names: list[str]) -> None:
        if names != self.mirror.names or not self.mirror.reliable:
            feed.renew_datasets()
            self._await_state(feed, names)
            return
        # Once the master has answered a call, it has also sent whatever it published before.
        call(self.master, "schedule", "get_status")
        answered = time.monotonic()
        while True:
            arrival = feed.next()
            self._digest(arrival)
            if arrival.complete and arrival.time > answered:
                return
            if arrival.time > answered + REPLY_SECONDS:
                raise DisconnectedError("the ARTIQ master stopped in the middle of a message")

    def _await_state(self, feed: MasterFeed, names: list[str]) -> None:
        while (arrival := feed.next()).init is None:
            self._follow_schedule(arrival)
        self.mirror = Mirror(names, arrival.init)
        self._states = [self.schedule.statuses]

    def _digest(self, arrival: Arrival) -> News:
        known_before = len(self._states) - 1
        ended = self._follow_schedule(arrival)
        news = News(
            arrival.time, self.mirror.update(arrival.datasets), ScheduleHistory(tuple(self._states)), ended
        )
        if arrival.complete:
            # Any write still to come was made after the schedule was read in the previous round, so older
            # states can be forgotten.
            del self._states[:known_before]
        return news

    def _follow_schedule(self, arrival: Arrival) -> dict[int, bool]:
        ended: dict[int, bool] = {}
        for line in arrival.log:
            self.schedule.note(line)
        for line in arrival.schedule:
            ended |= self.schedule.update(parse(line))
            self._states.append(self.schedule.statuses)
        return ended

    def _discard_news(self) -> None:
        with suppress(InstrumentError):
            while not self._attended.is_set():
                self.next()

    def _stop_idling(self) -> None:
        self._attended.set()
        if self._idler is not None:
            self._idler.join()
            self._idler = None

    def _disconnect(self) -> None:
        feed, self._feed = self._feed, None
        if feed is not None:
            feed.close()

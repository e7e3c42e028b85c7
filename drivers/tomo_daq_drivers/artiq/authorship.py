"""Which changes of the datasets were made by the run that the driver submitted.

Datasets carry no run id, so a write belongs to the run that the schedule shows as running. But schedule and
datasets come over separate sockets, so the order of what arrives together is unknown. Changes that arrive
during a handover, while our run takes or gives up its turn, are held until there is evidence of their author.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.schedule import Schedule, ScheduleHistory
from tomo_daq_drivers.artiq.sync_struct import StructChange


class Author(Enum):
    """The verdict on some changes. Those that are certainly another run's get none."""

    OURS = auto()
    UNKNOWN = auto()


Verdict = tuple[Author, list[StructChange]]


@dataclass
class _Handover:
    was_running: bool
    """Whether our run had the turn when the handover began."""
    kept_turn: bool = False
    """Whether our run still had the turn after the latest of these changes."""
    changes: list[StructChange] = field(default_factory=list)
    rivals: set[int] = field(default_factory=set)


class Authorship:
    """Sorts the changes of counts and settings while run `rid` goes through the schedule."""

    def __init__(self, rid: int, schedule: Schedule, counts: str) -> None:
        self._rid, self._schedule, self._counts = rid, schedule, counts
        self.has_set = False
        """Whether our run may have called `set_dataset` for the counts. No run can write before it has."""
        self.writers: set[int] = set()
        """Other runs that were seen to write to the same datasets."""
        self._paused: set[int] = set()
        self._has_run = False
        self._held: _Handover | None = None

    def sort(self, changes: list[StructChange], history: ScheduleHistory) -> Iterator[Verdict]:
        """Judge the changes, perhaps none, that were written while the schedule was as in `history`.

        Raises:
            InstrumentError: If a run in another pipeline writes to the same datasets at the same time.
        """
        running = history.ever("running")
        others = running - {self._rid}
        rivals = {rid for rid in others if self._schedule.share_pipeline(rid, self._rid)}
        if self._rid not in running:
            yield from self._sort_out_of_turn(changes, history, rivals or others)
        elif changes and (clash := (others - rivals) & self.writers):
            raise InstrumentError(
                f"ARTIQ run {min(clash)}, in another pipeline, writes to {self._counts!r} at the same time "
                f"as run {self._rid}: give each experiment its own dataset names"
            )
        elif not rivals:
            if changes:
                yield from self.decide(changes)
                yield from self._accept(changes)
        elif changes:
            was_running = history.states[0].get(self._rid) == "running"
            if self._held is not None and was_running and not self._held.was_running:
                yield from self.decide(changes)
            self._held = self._held or _Handover(was_running)
            self._held.changes += changes
            if self._rid in history.ever("preparing"):
                self.has_set |= any(change.is_reset for change in changes)
            self._held.rivals |= rivals
            self._held.kept_turn = history.states[-1].get(self._rid) == "running"
        self._paused |= history.ever("paused")
        self._has_run |= self._rid in running

    def decide(self, following: list[StructChange] | None = None) -> Iterator[Verdict]:
        """Judge the held changes, given those that came next, if any did."""
        held, self._held = self._held, None
        if held is None:
            return
        reset_follows = bool(following and following[0].is_reset)
        starts = _starts(held.changes)
        shared = bool(held.rivals & self.writers)
        # A run that has not been paused is new, and if it begins with a reset it wrote nothing before that.
        rival_is_new = not held.rivals & self._paused
        first, last = 0, len(held.changes)
        if held.was_running:
            last = starts[0] if starts else last
            certain = not shared or (rival_is_new and (bool(starts) or reset_follows))
        elif self.has_set:
            # Our run resumes, or set its datasets in prepare(), so no reset marks its first write.
            certain = not (shared or any(starts) or reset_follows)
        elif not starts:
            return
        elif held.kept_turn and self._rid not in self._paused:
            # Our run begins with a reset. If another reset follows, this one may have been the rival's.
            first = starts[-1]
            certain = not reset_follows and (shared or len(starts) == 1)
            first = first if certain else starts[0]
        else:
            # Our run has taken the turn and given it up within the handover.
            first = starts[0]
            certain = len(starts) == 1 and (not shared or rival_is_new)
        last = last if certain else first
        yield from self._accept(held.changes[first:last])
        if doubtful := held.changes[last:]:
            self.has_set = True
            yield Author.UNKNOWN, doubtful

    def _sort_out_of_turn(
        self, changes: list[StructChange], history: ScheduleHistory, others: set[int]
    ) -> Iterator[Verdict]:
        if not changes:
            return
        preparing = self._rid in history.ever("preparing")
        if others and not others & self.writers and not all(change.is_reset for change in changes):
            self.writers |= others
        yield from self.decide(changes)
        if preparing:
            # prepare() executes while another run has the turn. It sets datasets, but takes no shots.
            yield from self._accept(
                [
                    change
                    for change in changes
                    if change.is_reset or not (others or change.entry == self._counts)
                ]
            )
        elif self._has_run and history.runs <= {self._rid} and not self.writers:
            # Nobody else is there, so the network has delayed the last writes of our run.
            yield from self._accept(changes)

    def _accept(self, changes: list[StructChange]) -> Iterator[Verdict]:
        ours = []
        for change in changes:
            self.has_set |= change.is_reset and change.entry == self._counts
            if self.has_set or change.entry != self._counts:
                ours.append(change)
        if ours:
            yield Author.OURS, ours


def _starts(changes: list[StructChange]) -> list[int]:
    """The index at which each group of consecutive resets begins."""
    return [
        index
        for index, change in enumerate(changes)
        if change.is_reset and not (index and changes[index - 1].is_reset)
    ]

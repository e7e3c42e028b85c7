"""From changes of a master's datasets to shots."""

from collections.abc import Callable, Mapping
from typing import Any

from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.layouts import (
    COUNTS,
    MAX_UNPAIRED,
    SETTINGS,
    Datasets,
    FilledArrays,
    GrowingLists,
    OutOfStepError,
    ShotBlock,
)
from tomo_daq_drivers.artiq.mirror import length_of, value_of
from tomo_daq_drivers.artiq.sync_struct import StructChange


class Tracker:
    """Follows the counts and settings from their entries in `struct` and the `appended` items since.

    `set_dataset` starts a dataset afresh, and what it holds then is never a shot. At the first count after
    that, or after joining, `admit(was_reset)` decides whether the shots until the next reset are wanted.
    With `in_flight`, the first write after joining is skipped, as it may hold shots from before.
    """

    def __init__(
        self,
        datasets: Datasets,
        struct: dict[Any, Any],
        admit: Callable[[bool], bool] = lambda was_reset: True,
        in_flight: bool = False,
        appended: Mapping[str, int] | None = None,
    ) -> None:
        self._datasets, self._names = datasets, datasets.names
        self._admit, self._in_flight = admit, in_flight
        self._initial = [value_of(struct.get(name)) for name in self._names]
        self._lengths = [length_of(value) for value in self._initial]
        for which, name in enumerate(self._names):
            self._lengths[which] += (appended or {}).get(name, 0)
        self._layout: GrowingLists | FilledArrays | None = None
        self._early_settings: list[StructChange] = []
        self._refused = False
        self._ready: list[ShotBlock] = []
        self.orphans = 0
        self.resets = 0
        self.writes = 0

    @property
    def unpaired(self) -> int:
        """Shots whose setting has not come, including those that a reset has cut off."""
        return self.orphans + (self._layout.unpaired if self._layout else 0)

    def update(self, change: StructChange, contested: bool = False) -> None:
        """Follow a change. A `contested` reset may come from the `prepare()` of a run that is not writing."""
        if not isinstance(change.entry, str) or change.entry not in self._names:
            return
        which = self._names.index(change.entry)
        if change.is_reset:
            if not (contested and self._is_appending()):
                self._reset(which, value_of(change.value))
            elif self._layout is not None and self._datasets.settings is not None:
                # Whoever made the reset, counts and settings are still appended in turn, so the present
                # pairing holds. Only the length is noted, for the next reset.
                self._lengths[which] = length_of(value_of(change.value))
            return
        if which == COUNTS and self._layout is None:
            self._refused = self._refused or not self._admit(self.resets > 0)
            if not self._refused:
                self._begin(change.action)
            self._early_settings.clear()
        self._lengths[which] += change.action == "append"
        self.writes += which == COUNTS
        if self._layout is not None:
            self._write(which, change)
        elif which == SETTINGS:
            self._early_settings.append(change)
            if len(self._early_settings) > MAX_UNPAIRED:
                raise OutOfStepError(f"{change.entry!r} keeps growing, but {self._names[COUNTS]!r} does not")

    def take(self) -> list[ShotBlock]:
        """The shots that have been completed since the last call."""
        ready, self._ready = self._ready, []
        return ready + (self._layout.take() if self._layout else [])

    def realign(self) -> None:
        """Go on after appends were left out, at a moment when both lists are known to be equally long."""
        self._ready = self.take()
        self._layout = None
        self._early_settings.clear()
        self._lengths = [0] * len(self._names)

    def missed_since(self, earlier: "Tracker") -> str:
        """What may have happened between the end of an earlier subscription and the start of this one."""
        name, value, length = self._names[COUNTS], self._initial[COUNTS], earlier._lengths[COUNTS]
        if value is None or self._lengths[COUNTS] < length:
            return (
                f"{name!r} is gone or shorter, so the master was restarted or a new run began, and an "
                "unknown number of shots was missed"
            )
        if isinstance(value, list) and not isinstance(earlier._layout, FilledArrays):
            values = sum(self._datasets.numbers(COUNTS, item).size for item in value[length:])
            return f"{name!r} grew by {values // self._datasets.detectors} shots, which were missed"
        return f"whatever was written to {name!r} meanwhile was missed"

    def explain_silence(self) -> str:
        """The likeliest reason why no shots are coming."""
        counts = self._names[COUNTS]
        for name, value in zip(self._names, self._initial, strict=True):
            if value is None:
                return f"the master has no dataset {name!r}: check the name, and set it with broadcast=True"
        if self._refused:
            return f"{counts!r} is written by a run that is out of step"
        if self.unpaired:
            return f"the datasets are out of step: {self.unpaired} shots in {counts!r} have no setting"
        if self.resets > 1 and not self.writes:
            return f"{counts!r} is only ever replaced: use append_to_dataset or mutate_dataset for shots"
        return f"nothing is being written to {counts!r}: is the experiment running?"

    def _is_appending(self) -> bool:
        """Whether a run is in the middle of its lists, where a reset by another would shift its settings."""
        if self._datasets.settings is None and self._lengths[COUNTS] >= self._datasets.setting_count:
            return False
        return isinstance(self._layout, GrowingLists) or any(
            change.action == "append" for change in self._early_settings
        )

    def _reset(self, which: int, value: Any) -> None:
        self._ready = self.take()
        self.orphans = self.unpaired
        self._layout = None
        self._initial[which], self._lengths[which] = value, length_of(value)
        if which == COUNTS:
            self._refused = self._in_flight = False
            self.resets += 1
        else:
            self._early_settings.clear()

    def _begin(self, action: str) -> None:
        if self._initial[-1] is None or self._initial[COUNTS] is None:
            raise InstrumentError(f"shots are being published, but {self.explain_silence()}")
        if action == "append":
            lengths = list(self._lengths)
            lengths[-1] -= len(self._early_settings)
            self._layout = GrowingLists(self._datasets, lengths)
        else:
            self._layout = FilledArrays(self._datasets, self._initial)
        for change in self._early_settings:
            self._write(SETTINGS, change)

    def _write(self, which: int, change: StructChange) -> None:
        fresh = which == SETTINGS or not self._in_flight
        self._in_flight &= fresh
        match self._layout, change.action, change.path[1:]:
            case GrowingLists() as lists, "append", (1,):
                lists.append(which, change.value, fresh)
            case FilledArrays() as arrays, "setitem", (1,):
                arrays.write(which, change.key, change.value, fresh)
            case _:
                raise InstrumentError(
                    f"cannot follow a {change.action} on {change.entry!r}: publish counts and settings "
                    "either both with append_to_dataset or both with mutate_dataset"
                )

"""The two ways in which an experiment publishes shots: growing lists, and arrays that it fills in.

Only what is written while we watch is a shot. What a dataset held before, from an earlier run or as
preallocated zeros, never is.
"""

import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InstrumentError

COUNTS, SETTINGS = 0, 1
MAX_UNPAIRED = 10**6
"""Appended items that may wait for their partners in the other dataset."""
_MAX_AXES = 8

Values = NDArray[np.float64]
ShotBlock = tuple[Values, Values]
"""Settings of shape (n,), and photons of shape (n, detectors)."""


class OutOfStepError(InstrumentError):
    """The two datasets no longer say which setting a count belongs to."""


@dataclass(frozen=True)
class Datasets:
    """The names of the lab's datasets, and the size of the experiment."""

    counts: str
    settings: str | None
    detectors: int
    setting_count: int

    @property
    def names(self) -> list[str]:
        """The name of the counts' dataset, followed by that of the settings' if there is one."""
        return [self.counts] if self.settings is None else [self.counts, self.settings]

    @property
    def row_is_setting(self) -> bool:
        """Whether only the position of a row of counts tells its setting."""
        return self.settings is None and self.setting_count > 1

    def numbers(self, which: int, value: Any) -> Values:
        """Return a value from the dataset `names[which]` as floats, or raise `InstrumentError`."""
        try:
            # Text must not reach NumPy, which would pad every item to the length of the longest.
            array = np.asarray(value if _is_numeric(value, _MAX_AXES) else None)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "iuf":
            raise InstrumentError(
                f"{self.names[which]!r} was given {reprlib.repr(value)}, which is not whole numbers"
            )
        if array.dtype.kind != "f":
            return array.astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            return array.astype(np.float64)

    def by_detector(self, counts: NDArray[Any]) -> NDArray[Any]:
        """A view of counts whose last axis is the detector."""
        if self.detectors == 1:
            return counts[..., np.newaxis]
        if counts.shape[-1:] != (self.detectors,):
            raise InstrumentError(
                f"the experiment has {self.detectors} counts a shot, which must be the last axis, but "
                f"{self.counts!r} has values of shape {counts.shape}"
            )
        return counts

    def spread(self, settings: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """A setting for each shot, from settings that cover the leading axes of the shots."""
        if settings.shape != shape[: settings.ndim]:
            raise OutOfStepError(
                f"{self.counts!r} and {self.settings!r} are out of step: shots of shape {shape} came with "
                f"settings of shape {settings.shape}"
            )
        if settings.shape == shape:
            return settings
        return np.broadcast_to(settings.reshape(settings.shape + (1,) * (len(shape) - settings.ndim)), shape)

    def implied_settings(self, rows: Any, has_repeats: bool) -> Values:
        """The settings when there is no dataset for them: the number of the row."""
        if self.setting_count == 1:
            return np.zeros(np.shape(rows))
        if not has_repeats:
            raise InstrumentError(
                f"with no settings dataset, row i of {self.counts!r} must hold all the shots of setting i, "
                "but its rows are single shots"
            )
        return np.asarray(rows, dtype=np.float64)


class GrowingLists:
    """Item i of the counts, one shot or a block, belongs to item i of the settings.

    One skipped append would shift every later pair. So the datasets must take turns, the same one always
    first, and shots are released only when both have the same length.
    """

    def __init__(self, datasets: Datasets, lengths: list[int]) -> None:
        self._datasets = datasets
        self._lengths = lengths
        self._stale = min(lengths) != max(lengths)
        self._waiting: tuple[list[Values], list[Values]] = ([], [])
        self._leader = lengths.index(max(lengths)) if self._stale else None
        self._following = False
        self._ready: list[ShotBlock] = []

    @property
    def unpaired(self) -> int:
        """Shots that still lack a setting, or whose setting is not yet certain."""
        return sum(item.size for item in self._waiting[COUNTS]) // self._datasets.detectors

    def append(self, which: int, value: Any, fresh: bool) -> None:
        """Take an appended item. If it is not `fresh`, neither it nor its partner gives shots."""
        item = self._datasets.numbers(which, value)
        if which == COUNTS:
            item = self._datasets.by_detector(item)
        if self._datasets.settings is None:
            row = self._lengths[which]
            self._lengths[which] += 1
            if fresh:
                self._release(item, self._datasets.implied_settings(row, has_repeats=item.ndim > 1))
            return
        self._take_turn(which)
        self._waiting[which].append(item)
        self._stale |= not fresh
        if self._lengths[COUNTS] == self._lengths[SETTINGS]:
            pairs = () if self._stale else zip(*self._waiting, strict=True)
            self._waiting, self._stale = ([], []), False
            for counts, settings in pairs:
                self._release(counts, settings)

    def take(self) -> list[ShotBlock]:
        """Return the shots that have been completed since the last call."""
        ready, self._ready = self._ready, []
        return ready

    def _take_turn(self, which: int) -> None:
        if self._leader is None:
            self._leader = which
        self._lengths[which] += 1
        lead = self._lengths[self._leader] - self._lengths[1 - self._leader]
        if not 0 <= lead <= MAX_UNPAIRED or (which == self._leader and self._following):
            raise OutOfStepError(
                f"{self._datasets.counts!r} and {self._datasets.settings!r} are out of step, with "
                f"{self._lengths[COUNTS]} and {self._lengths[SETTINGS]} items: the experiment must append to "
                "each in turn"
            )
        self._following = which != self._leader and lead > 0

    def _release(self, counts: Values, settings: Values) -> None:
        settings = self._datasets.spread(settings, counts.shape[:-1])
        self._ready.append((settings.ravel(), counts.reshape(-1, self._datasets.detectors)))


class FilledArrays:
    """A cell is a shot once it has been written, and so has the setting at the same leading indices."""

    def __init__(self, datasets: Datasets, initial: list[Any]) -> None:
        self._datasets = datasets
        self._values = [datasets.numbers(which, value) for which, value in enumerate(initial)]
        self._written: list[NDArray[np.bool_]] = [np.zeros(values.shape, bool) for values in self._values]
        self._photons = datasets.by_detector(self._values[COUNTS])
        shape = self._photons.shape[:-1]
        if not shape or not self._photons.size:
            raise InstrumentError(
                f"{datasets.counts!r} is filled in, but was not created with room for shots"
            )
        if datasets.settings is None:
            self._values.append(datasets.implied_settings(np.arange(shape[0]), has_repeats=len(shape) > 1))
            self._written.append(np.ones(shape[0], bool))
        # These views follow later writes.
        self._settings = datasets.spread(self._values[SETTINGS], shape)
        self._has_setting = datasets.spread(self._written[SETTINGS], shape)
        self._spent = np.zeros(self._values[COUNTS].shape, bool)
        self._changed = False

    @property
    def unpaired(self) -> int:
        """Shots that still lack a setting."""
        return int(np.count_nonzero(self._unspent() & ~self._has_setting))

    def write(self, which: int, key: Any, value: Any, fresh: bool) -> None:
        """Take an assignment. Counts that are not `fresh` are not shots."""
        name, values, written = self._datasets.names[which], self._values[which], self._written[which]
        new = self._datasets.numbers(which, value)
        try:
            if not all(type(part) is slice or _is_integer(part) for part in _parts(key)):
                raise IndexError
            # One number spread over many counts is a way to clear them, not a measurement.
            if which == COUNTS and new.size != values[key].size:
                raise ValueError
            proposed = np.empty_like(values[key])
            proposed[...] = new
        except (IndexError, TypeError, ValueError, OverflowError):
            raise InstrumentError(
                f"values of shape {new.shape} at {reprlib.repr(key)} do not fit {name!r}, "
                f"of shape {values.shape}"
            ) from None
        if np.any(written[key] & (proposed != values[key])):
            raise InstrumentError(
                f"{name!r} was overwritten at {reprlib.repr(key)}, so shots cannot be told from "
                "placeholders: write each cell once, and call set_dataset again to reuse the array"
            )
        values[key], written[key] = proposed, True
        if not fresh:
            self._spent[key] = True
        self._changed = True

    def take(self) -> list[ShotBlock]:
        """Return the shots that have been completed since the last call."""
        if not self._changed:
            return []
        self._changed = False
        ready = self._unspent() & self._has_setting
        self._datasets.by_detector(self._spent)[ready] = True
        return [(self._settings[ready], self._photons[ready])]

    def _unspent(self) -> NDArray[np.bool_]:
        return np.asarray(self._datasets.by_detector(self._written[COUNTS] & ~self._spent).all(axis=-1))


def _is_numeric(value: Any, axes: int) -> bool:
    if isinstance(value, list | tuple):
        return axes > 0 and all(_is_numeric(item, axes - 1) for item in value)
    return isinstance(value, int | float | np.number) or (
        isinstance(value, np.ndarray) and value.ndim <= axes
    )


def _parts(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)

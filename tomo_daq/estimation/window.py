"""Alignment mode: statistics of only the latest shots."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Protocol

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Statistics

BLOCKS = 16
"""A window is kept as this many blocks of statistics, and moves a block at a time. It keeps no samples."""


class Batching(Protocol):
    """The part of a measurement model that collects data."""

    def statistics(self) -> Statistics: ...

    def shots(self, batch: Batch) -> int: ...

    def split(self, batch: Batch, shots: int) -> tuple[Batch, Batch] | None: ...


@dataclass(frozen=True)
class Window:
    """Restricts an estimate to the latest shots, so that it follows the state while you align.

    Give one of the two lengths. Old shots leave in blocks of a sixteenth of it, and a table of counts is kept
    or dropped whole.

    Args:
        shots: How many of the latest shots to use.
        seconds: How far back from the latest batch to go, in seconds.

    Raises:
        InputError: If both or neither are given, or if the length is not a positive, finite number.

    Example:
        `OnlineEstimator(model, window=Window(seconds=5))`
    """

    shots: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if (self.shots is None) == (self.seconds is None):
            raise InputError("a window takes either shots or seconds")
        length = self.seconds if self.shots is None else self.shots
        if not isinstance(length, Real) or not 0 < length < math.inf:
            raise InputError(f"a window must be longer than zero, and finite, not {length!r}")
        if self.shots is not None:
            if self.shots != int(self.shots):
                raise InputError(f"a window takes a whole number of shots, not {self.shots!r}")
            object.__setattr__(self, "shots", int(self.shots))

    def __str__(self) -> str:
        return f"latest {self.seconds:g} s" if self.shots is None else f"latest {self.shots:,} shots"


@dataclass
class _Block:
    begun: float
    statistics: Statistics


class RecentStatistics:
    """What falls in a window: never anything older, and at least the newest 15/16 of it.

    A table of counts has no order of shots, so it is kept or dropped whole, and the newest is always kept.
    """

    def __init__(self, model: Batching, window: Window, clock: Callable[[], float]) -> None:
        self.window = window
        self._model = model
        self._clock = clock
        self._blocks: deque[_Block] = deque()

    @property
    def shots(self) -> int:
        return sum(block.statistics.shots for block in self._blocks)

    def add(self, batch: Batch) -> None:
        if self.window.shots is not None:
            self._add_by_shots(batch, self.window.shots)
        elif self.window.seconds is not None:
            self._add_by_time(batch, self.window.seconds)

    def merged(self) -> Statistics:
        """New statistics that hold every shot in the window."""
        total = self._model.statistics()
        for block in self._blocks:
            total.merge(block.statistics)
        return total

    def _add_by_time(self, batch: Batch, seconds: float) -> None:
        now = self._clock()
        if not self._blocks or now - self._blocks[-1].begun >= seconds / BLOCKS:
            self._blocks.append(_Block(now, self._model.statistics()))
        self._blocks[-1].statistics.add(batch)
        while now - self._blocks[0].begun > seconds:
            self._blocks.popleft()

    def _add_by_shots(self, batch: Batch, shots: int) -> None:
        size = max(shots // BLOCKS, 1)
        surplus = self._model.shots(batch) - shots
        if surplus > 0 and (parts := self._model.split(batch, surplus)):
            self._blocks.clear()
            batch = parts[1]
        while self._model.shots(batch):
            if not self._blocks or self._blocks[-1].statistics.shots >= size:
                self._blocks.append(_Block(self._clock(), self._model.statistics()))
            newest = self._blocks[-1].statistics
            parts = self._model.split(batch, size - newest.shots)
            if parts is None or not self._model.shots(parts[0]):
                newest.add(batch)
                break
            newest.add(parts[0])
            batch = parts[1]
        while len(self._blocks) > 1 and self.shots > shots:
            self._blocks.popleft()

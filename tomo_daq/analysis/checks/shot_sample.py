"""A sample of a run's shots, in their order, for the checks that sums over all shots cannot serve.

Shot number n is admitted with probability SIZE / n, and dropped when the run passes a length set by its
number alone. So about SIZE shots, spread evenly over the run, are held at any time. Which ones depends
neither on their values nor on how the run was cut into batches.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.models.base import Model
from tomo_daq.models.columns import MAX_COUNT

SIZE = 2**15
"""About how many shots are held. It bounds the memory and the time of the checks, however long the run."""
MAX_PARTS = 64
"""Once the sample is in more pieces than this, they are joined and the expired shots are dropped."""
_GOLDEN = (math.sqrt(5) - 1) / 2
"""Its multiples modulo 1 cover 0 to 1 evenly, and stand in for random numbers."""


@lru_cache(maxsize=16)
def _schedule(stage: int) -> tuple[NDArray[np.int64], Vector]:
    """The SIZE shots admitted while the run grows e-fold, and the length of run at which each is dropped."""
    rank = np.arange(SIZE)
    shot = rank if stage == 0 else (SIZE * np.exp(stage - 1 + rank / SIZE)).astype(np.int64)
    return shot, np.maximum(shot, SIZE) / ((stage * SIZE + rank + 1) * _GOLDEN % 1)


def _stage(shot: int) -> int:
    return 0 if shot < SIZE else 1 + int(math.log((shot + 1) / SIZE))


def _admitted(start: int, stop: int) -> tuple[NDArray[np.int64], Vector]:
    """Those of the shots from `start` to before `stop` that are held at `stop`, and when they expire."""
    parts = []
    for stage in range(_stage(max(start - 1, 0)), _stage(stop) + 1):
        shot, expiry = _schedule(stage)
        first, last = shot.searchsorted((start, stop))
        kept = slice(first, last) if stop <= SIZE else first + np.flatnonzero(expiry[first:last] > stop)
        parts.append((shot[kept], expiry[kept]))
    shots, expiries = zip(*parts, strict=True)
    return np.concatenate(shots), np.concatenate(expiries)


@dataclass(frozen=True, eq=False)
class ShotSample:
    """Immutable: adding a batch gives a new sample, which shares its arrays with the old."""

    shots: int = 0
    _parts: tuple[Batch, ...] = ()
    _rows: int = 0
    _first_table: Batch | None = None
    """A table has no order, so one alone says nothing of drift. It is sampled only if more data follow."""

    def plus(self, batch: Batch, model: Model) -> "ShotSample":
        """A new sample that also draws on `batch`, which `model` must have checked."""
        shots = model.shots(batch)
        if not shots or self.shots + shots >= MAX_COUNT:
            return self
        if not self.shots and model.split(batch, 0) is None:
            return ShotSample(shots, _first_table=batch)
        earlier = self if self._first_table is None else ShotSample()._plus(self._first_table, model)
        return earlier._plus(batch, model)

    def columns(self) -> Batch:
        """The held shots as columns, with their numbers in `shot`. Empty if there is only one table."""
        if not self._parts:
            return {}
        joined = {name: np.concatenate([part[name] for part in self._parts]) for name in self._parts[0]}
        kept = np.flatnonzero(joined["expiry"] > self.shots)
        return {name: column.take(kept, axis=0) for name, column in joined.items()}

    def _plus(self, batch: Batch, model: Model) -> "ShotSample":
        stop = self.shots + model.shots(batch)
        shot, expiry = _admitted(self.shots, stop)
        if not len(shot):
            return ShotSample(stop, self._parts, self._rows)
        part: dict[str, NDArray[Any]] = {"shot": shot, "expiry": expiry}
        if model.split(batch, 0) is not None:
            rows = shot - self.shots
            part |= {name: column[rows] for name, column in batch.items()}
        else:
            drawn = np.random.default_rng(self.shots).choice(stop - self.shots, len(shot), replace=False)
            part |= model.table_shots(batch, drawn)
        grown = ShotSample(stop, (*self._parts, part), self._rows + len(shot))
        if grown._rows > 2 * SIZE or len(grown._parts) > MAX_PARTS:
            sample = grown.columns()
            return ShotSample(stop, (sample,), len(sample["shot"]))
        return grown

"""Stretches of consecutive shots from all over a run, for the checks that compare a shot with its neighbours.

The run is cut into stretches of `LENGTH` shots, and every n-th is kept. Whenever that makes too many, n is
doubled. So which shots are kept does not depend on the batches, and in a long run almost none is touched.
"""

from dataclasses import dataclass, field

import numpy as np

from tomo_daq.estimation.likelihood import Batch

LENGTH = 1024
MAX_STRETCHES = 32
"""Between half this many and this many are kept. That bounds the memory and the time of the checks."""


@dataclass(frozen=True, eq=False)
class KeptStretches:
    """The stretches in their order. It stays the same object until they change, so it can key a cache."""

    stretches: tuple[Batch, ...] = ()

    def columns(self) -> Batch:
        """The shots, one stretch after the other. Empty if there are none."""
        return _joined(list(self.stretches)) if self.stretches else {}


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Immutable: adding a batch gives a new object, which shares its arrays with the old."""

    shots: int = 0
    """The number of shots that were offered, kept or not."""
    kept: KeptStretches = field(default_factory=KeptStretches)
    _stride: int = 1

    def plus(self, batch: Batch) -> "Neighbours":
        """These shots, and those of `batch` that fall in a kept stretch."""
        start, stop = self.shots, self.shots + len(batch["quadrature"])
        if stop == start:
            return self
        stretches, stride = list(self.kept.stretches), self._stride
        while stop > MAX_STRETCHES * stride * LENGTH:
            stretches, stride = stretches[::2], 2 * stride
        period = stride * LENGTH
        for first in range(start // period * period, stop, period):
            if first + LENGTH > start:
                rows = slice(max(first - start, 0), first + LENGTH - start)
                earlier = [stretches.pop()] if first < start else []
                stretches.append(_joined([*earlier, {name: column[rows] for name, column in batch.items()}]))
        unchanged = (
            stride == self._stride and self.kept.stretches and stretches[-1] is self.kept.stretches[-1]
        )
        return Neighbours(stop, self.kept if unchanged else KeptStretches(tuple(stretches)), stride)

    def columns(self) -> Batch:
        """The kept shots in their order, one stretch after the other. Empty if there are none."""
        return self.kept.columns()


def _joined(parts: list[Batch]) -> Batch:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

"""Shots in the order of time, the gaps between them, and their division into blocks."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.models.columns import real_column

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class ShotRecord:
    """Gapless stretches of shots, laid end to end."""

    quadrature: Vector
    gaps: Indices
    """In rising order, each shot that follows a gap. The first shot is not listed."""
    ramp: Vector | None

    @classmethod
    def checked(cls, quadrature: ArrayLike, gaps: ArrayLike = (), ramp: ArrayLike | None = None) -> Self:
        """A copy of the user's arrays. Raises InputError if they are not finite, or do not fit together."""
        values = np.array(real_column("quadrature", quadrature))
        if values.ndim != 1:
            raise InputError(f"quadrature must be one column, not an array of shape {values.shape}")
        volts = None if ramp is None else np.array(real_column("ramp", ramp))
        if volts is not None and volts.shape != values.shape:
            raise InputError(f"ramp needs a value for each of {len(values):,} shots, not shape {volts.shape}")
        after = np.asarray(gaps)
        if after.size and (after.dtype.kind not in "iu" or after.min() < 0 or after.max() > len(values)):
            raise InputError(f"gaps must be whole shot numbers from 0 to {len(values):,}")
        return cls(values, np.setdiff1d(after, [0, len(values)]).astype(np.intp), volts)

    def __len__(self) -> int:
        return len(self.quadrature)

    def part(self, start: int, stop: int) -> "ShotRecord":
        """The shots from `start` up to, but without, `stop`."""
        gaps = self.gaps[(self.gaps > start) & (self.gaps < stop)] - start
        return ShotRecord(
            self.quadrature[start:stop], gaps, None if self.ramp is None else self.ramp[start:stop]
        )


@dataclass(frozen=True, eq=False)
class ShotBlocks:
    """Runs of consecutive shots, of nearly equal length, none of which spans a gap."""

    starts: Indices
    sizes: Indices
    after_gap: Mask
    """True for the first block of each stretch."""

    @classmethod
    def of(cls, record: ShotRecord, length: float) -> Self:
        """Blocks of about `length` shots."""
        edges = np.concatenate([[0], record.gaps, [len(record)]])
        pieces = [
            np.linspace(start, stop, max(round((stop - start) / length), 1), endpoint=False).astype(np.intp)
            for start, stop in pairwise(edges)
        ]
        starts = np.concatenate(pieces)
        return cls(starts, np.diff(starts, append=len(record)), np.isin(starts, edges))

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def centres(self) -> Vector:
        return self.starts + (self.sizes - 1) / 2

    @cached_property
    def of_shot(self) -> Indices:
        """The block that holds each shot."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def _from_centre(self) -> Vector:
        return np.arange(self.sizes.sum()) - np.repeat(self.centres, self.sizes)

    def sums(self, values: Vector) -> Vector:
        """The sum over each block of a value given for each shot."""
        return np.add.reduceat(values, self.starts)

    def shot_phases(self, phase: Vector, speed: Vector) -> Vector:
        """Each shot's phase, from the phase at the centre of each block and its speed in radians a shot."""
        return np.repeat(phase, self.sizes) + np.repeat(speed, self.sizes) * self._from_centre

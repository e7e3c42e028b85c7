"""The histogram over phase and quadrature that stands in for homodyne samples."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector

CHUNK = 16_384
"""Samples handled at a time, so that the intermediate arrays stay in the cache."""


@dataclass(frozen=True)
class Grid:
    """Phase bins centred on multiples of 2 pi / `phases`, and equal quadrature bins over +-`reach`.

    With `phases` = 1 the phase is unknown, and the one bin holds all of them.
    """

    phases: int
    quadratures: int
    reach: float

    @classmethod
    def for_cutoff(cls, cutoff: int) -> Self:
        """Bins that resolve the finest fringes of the Fock space, out to where all its states have died away.

        Three units past the outermost turning point, no state leaves a probability above 1e-9.
        """
        turning_point = math.sqrt(2 * cutoff + 1)
        reach = turning_point + 3.5
        width = 0.3 / max(turning_point, 5.0)
        return cls(32 * min(max(math.ceil(cutoff / 2), 8), 32), 2 * math.ceil(reach / width), reach)

    @property
    def phase_width(self) -> float:
        return 2 * math.pi / self.phases

    @property
    def quadrature_width(self) -> float:
        return 2 * self.reach / self.quadratures

    @property
    def quadrature_centres(self) -> Vector:
        return (np.arange(self.quadratures) + 0.5) * self.quadrature_width - self.reach


@dataclass(eq=False)
class Histogram:
    """Counts on a grid over the full turn of phase, and where in each phase bin the samples lie."""

    grid: Grid
    counts: Vector
    """Shape (phases, quadratures)."""
    offsets: Vector
    """Per phase bin, the sums of u and of u^2, with u the distance from its centre in bin widths."""

    @classmethod
    def empty(cls, grid: Grid) -> Self:
        return cls(grid, np.zeros((grid.phases, grid.quadratures)), np.zeros((2, grid.phases)))

    def add(self, phase: Vector | None, quadrature: Vector) -> None:
        """Count samples, all of which have |quadrature| < reach. A grid of one phase bin needs no `phase`."""
        grid = self.grid
        for start in range(0, len(quadrature), CHUNK):
            position = quadrature[start : start + CHUNK] + grid.reach
            position *= (1 - 1e-14) / grid.quadrature_width  # so that rounding never passes the last bin
            cell = position.astype(np.intp)
            if phase is not None:
                cell += self._add_phases(phase[start : start + CHUNK])
            np.add.at(self.counts.reshape(-1), cell, 1.0)

    def _add_phases(self, phase: Vector) -> NDArray[np.intp]:
        """Add to `offsets`, and return where each sample's row begins in the flattened `counts`."""
        grid, repeats = self.grid, None
        changed = phase[1:] != phase[:-1]
        if np.count_nonzero(changed) < len(phase) // 8:  # A locked phase need be worked out only once.
            starts = np.append(0, np.flatnonzero(changed) + 1)
            phase, repeats = phase[starts], np.append(starts[1:], len(phase)) - starts
        offset = phase * (1 / grid.phase_width)
        nearest = np.rint(offset)
        offset -= nearest
        row = nearest.astype(np.intp)
        row -= row // grid.phases * grid.phases  # several times as fast as %
        weighted = offset if repeats is None else offset * repeats
        self.offsets[0] += np.bincount(row, weighted, grid.phases)
        self.offsets[1] += np.bincount(row, weighted * offset, grid.phases)
        row *= grid.quadratures
        return row if repeats is None else np.repeat(row, repeats)

    def merge(self, other: Self) -> None:
        self.counts += other.counts
        self.offsets += other.offsets

    def folded(self) -> "Rows":
        """The occupied phase bins of half a turn: (phase + pi, x) is the same outcome as (phase, -x)."""
        half = self.grid.phases // 2
        counts = self.counts[:half] + self.counts[half:, ::-1]
        return self._occupied(counts, self.offsets[:, :half] + self.offsets[:, half:])

    def unfolded(self) -> "Rows":
        """The occupied phase bins of the whole turn."""
        return self._occupied(self.counts, self.offsets)

    def _occupied(self, counts: Vector, offsets: Vector) -> "Rows":
        shots = counts.sum(axis=1)
        rows = np.flatnonzero(shots)
        mean, square = offsets[:, rows] / shots[rows]
        spread = np.sqrt(np.maximum(square - mean * mean, 0))
        return Rows(counts[rows], (rows + mean) * self.grid.phase_width, spread * self.grid.phase_width)


@dataclass(frozen=True, eq=False)
class Rows:
    """Quadrature histograms, each with the mean and standard deviation of its samples' phases, in radians."""

    counts: Vector
    phase: Vector
    spread: Vector

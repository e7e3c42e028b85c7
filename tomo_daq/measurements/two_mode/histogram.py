"""The histogram over two phases and two quadratures that stands in for the shots.

Most of its cells stay empty, so only those with shots are kept. A pair of phase bins is called a setting.
Turning a phase by pi only changes the sign of its quadrature, so each phase is folded into half a turn.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.histogram import CHUNK, Grid

FINEST_WIDTH = 0.04
"""Of a quadrature bin. With locked phases, such bins cost 0.1 nats against the samples themselves."""
MAX_DOUBLINGS = 2
"""How often the width may be doubled. Bins four times as wide still resolve the fringes of every level."""
MAX_SEEN, MAX_TABLE = 90_000, 1_500_000
"""The width is doubled when more cells than the first number have shots, or when the smallest table that
holds them has more than the second. A step of the fit takes time in proportion to both."""
BITS = 9
"""A cell's key is its setting, its x bin and its y bin, each of the bins in so many bits."""
MIN_PHASE_BINS = 16
"""In half a turn. With more than eight levels there are two for each."""

Keys = NDArray[np.int32]


class PhasePairs(NamedTuple):
    """The settings that have shots."""

    shots: Vector
    phase: Vector
    """The mean of the folded phases, at [setting, mode]."""
    covariance: Vector
    """Theirs, at [setting, mode, mode]."""
    sign: Vector
    """The mean of the sign that folding gave to the quadratures, at [setting, mode]."""


class FilledCells(NamedTuple):
    """The cells that have shots, as places in the smallest table that holds them."""

    setting: NDArray[np.intp]
    """For each cell, its index in `PhasePairs`."""
    bins: NDArray[np.int32]
    """At [mode, cell], counted from the start of `spans`."""
    spans: tuple[slice, ...]
    """For each mode, the bins of the grid that the table covers."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (int(self.setting[-1]) + 1, *(span.stop - span.start for span in self.spans))


@dataclass(frozen=True, eq=False)
class JointHistogram:
    """Immutable: adding shots gives a new one. The result does not depend on how they came in batches."""

    grid: Grid
    """The same for both modes. Its `phases` span the whole turn."""
    doublings: int
    keys: Keys
    """Of the cells that have shots, in rising order."""
    counts: Vector
    sums: Vector
    """For every setting, the sums of 1, u, v, u^2, u v, v^2 and the two signs. Here u and v are the distances
    of the phases from their bins' centres, in widths of a bin."""

    @classmethod
    def empty(cls, cutoff: int) -> Self:
        reach, phase_bins = Grid.for_cutoff(cutoff).reach, max(MIN_PHASE_BINS, 2 * (cutoff + 1))
        unit = 2 ** (MAX_DOUBLINGS + 1)  # The grid must stay symmetric about zero at every width.
        grid = Grid(2 * phase_bins, unit * math.ceil(2 * reach / FINEST_WIDTH / unit), reach)
        return cls(grid, 0, np.empty(0, np.int32), np.empty(0), np.zeros((8, phase_bins**2)))

    def with_shots(self, phase: Vector, quadrature: Vector) -> Self:
        """This histogram with shots at [shot, mode], all of which have |quadrature| < reach."""
        keys, sums = np.empty(len(phase), np.int32), self.sums.copy()
        for start in range(0, len(phase), CHUNK):
            part = slice(start, start + CHUNK)
            keys[part] = self._keys_of(phase[part].T, quadrature[part].T, sums)
        keys.sort()
        starts = _starts(keys)
        return self._with_cells(keys[starts], np.diff(starts, append=len(keys)).astype(float), sums)

    def merged(self, other: Self) -> Self:
        """This histogram with the shots of another."""
        coarse, fine = sorted((self, other), key=lambda each: -each.doublings)
        while fine.doublings < coarse.doublings:
            fine = fine._doubled()
        return coarse._with_cells(fine.keys, fine.counts, coarse.sums + fine.sums)

    @cached_property
    def settings(self) -> PhasePairs:
        used, width = np.flatnonzero(self.sums[0]), self.grid.phase_width
        shots = self.sums[0, used]
        u, v, uu, uv, vv, *signs = self.sums[1:, used] / shots
        centres = np.divmod(used, self.grid.phases // 2)
        covariance = np.array([[uu - u * u, uv - u * v], [uv - u * v, vv - v * v]]).T * width**2
        return PhasePairs(shots, np.add(centres, [u, v]).T * width, covariance, np.transpose(signs))

    @cached_property
    def table(self) -> FilledCells:
        bins = np.stack([self.keys >> BITS, self.keys]) & (2**BITS - 1)
        first, last = bins.min(axis=1), bins.max(axis=1)
        index = np.cumsum(self.sums[0] > 0) - 1
        spans = tuple(slice(int(low), int(high) + 1) for low, high in zip(first, last, strict=True))
        return FilledCells(index[self.keys >> 2 * BITS], bins - first[:, None], spans)

    def _keys_of(self, phase: Vector, quadrature: Vector, sums: Vector) -> NDArray[np.intp]:
        """The keys of shots at [mode, shot]. Their phases are added to `sums`."""
        grid, half = self.grid, self.grid.phases // 2
        offset = np.multiply(phase, 1 / grid.phase_width, order="C")
        nearest = np.rint(offset)
        offset -= nearest
        half_turns = np.floor((nearest + 0.5) * (1 / half))
        nearest -= half * half_turns
        sign = 1.0 - 2 * (half_turns.astype(np.intp) & 1)
        setting = (nearest[0] * half + nearest[1]).astype(np.intp)
        u, v = offset
        for total, values in zip(sums, (None, u, v, u * u, u * v, v * v, *sign), strict=True):
            total += np.bincount(setting, values, len(total))
        position = sign * quadrature + grid.reach
        position *= (1 - 1e-14) / grid.quadrature_width  # so that rounding never passes the last bin
        x, y = position.astype(np.intp)
        return np.asarray((setting << BITS | x) << BITS | y)

    def _with_cells(self, keys: Keys, counts: Vector, sums: Vector) -> Self:
        if len(self.keys):
            keys, counts = _summed(np.concatenate([self.keys, keys]), np.concatenate([self.counts, counts]))
        result = replace(self, keys=keys, counts=counts, sums=sums)
        while result.doublings < MAX_DOUBLINGS and result._is_too_large():
            result = result._doubled()
        return result

    def _is_too_large(self) -> bool:
        return len(self.keys) > MAX_SEEN or (len(self.keys) > 0 and math.prod(self.table.shape) > MAX_TABLE)

    def _doubled(self) -> Self:
        """The same shots in quadrature bins of twice the width."""
        both_bins = 2 ** (2 * BITS) - 1
        # Shifting halves both bins. The lowest bit of the x bin must not slip into the y bin.
        halved = (self.keys & both_bins & ~(2**BITS)) >> 1
        keys, counts = _summed(self.keys & ~both_bins | halved, self.counts)
        grid = replace(self.grid, quadratures=self.grid.quadratures // 2)
        return replace(self, grid=grid, doublings=self.doublings + 1, keys=keys, counts=counts)


def _starts(keys: Keys) -> NDArray[np.intp]:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.diff(keys, prepend=-1))


def _summed(keys: Keys, counts: Vector) -> tuple[Keys, Vector]:
    """The different keys in rising order, and the total count of each."""
    order = np.argsort(keys, kind="stable")  # This sort is quick for keys that come in sorted stretches.
    starts = _starts(keys := keys[order])
    return keys[starts], np.add.reduceat(counts[order], starts)

"""The cells, in sectors and rings around the origin, in which heterodyne shots are counted."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from tomo_daq.estimation.likelihood import Vector

RING_WIDTH = 0.05
"""In units of the vacuum's standard deviation. No Husimi function has finer detail than about one unit."""
ARC = 0.1
"""The most that a sector is wide at the radius where the highest level is brightest."""
SECTOR_MULTIPLE = 64
"""The number of sectors is a multiple of this, so that they can be pooled evenly."""
UNREACHED = 1e-9
"""No state below the cutoff has more probability than this outside the last ring."""


@dataclass(frozen=True)
class PolarGrid:
    """Equal sectors, anticlockwise from the x axis, and rings of `RING_WIDTH`.

    The axes and the diagonals, on which many shots of a digitizer lie exactly, run through the middles of
    sectors. On a border, all those shots would be counted to one side.
    """

    sectors: int
    rings: int

    @classmethod
    def for_cutoff(cls, cutoff: int) -> Self:
        """For n photons, (x^2 + p^2) / 2 has the gamma distribution of shape n + 1."""
        brightest, reach = math.sqrt(2 * cutoff + 1), math.sqrt(2 * gammainccinv(cutoff + 1, UNREACHED))
        sectors = SECTOR_MULTIPLE * math.ceil(2 * math.pi * brightest / ARC / SECTOR_MULTIPLE)
        return cls(sectors, math.ceil(reach / RING_WIDTH))

    @property
    def reach(self) -> float:
        return self.rings * RING_WIDTH

    @property
    def sector_width(self) -> float:
        return 2 * math.pi / self.sectors

    @property
    def angles(self) -> Vector:
        """The middle of each sector, in radians."""
        return np.arange(self.sectors, dtype=np.float64) * self.sector_width

    @property
    def radii(self) -> Vector:
        """The middle of each ring."""
        return (np.arange(self.rings) + 0.5) * RING_WIDTH

    @property
    def areas(self) -> Vector:
        """The area of one cell of each ring."""
        return self.radii * RING_WIDTH * self.sector_width

    def centres(self, sector: NDArray[np.intp], ring: NDArray[np.intp]) -> Vector:
        """The middles of these cells, as the rows x and p."""
        return np.stack([np.cos(self.angles)[sector], np.sin(self.angles)[sector]]) * self.radii[ring]

    def cells(self, x: Vector, p: Vector) -> NDArray[np.intp]:
        """Where shots within the reach belong in the flattened counts at [sector, ring]."""
        sector = np.rint(np.arctan2(p, x) * (1 / self.sector_width)).astype(np.intp)
        sector += self.sectors * (sector < 0)
        inside = 1 - 1e-14  # so that rounding never passes the last ring
        return sector * self.rings + (np.sqrt(x * x + p * p) * (inside / RING_WIDTH)).astype(np.intp)

    def moved(self, counts: Vector, matrix: Vector, offset: Vector) -> Vector:
        """The `counts` if each shot (x, p) were at `matrix` @ (x, p) + `offset`.

        A cell's shots are shared among the four cells around their new place. That blurs them by less than
        half a cell, which is good enough for an error bar, but not for an estimate.
        """
        occupied = np.nonzero(counts)
        x, p = matrix @ self.centres(*occupied) + offset[:, None]
        sector, next_sector = np.divmod(np.arctan2(p, x) / self.sector_width, 1)
        ring, next_ring = np.divmod(np.hypot(x, p) / RING_WIDTH - 0.5, 1)
        result = np.zeros_like(counts)
        for row, row_share in ((sector, 1 - next_sector), (sector + 1, next_sector)):
            for column, share in ((ring, 1 - next_ring), (ring + 1, next_ring)):
                cell = row % self.sectors * self.rings + np.clip(column, 0, self.rings - 1)
                np.add.at(result.reshape(-1), cell.astype(np.intp), counts[occupied] * row_share * share)
        return result

    def reaches(self, x: Vector, p: Vector) -> NDArray[np.bool_]:
        """Which shots lie within the last ring."""
        with np.errstate(over="ignore"):
            return x * x + p * p < self.reach**2

"""What is kept of heterodyne shots, and their likelihood."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.measurements.heterodyne.description import HeterodyneDescription
from tomo_daq.measurements.heterodyne.grid import PolarGrid
from tomo_daq.measurements.heterodyne.maps import husimi_map
from tomo_daq.measurements.homodyne.histogram import CHUNK
from tomo_daq.measurements.homodyne.neighbours import Neighbours

PIXEL = 0.25
"""The side of a square of the drawn histogram, in units of the vacuum's standard deviation."""


class HeterodyneStatistics:
    """A polar histogram for the fit, a square one for the picture, and the shots' first two moments.

    A shot beyond the grid's reach has no probability under any state below the cutoff. It is counted and
    warned of, and left out of everything else.
    """

    def __init__(self, model: HeterodyneDescription) -> None:
        self.model = model
        self.grid = PolarGrid.for_cutoff(model.cutoff)
        self.shots = 0
        self.outliers = 0
        self.counts = np.zeros((self.grid.sectors, self.grid.rings))
        self.neighbours = Neighbours()
        """Some stretches of consecutive shots, with x and p side by side in the column `quadrature`."""
        self._farthest = 0.0
        self._pixels = np.zeros((2 * (math.floor(self.grid.reach / PIXEL) + 1),) * 2)
        self._sums = np.zeros(5)

    @property
    def fitted_shots(self) -> int:
        """All shots but the outliers."""
        return self.shots - self.outliers

    def add(self, batch: Batch) -> None:
        """Count the shots of a batch that has passed `Heterodyne.check`."""
        for start in range(0, len(batch["x"]), CHUNK):
            self._add(batch["x"][start : start + CHUNK], batch["p"][start : start + CHUNK])

    def merge(self, other: Self) -> None:
        """Add the shots of `other`, which belongs to the same model."""
        self.shots += other.shots
        self.outliers += other.outliers
        self.counts += other.counts
        if kept := other.neighbours.columns():
            self.neighbours = self.neighbours.plus(kept)
        self._farthest = max(self._farthest, other._farthest)
        self._pixels += other._pixels
        self._sums += other._sums

    def copy(self) -> Self:
        """A copy that later shots do not change."""
        twin = copy.copy(self)
        twin.counts, twin._pixels, twin._sums = self.counts.copy(), self._pixels.copy(), self._sums.copy()
        return twin

    def likelihood(self) -> Likelihood:
        """The likelihood of the shots so far, per unit area of the plane of x and p.

        Raises:
            InputError: If there is no shot within the reach of the cutoff.
        """
        return self.likelihood_of(self.counts, self.model.efficiency)

    def likelihood_of(self, counts: Vector, efficiency: float, scale: float = 1.0) -> Likelihood:
        """The likelihood of `counts` on this grid, if the shots are really `scale` times as large."""
        if not self.fitted_shots:
            raise InputError(self._describe_outliers() if self.shots else "there are no data to fit")
        in_rings = counts.sum(axis=0)
        rings = slice(np.flatnonzero(in_rings)[-1] + 1)
        listed = counts[:, rings].flatten()
        return Likelihood(
            husimi_map(self.model.dimension, efficiency, self.grid, rings, scale),
            listed,
            np.zeros(len(listed), dtype=np.intp),
            constant=-float(in_rings @ np.log(scale**2 * self.grid.areas)),
        )

    def moments(self) -> tuple[Vector, Vector]:
        """The mean and the covariance matrix of x and p."""
        x, p, xx, xp, pp = self._sums / self.fitted_shots
        mean = np.array([x, p])
        return mean, np.array([[xx, xp], [xp, pp]]) - np.outer(mean, mean)

    def warnings(self) -> list[Notice]:
        """The warning `outlier`, which counts the shots that the likelihood leaves out."""
        return [Notice("outlier", self._describe_outliers())] if self.outliers else []

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        """`husimi_counts` at [p, x], in the least square around the origin that holds every shot.

        `husimi_edges` are the edges of its cells, along either axis.
        """
        occupied = (self._pixels + self._pixels.T).sum(axis=0) > 0
        first = int(np.argmax(occupied | occupied[::-1]))
        last = len(occupied) - first
        return {
            "husimi_counts": self._pixels[first:last, first:last].copy(),
            "husimi_edges": (np.arange(first, last + 1) - len(occupied) // 2) * PIXEL,
        }

    def _add(self, x: Vector, p: Vector) -> None:
        self.shots += len(x)
        inside = self.grid.reaches(x, p)
        if not inside.all():
            self.outliers += int(np.count_nonzero(~inside))
            with np.errstate(over="ignore"):
                self._farthest = max(self._farthest, float(np.hypot(x, p).max()))
            x, p = x[inside], p[inside]
        np.add.at(self.counts.reshape(-1), self.grid.cells(x, p), 1.0)
        side = len(self._pixels)
        column, row = ((values / PIXEL + side // 2).astype(np.intp) for values in (x, p))
        np.add.at(self._pixels.reshape(-1), row * side + column, 1.0)
        self.neighbours = self.neighbours.plus({"quadrature": np.stack([x, p]).T})
        self._sums += [x.sum(), p.sum(), x @ x, x @ p, p @ p]

    def _describe_outliers(self) -> str:
        return (
            f"{self.outliers:,} of {self.shots:,} shots lie over {self.grid.reach:.1f} from the origin (the "
            f"farthest at {self._farthest:.4g}), where no state of cutoff {self.model.cutoff} reaches. They "
            "are counted but cannot enter the fit. Unless they are glitches, raise `cutoff` or check that "
            "the vacuum has a mean of 0 and a variance of 1 in each column."
        )

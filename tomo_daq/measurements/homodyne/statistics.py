"""What is kept of homodyne samples, and their likelihood."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.measurements.homodyne.description import HomodyneDescription
from tomo_daq.measurements.homodyne.histogram import Grid, Histogram
from tomo_daq.measurements.homodyne.maps import BinnedMap, SampleMap, bin_means, expansion, harmonics

MAX_EXACT_BYTES = 2 * 2**30


class HomodyneStatistics:
    """A histogram, and for an exact model the samples too.

    A sample beyond the grid's reach has no probability under any state below the cutoff, so it says nothing
    about which of them is the most likely. It is counted and warned of, and left out of the likelihood.
    """

    def __init__(self, model: HomodyneDescription) -> None:
        self.model = model
        self.shots = 0
        self.histogram = Histogram.empty(Grid.for_cutoff(model.cutoff))
        self.outliers = 0
        self._farthest = 0.0
        self._samples: list[tuple[Vector, Vector]] = []

    def add(self, batch: Batch) -> None:
        """Count the shots of a batch that has passed `Homodyne.check`.

        Raises:
            InputError: If an exact model would need too much memory. Nothing is added then.
        """
        phase, quadrature = batch["phase"], batch["quadrature"]
        if not len(phase):
            return
        self._require_room(len(phase))
        self.shots += len(phase)
        extreme = float(max(quadrature.max(), quadrature.min(), key=abs))
        if abs(extreme) >= self.histogram.grid.reach:
            inside = np.abs(quadrature) < self.histogram.grid.reach
            phase, quadrature = phase[inside], quadrature[inside]
            self.outliers += len(inside) - len(phase)
            self._farthest = max(self._farthest, extreme, key=abs)
        self.histogram.add(phase, quadrature)
        if self.model.exact:
            self._samples.append((phase.copy(), quadrature.copy()))

    def merge(self, other: Self) -> None:
        """Add the shots of `other`, which belongs to the same model."""
        self._require_room(other.shots)
        self.shots += other.shots
        self.histogram.merge(other.histogram)
        self.outliers += other.outliers
        self._farthest = max(self._farthest, other._farthest, key=abs)
        self._samples += other._samples

    def copy(self) -> Self:
        """A copy that later shots do not change."""
        twin = copy.copy(self)
        histogram = self.histogram
        twin.histogram = replace(histogram, counts=histogram.counts.copy(), offsets=histogram.offsets.copy())
        twin._samples = list(self._samples)
        return twin

    def likelihood(self) -> Likelihood:
        """The likelihood of the shots so far: of each sample for an exact model, or else of the histogram.

        Raises:
            InputError: If there is no shot within the reach of the cutoff.
        """
        if self.outliers == self.shots:
            raise InputError(self._describe_outliers() if self.shots else "there are no data to fit")
        if not self.model.exact:
            return self.binned_likelihood()
        phase, quadrature = (np.concatenate(column) for column in zip(*self._samples, strict=True))
        measurement = SampleMap.of(self.model.dimension, self.model.efficiency, phase, quadrature)
        return Likelihood(measurement, np.ones(len(phase)), np.zeros(len(phase), dtype=np.intp))

    def binned_likelihood(self) -> Likelihood:
        """The likelihood of the histogram, per unit quadrature. Each occupied phase bin is a setting."""
        d, rows = self.model.dimension, self.histogram.folded()
        first, last = np.flatnonzero(rows.counts.any(axis=0))[[0, -1]]
        measurement = BinnedMap(
            expansion(d, self.model.efficiency),
            harmonics(d, rows.phase, rows.spread),
            np.ascontiguousarray(bin_means(d, self.histogram.grid)[:, first : last + 1]),
        )
        settings = np.repeat(np.arange(len(rows.phase)), last + 1 - first)
        return Likelihood(measurement, rows.counts[:, first : last + 1].reshape(-1), settings)

    def warnings(self) -> list[Notice]:
        """The warning `outlier`, if any samples were left out of the likelihood."""
        return [Notice("outlier", self._describe_outliers())] if self.outliers else []

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        """`histogram` at [phase, quadrature], with `phase_edges` and `quadrature_edges`."""
        grid, counts = self.histogram.grid, self.histogram.counts
        marginal = counts.sum(axis=0)
        occupied = np.flatnonzero(marginal + marginal[::-1])
        first = int(occupied[0])
        columns = np.arange(first, grid.quadratures - first, (grid.quadratures - 2 * first) // 100 + 1)
        rows = np.arange(0, grid.phases, grid.phases // 64 if grid.phases % 64 == 0 else grid.phases // 32)
        inner = np.add.reduceat(counts, rows)[:, : grid.quadratures - first]
        return {
            "histogram": np.add.reduceat(inner, columns, axis=1),
            "phase_edges": (np.append(rows, grid.phases) - 0.5) * grid.phase_width,
            "quadrature_edges": np.append(columns, grid.quadratures - first) * grid.quadrature_width
            - grid.reach,
        }

    def _require_room(self, more: int) -> None:
        limit = MAX_EXACT_BYTES // (16 * self.model.dimension + 64)
        if self.model.exact and self.shots + more > limit:
            raise InputError(
                f"an exact fit at cutoff {self.model.cutoff} is limited to {limit:,} samples by its memory "
                f"({MAX_EXACT_BYTES / 2**30:g} GiB): leave out `exact` to bin them"
            )

    def _describe_outliers(self) -> str:
        return (
            f"{self.outliers:,} of {self.shots:,} samples lie beyond |x| = {self.histogram.grid.reach:.1f} "
            f"(the farthest at {self._farthest:.4g}), where no state of cutoff {self.model.cutoff} reaches. "
            "They are counted but cannot enter the fit. Unless they are glitches, raise `cutoff` or check "
            "`vacuum_variance`."
        )

"""What is kept of homodyne samples, and their likelihood."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.measurements.homodyne.description import HomodyneDescription, phased_shots
from tomo_daq.measurements.homodyne.histogram import Grid, Histogram
from tomo_daq.measurements.homodyne.maps import BinnedMap, SampleMap, bin_means, expansion, harmonics
from tomo_daq.measurements.homodyne.neighbours import Neighbours

MAX_EXACT_BYTES = 2 * 2**30


class Correction(NamedTuple):
    """Another calibration of the same shots: a recorded quadrature x is really scale * (x - offset)."""

    efficiency: float
    scale: float = 1.0
    offset: float = 0.0
    warp: complex = 0j
    """A recorded phase is really phase + Re(warp * exp(2i phase)), in radians."""

    def warped(self, phase: Vector) -> Vector:
        return phase + (self.warp * np.exp(2j * phase)).real if self.warp else phase


class HomodyneStatistics:
    """A histogram, and for an exact model the samples too.

    A sample beyond the grid's reach has no probability under any state below the cutoff, so it says nothing
    about which of them is the most likely. It is counted and warned of, and left out of the likelihood. So
    is a shot whose phase could not be recovered.
    """

    # These defaults also serve statistics that were pickled before the attributes existed.
    unphased = 0
    _phase_variances = 0.0
    neighbours = Neighbours()

    def __init__(self, model: HomodyneDescription) -> None:
        self.model = model
        self.shots = 0
        self.histogram = Histogram.empty(self._grid())
        self.outliers = 0
        self._farthest = 0.0
        self._samples: list[tuple[Vector, ...]] = []

    @property
    def usable_shots(self) -> int:
        """All shots but those whose phase could not be recovered."""
        return self.shots - self.unphased

    @property
    def phase_error(self) -> float:
        """The root mean square of the usable shots' `phase_error`, in radians."""
        return float(np.sqrt(self._phase_variances / max(self.usable_shots, 1)))

    def add(self, batch: Batch) -> None:
        """Count the shots of a batch that has passed `Homodyne.check`.

        Raises:
            InputError: If an exact model would need too much memory. Nothing is added then.
        """
        shots, batch = len(batch["quadrature"]), phased_shots(batch)
        columns = {name: batch[name] for name in ("phase", "quadrature") if name in batch}
        quadrature = columns["quadrature"]
        self._require_room(len(quadrature))
        self.shots += shots
        self.unphased += shots - len(quadrature)
        self._phase_variances += float(np.sum(np.square(batch.get("phase_error", 0.0))))
        if not len(quadrature):
            return
        extreme = float(max(quadrature.max(), quadrature.min(), key=abs))
        if abs(extreme) >= self.histogram.grid.reach:
            inside = np.abs(quadrature) < self.histogram.grid.reach
            columns = {name: column[inside] for name, column in columns.items()}
            self.outliers += len(inside) - len(columns["quadrature"])
            self._farthest = max(self._farthest, extreme, key=abs)
        self.histogram.add(columns.get("phase"), columns["quadrature"])
        self.neighbours = self.neighbours.plus(columns)
        if self.model.exact:
            self._samples.append(tuple(column.copy() for column in columns.values()))

    def merge(self, other: Self) -> None:
        """Add the shots of `other`, which belongs to the same model."""
        self._require_room(other.usable_shots)
        self.shots += other.shots
        self.unphased += other.unphased
        self._phase_variances += other._phase_variances
        if kept := other.neighbours.columns():
            self.neighbours = self.neighbours.plus(kept)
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

    def likelihood(self, correction: Correction | None = None) -> Likelihood:
        """The likelihood of the shots so far: of each sample for an exact model, or else of the histogram.

        Args:
            correction: Gives the likelihood under another calibration, up to a constant.

        Raises:
            InputError: If there is no shot with a phase and within the reach of the cutoff.
        """
        if self.shots and not self.usable_shots:
            raise InputError(
                f"none of the {self.shots:,} shots so far has a recovered phase, so there is nothing to fit. "
                "Check that the phase is scanned slowly over more than a fringe. For a state that does not "
                'depend on the phase, such as the vacuum or a Fock state, use `phase_mode="random"`'
            )
        if self.outliers == self.usable_shots:
            raise InputError(self._describe_outliers() if self.shots else "there are no data to fit")
        if not self.model.exact:
            return self.binned_likelihood(correction)
        correction = correction or Correction(self.model.efficiency)
        efficiency, scale, offset, _ = correction
        *phase, quadrature = (np.concatenate(column) for column in zip(*self._samples, strict=True))
        return self._exact_likelihood(
            efficiency, *map(correction.warped, phase), scale * (quadrature - offset)
        )

    def binned_likelihood(self, correction: Correction | None = None) -> Likelihood:
        """The likelihood of the histogram, per unit quadrature. Each occupied phase bin is a setting."""
        correction = correction or Correction(self.model.efficiency)
        efficiency, scale, offset, _ = correction
        # An offset breaks the symmetry between (phase + pi, x) and (phase, -x) that folding relies on.
        d, rows = self.model.dimension, self.histogram.unfolded() if offset else self.histogram.folded()
        first, last = np.flatnonzero(rows.counts.any(axis=0))[[0, -1]]
        measurement = BinnedMap(
            expansion(d, efficiency),
            harmonics(d, correction.warped(rows.phase), rows.spread),
            np.ascontiguousarray(bin_means(d, self.histogram.grid, scale, offset)[:, first : last + 1]),
        )
        settings = np.repeat(np.arange(len(rows.phase)), last + 1 - first)
        return Likelihood(measurement, rows.counts[:, first : last + 1].reshape(-1), settings)

    def warnings(self) -> list[Notice]:
        """The warnings `outlier` and `unphased`, which count the shots that the likelihood leaves out."""
        notices = [Notice("outlier", self._describe_outliers())] if self.outliers else []
        if self.unphased:
            message = (
                f"{self.unphased:,} of {self.shots:,} shots have no recovered phase. They are counted, but "
                f"the fit and its checks use only the other {self.usable_shots:,}."
            )
            notices.append(Notice("unphased", message))
        return notices

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        """`histogram` at [phase, quadrature], with `phase_edges` and `quadrature_edges`."""
        grid, counts = self.histogram.grid, self.histogram.counts
        edges = self._drawn_edges()
        rows = np.arange(0, grid.phases, grid.phases // 64 if grid.phases % 64 == 0 else grid.phases // 32)
        inner = np.add.reduceat(counts, rows)[:, : edges[-1]]
        return {
            "histogram": np.add.reduceat(inner, edges[:-1], axis=1),
            "phase_edges": (np.append(rows, grid.phases) - 0.5) * grid.phase_width,
            "quadrature_edges": edges * grid.quadrature_width - grid.reach,
        }

    def _grid(self) -> Grid:
        return Grid.for_cutoff(self.model.cutoff)

    def _exact_likelihood(self, efficiency: float, *samples: Vector) -> Likelihood:
        phase, quadrature = samples
        measurement = SampleMap.of(self.model.dimension, efficiency, phase, quadrature)
        return Likelihood(measurement, np.ones(len(phase)), np.zeros(len(phase), dtype=np.intp))

    def _drawn_edges(self) -> NDArray[np.intp]:
        """The quadrature bins that begin and end a picture's cells: about 100, over the occupied range."""
        marginal = self.histogram.counts.sum(axis=0)
        first = int(np.flatnonzero(marginal + marginal[::-1])[0])
        last = len(marginal) - first
        return np.append(np.arange(first, last, (last - first) // 100 + 1), last)

    def _require_room(self, more: int) -> None:
        limit = MAX_EXACT_BYTES // (16 * self.model.dimension + 64)
        if self.model.exact and self.usable_shots + more > limit:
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

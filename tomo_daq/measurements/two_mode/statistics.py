"""What is kept of the shots of two modes, and their likelihood."""

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix, Vector
from tomo_daq.measurements.homodyne.maps import bin_means
from tomo_daq.measurements.homodyne.statistics import Correction
from tomo_daq.measurements.two_mode.averaging import averaged
from tomo_daq.measurements.two_mode.description import MODES, TwoModeDescription
from tomo_daq.measurements.two_mode.histogram import JointHistogram
from tomo_daq.measurements.two_mode.maps import JointMap, diagonals, harmonics
from tomo_daq.measurements.two_mode.variances import measured_variances

MAX_WAITING = 50_000
"""Small batches wait until they are needed or add up to so many shots, since each merge costs as much."""


class TwoModeStatistics:
    """The joint histogram, and in `modes` each detector's own statistics, for the checks of one mode.

    A shot in which either quadrature is beyond the reach of every state is counted, but is not fitted.
    """

    def __init__(self, model: TwoModeDescription) -> None:
        self.model = model
        self.modes = [model.of_mode(mode).statistics() for mode in MODES]
        # One attribute, so that a thread that reads `histogram` never sees half of another's merge.
        self._joint: tuple[JointHistogram, tuple[Vector, ...]] = JointHistogram.empty(model.cutoff), ()

    @property
    def shots(self) -> int:
        return self.modes[0].shots

    @property
    def histogram(self) -> JointHistogram:
        """The histogram of all shots so far."""
        histogram, waiting = self._joint
        if waiting:
            shots = np.concatenate(waiting)
            histogram = histogram.with_shots(shots[:, :2], shots[:, 2:])
            self._joint = histogram, ()
        return histogram

    def add(self, batch: Batch) -> None:
        """Count the shots of a batch that has passed `TwoModeHomodyne.check`."""
        for mode, statistics in enumerate(self.modes):
            statistics.add(self.model.shots_of_mode(batch, mode))
        (histogram, waiting), phase, quadrature = self._joint, batch["phase"], batch["quadrature"]
        if max(quadrature.max(initial=0), -quadrature.min(initial=0)) >= histogram.grid.reach:
            inside = (np.abs(quadrature) < histogram.grid.reach).all(axis=1)
            phase, quadrature = phase[inside], quadrature[inside]
        if len(phase) + sum(map(len, waiting)) > MAX_WAITING:
            self._joint = self.histogram.with_shots(phase, quadrature), ()
        elif len(phase):
            self._joint = histogram, (*waiting, np.hstack([phase, quadrature]))

    def merge(self, other: Self) -> None:
        """Add the shots of `other`, which belongs to the same model."""
        for own, others in zip(self.modes, other.modes, strict=True):
            own.merge(others)
        self._joint = self.histogram.merged(other.histogram), ()

    def copy(self) -> Self:
        """A copy that later shots do not change."""
        twin = copy.copy(self)
        twin.modes = [statistics.copy() for statistics in self.modes]
        return twin

    def likelihood(self, corrections: Mapping[int, Correction] | None = None) -> Likelihood:
        """The likelihood of the histogram, per unit of both quadratures.

        Args:
            corrections: By mode, another calibration under which to give it, up to a constant.

        Raises:
            InputError: If there is no shot within the reach of the cutoff.
        """
        histogram, known = self.histogram, self.model.phase_mode
        if not len(histogram.counts):
            raise InputError(
                " ".join(notice.message for notice in self.warnings()) or "there are no data to fit"
            )
        table = histogram.table
        each = [
            (corrections or {}).get(mode, Correction(self.modes[mode].model.efficiency)) for mode in MODES
        ]
        measurement = self.joint_map(
            [self.functions(mode, each[mode]) for mode in MODES],
            np.ravel_multi_index((table.setting, *table.bins), table.shape),
            tuple(correction.efficiency for correction in each),
        )
        symmetrise = None if known == "known" else partial(averaged, known=known)
        return Likelihood(measurement, histogram.counts, table.setting, symmetrise=symmetrise)

    def functions(self, mode: int, correction: Correction) -> Vector:
        """The means over one mode's bins of the functions in which its distributions are expanded."""
        histogram = self.histogram
        means = partial(bin_means, self.model.cutoff + 1, histogram.grid, correction.scale)
        span = histogram.table.spans[mode]
        if not correction.offset:
            return np.ascontiguousarray(means()[:, span])
        # An offset has the other sign in the shots that were folded, so each setting has a mixture of both.
        unfolded = (1 + histogram.settings.sign[:, mode, None, None]) / 2
        plus, minus = (means(sign * correction.offset)[:, span] for sign in (1, -1))
        return np.asarray(unfolded * plus + (1 - unfolded) * minus)

    def joint_map(
        self, functions: list[Vector], cells: NDArray[np.int64], efficiencies: tuple[float, ...]
    ) -> JointMap:
        """The map to these `cells` of the settings that have shots, for bins with these `functions`."""
        settings = self.histogram.settings
        parts = diagonals(self.model.cutoff + 1, efficiencies, self.model.phase_mode)
        first, second = functions
        return JointMap(
            parts, harmonics(parts.orders, settings.phase, settings.covariance), first, second, cells
        )

    def warnings(self) -> list[Notice]:
        """The warning `outlier`, which counts the shots that the likelihood leaves out."""
        return by_mode([statistics.warnings() for statistics in self.modes])

    def overview(self, rho: Matrix) -> dict[str, NDArray[Any]]:
        """The measured variances of the sum and the difference of the two quadratures."""
        return measured_variances(self.histogram, rho, self.model.phase_mode)


def by_mode(notices: list[list[Notice]]) -> list[Notice]:
    """The warnings of the two modes as one for each code, which says of which mode it speaks."""
    messages: dict[str, list[str]] = {}
    for mode, found in enumerate(notices):
        for notice in found:
            messages.setdefault(notice.code, []).append(f"In mode {mode}: {notice.message}")
    return [Notice(code, " ".join(parts)) for code, parts in messages.items()]

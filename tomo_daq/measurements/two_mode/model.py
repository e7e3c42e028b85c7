"""Balanced homodyne detection of two modes, each with a local oscillator of its own."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, cast

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.measurements.homodyne.cutoff import BINS, count_sizes, cutoff_for_sizes
from tomo_daq.measurements.two_mode.calibration_errors import calibration_errors, calibration_of_mode
from tomo_daq.measurements.two_mode.checks import two_mode_checks
from tomo_daq.measurements.two_mode.description import ERROR_FIELDS, MAX_CUTOFF, MODES, TwoModeDescription
from tomo_daq.measurements.two_mode.space.pictures import measured_chart
from tomo_daq.measurements.two_mode.statistics import TwoModeStatistics
from tomo_daq.measurements.two_mode.subspace import two_mode_subspace
from tomo_daq.models.calibration_error import CalibrationUncertainty, CalibrationUse
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.plot_spec import Overview, Panel


class TwoModeHomodyne(TwoModeDescription):
    """Measurements of the quadrature x cos(phase) + p sin(phase) of two modes of light in the same shot.

    Batches have the columns `phase`, in radians, and `quadrature`, scaled to a vacuum variance of 1/2. Both
    have the shape (shots, 2). Mode 0 is the first column and the left tensor factor. Each phase may be locked
    or scanned, and one pair of numbers for `phase` holds for the whole batch.

    With `phase_mode="sum"` or `"difference"`, only that combination of the two phases is known, and the other
    must be random. `phase` may then be that combination itself, as one column or one number. The estimate is
    the state averaged over the unknown phase, and the warning `incomplete` says what that leaves.

    Args:
        cutoff: The highest photon number in each mode, from 1 to 15.
        efficiency: The detection efficiency that the estimate is corrected for: one number, or a pair.
        phase_mode: "known", "sum" or "difference".
        efficiency_error: The absolute standard error of the efficiency. One number is an error that both
            detectors share, and a pair gives two independent errors.
        scale_error, offset_error, electronic_noise, dark_error: As for `Homodyne`, as one number or a pair.
            Each detector has its own vacuum record, so these errors are always independent.

    Raises:
        InputError: If an argument is out of range.

    Example:
        `reconstruct(TwoModeHomodyne(5, (0.8, 0.7)), phase=phases, quadrature=values, target="tmsv:0.5")`
    """

    reports_undetermined: ClassVar[bool] = True
    # A lossy squeezed pair has many small eigenvalues, and its estimated bias can then have the wrong sign.
    trust_bias: ClassVar[bool] = False

    def __init__(self, cutoff: int | None = None, efficiency: Any = 1.0, **fields: Any) -> None:
        super().__init__(efficiency=efficiency, **fields if cutoff is None else {"cutoff": cutoff, **fields})

    def statistics(self) -> TwoModeStatistics:
        """Make an empty record, to which batches of shots can be added."""
        return TwoModeStatistics(self)

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """The part of the state that the phases in `statistics` fix. None stands for a full scan of each."""
        phases = None if statistics is None else cast(TwoModeStatistics, statistics).histogram.settings.phase
        return two_mode_subspace(self.cutoff + 1, self.phase_mode, phases)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """The checks of one mode for each detector, and those of the correlations between the two."""
        return two_mode_checks(evidence, standard)

    def advice(self, code: str) -> str:
        """What to try after the warning `code`, which is "drift", "misfit" or "incomplete"."""
        known, levels = self.phase_mode, self.cutoff + 1
        return {
            "drift": "Check the locks of both phases, and that the two detectors still see the same shots",
            "misfit": "Check that both phases have the right sign, then each mode's `vacuum_variance`, "
            "`efficiency` and `offset`, the `cutoff`, and for crosstalk between the two channels",
            "incomplete": f"Scan each phase on its own, or take every pair of {levels} phases in half a turn"
            if known == "known"
            else f"Scan the {known} over half a turn, or take {levels} values spread over it",
        }[code]

    def conditions(self) -> list[str]:
        """The cutoff, the efficiencies, and any phase that the state is averaged over."""
        unknown = {"known": "", "sum": "difference", "difference": "sum"}[self.phase_mode]
        return super().conditions() + ([f"averaged over the {unknown} of the phases"] if unknown else [])

    def for_refit(self, **changes: Any) -> Self:
        """This model with some fields changed. A phase that was not stored cannot be made known."""
        if self.phase_mode != "known" and changes.get("phase_mode", self.phase_mode) != self.phase_mode:
            raise InputError(f"only the {self.phase_mode} of these shots' phases was stored")
        return super().for_refit(**changes)

    def assumptions(self, calibration: Mapping[str, Any] | None) -> dict[str, float]:
        """The variance of the vacuum that each mode's data were scaled with, as for `Homodyne`."""
        return {
            f"{name}_in_mode_{mode}": value
            for mode in MODES
            for name, value in self.of_mode(mode).assumptions(calibration_of_mode(calibration, mode)).items()
        }

    def calibration_errors(self) -> Sequence[CalibrationUncertainty]:
        """The errors of each detector's scale, offset, electronic noise and efficiency."""
        return calibration_errors(self)

    def with_calibrations(self, uses: CalibrationUse) -> Self:
        """This model with the errors of the vacuum and dark records with which its shots were taken.

        Args:
            uses: Pairs of a number of shots and their calibration. That has the form {"modes": [first,
                second]}, with each detector's as `Homodyne.with_calibrations` takes it.
        """
        first, second = (
            self.of_mode(mode).with_calibrations([(n, calibration_of_mode(each, mode)) for n, each in uses])
            for mode in MODES
        )
        if (first, second) == (self.of_mode(0), self.of_mode(1)):
            return self
        recorded = set(ERROR_FIELDS) - {"efficiency_error"}
        return self.replace(**{name: (getattr(first, name), getattr(second, name)) for name in recorded})

    def pictures(self, overview: Overview) -> list[Panel]:
        """The picture of the data: the measured variances of the quadratures' sum and difference."""
        return [measured_chart(overview)] if "variances" in overview else []

    def with_suggested_cutoff(self, batches: Iterable[Batch]) -> Self:
        """A copy of this model with the cutoff that the brighter mode needs.

        Raises:
            InputError: If there are no data, or if they need a cutoff above 15.
        """
        counts = np.zeros((len(MODES), BINS))
        for batch in batches:
            counts += [count_sizes(column) for column in self.check(batch)["quadrature"].T]
        needed = [cutoff_for_sizes(counts[mode], self.of_mode(mode).efficiency, MAX_CUTOFF) for mode in MODES]
        return self.replace(cutoff=max(needed))

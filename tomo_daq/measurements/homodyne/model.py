"""Balanced homodyne detection of one mode."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, cast

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.measurements.homodyne.calibration_errors import calibration_errors, recorded_errors
from tomo_daq.measurements.homodyne.checks.suite import ADVICE, homodyne_checks
from tomo_daq.measurements.homodyne.cutoff import suggest_cutoff
from tomo_daq.measurements.homodyne.description import HomodyneDescription
from tomo_daq.measurements.homodyne.phase_averaged import PhaseAveragedStatistics, population_subspace
from tomo_daq.measurements.homodyne.phase_averaged_space import PhaseAveragedMode, quadrature_chart
from tomo_daq.measurements.homodyne.pictures import measured_variances, quadrature_image
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics
from tomo_daq.measurements.homodyne.subspace import homodyne_subspace
from tomo_daq.models.calibration_error import CalibrationUncertainty, CalibrationUse
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.plot_spec import Overview, Panel
from tomo_daq.models.spaces.mode import Mode


class Homodyne(HomodyneDescription):
    """Measurements of the quadrature x cos(phase) + p sin(phase) of one mode of light.

    Batches have the columns `phase`, in radians, and `quadrature`, scaled to a vacuum variance of 1/2. A
    single number for `phase` holds for the whole batch. There are two ways to do without a phase monitor:

    - With `phase_mode="recover"`, the phases are those that `recover_phase` found in the quadratures, so the
      state is fixed only up to a rotation and a mirror image. A batch may also have the columns `phased`,
      which is 0 for a shot that is counted but has no phase and is not fitted, and `stretch`, a whole number
      that changes wherever the acquisition had a gap. `phase_error` is the uncertainty of the phases in
      radians. Intervals include it; without it they take the phases as exact.
    - With `phase_mode="random"`, batches need only `quadrature`, and any `phase` is ignored. The phases must
      be spread evenly. The estimate is the phase-averaged state: its coherences are zero, and not measured.

    The arguments from `scale_error` on widen the intervals, and never change the estimate. A driver or a
    calibration fills them in. Each error is from 0, which takes the value as exact, to 0.5.

    Args:
        cutoff: The highest photon number, from 1 to 200.
        efficiency: The detection efficiency, above 0 and at most 1. The estimate is corrected for it.
        exact: Keep every sample instead of a histogram. Time and memory then grow with the shots.
        phase_mode: "known", "recover" or "random".
        scale_error: The relative standard error of the quadratures' scale, which is 1 / sqrt(2 N) for N shots
            of vacuum. None if it is unknown.
        offset_error: The standard error of the quadratures' zero, which is 1 / sqrt(2 N) too.
        efficiency_error: The absolute standard error of `efficiency`, apart from the electronic noise's.
        electronic_noise: The dark variance over the vacuum variance, if `efficiency` includes that loss.
        dark_error: The relative standard error of the dark noise's standard deviation. None if it is unknown.

    Raises:
        InputError: If an argument is out of range.

    Example:
        `reconstruct(Homodyne(cutoff=10, efficiency=0.8), phase=phases, quadrature=values)`
    """

    reports_undetermined: ClassVar[bool] = True

    def __init__(self, cutoff: int | None = None, **fields: Any) -> None:
        super().__init__(**fields if cutoff is None else {"cutoff": cutoff, **fields})

    @property
    def space(self) -> Mode:
        """The Fock space of one mode, up to `cutoff` photons."""
        return PhaseAveragedMode(self.cutoff) if self.phase_mode == "random" else Mode(self.cutoff)

    @property
    def rotation_is_arbitrary(self) -> bool:
        """Whether the data fix the state only up to a rotation and a mirror image, as recovered phases do."""
        return self.phase_mode == "recover"

    def statistics(self) -> HomodyneStatistics:
        """Make an empty record, to which batches of shots can be added."""
        return PhaseAveragedStatistics(self) if self.phase_mode == "random" else HomodyneStatistics(self)

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """The part of the state that the phases in `statistics` determine. None stands for a full scan."""
        if self.phase_mode == "random":
            return population_subspace(self.dimension)
        histogram = None if statistics is None else cast(HomodyneStatistics, statistics).histogram
        return homodyne_subspace(self.dimension, histogram)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """The checks to run on an estimate: the `standard` ones, and those of phases, offset and scale."""
        return homodyne_checks(evidence, standard)

    def advice(self, code: str) -> str:
        """What to try after the warning `code`, which is "drift", "misfit" or "incomplete"."""
        return ADVICE[self.phase_mode][code].format(dimension=self.dimension)

    def for_refit(self, **changes: Any) -> Self:
        """This model with some fields changed. Phases cannot be recovered or made known in this way."""
        mode = changes.get("phase_mode", self.phase_mode)
        if mode != self.phase_mode and (self.phase_mode, mode) != ("known", "random"):
            raise InputError(
                f"these shots were stored with the phase mode {self.phase_mode!r}, and another needs new "
                "phases: use `tomo-daq reconstruct run FILE --phase-mode MODE`, or `recover_phase`"
            )
        return super().for_refit(**changes)

    def assumptions(self, calibration: Mapping[str, Any] | None) -> dict[str, float]:
        """The `vacuum_variance` that the data were scaled with, in the raw data's unit squared.

        Every result states it, because no check can tell a value that is too small from a noisier state.

        Args:
            calibration: How the raw values were converted, as a run stores it. None means a variance of 1/2.
        """
        # A stored run's calibration can be any JSON that its sender chose.
        match calibration:
            case {"vacuum_variance": int() | float() as variance} if variance > 0:
                return {"vacuum_variance": float(variance)}
            case {"vacuum_noise": float(volts)} if 1e-100 < volts < 1e100:
                return {"vacuum_variance": volts**2}
        return {"vacuum_variance": 0.5}

    def calibration_errors(self) -> Sequence[CalibrationUncertainty]:
        """The errors of the vacuum's scale and offset, of the electronic noise and of the efficiency."""
        return calibration_errors(self)

    def with_calibrations(self, uses: CalibrationUse) -> Self:
        """This model with the errors of the vacuum and dark records with which its shots were taken.

        A model whose `scale_error` does not come from the first calibration has been given one on purpose,
        and is returned as it is.

        Args:
            uses: Pairs of a number of shots and their calibration, as a driver or `read_homodyne` records it.
        """
        opening = recorded_errors(uses[:1]).get("scale_error") or 0.0
        if self.scale_error and not math.isclose(self.scale_error, opening):
            return self
        fields = recorded_errors(uses)
        if self.offset_error and not math.isclose(self.offset_error, opening):
            fields.pop("offset_error", None)
        return self.replace(**fields)

    def pictures(self, overview: Overview) -> list[Panel]:
        """The picture of the data: their histogram over phase and quadrature, if `overview` holds it."""
        if "quadrature_counts" in overview:
            return [quadrature_chart(overview)]
        return [quadrature_image(overview), measured_variances(overview)] if "histogram" in overview else []

    def with_suggested_cutoff(self, batches: Iterable[Batch]) -> Self:
        """A copy of this model with the cutoff that `suggest_cutoff` finds for these batches.

        Raises:
            InputError: If there are no data, or if they need a cutoff above 200.
        """
        return self.replace(cutoff=suggest_cutoff(batches, self.efficiency))

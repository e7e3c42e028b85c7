"""Heterodyne detection of one mode."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.measurements.heterodyne.calibration_errors import (
    calibration_errors,
    recorded_errors,
    recorded_variance,
)
from tomo_daq.measurements.heterodyne.checks import heterodyne_checks
from tomo_daq.measurements.heterodyne.cutoff import cutoff_for_batches
from tomo_daq.measurements.heterodyne.description import HeterodyneDescription
from tomo_daq.measurements.heterodyne.pictures import husimi_image
from tomo_daq.measurements.heterodyne.statistics import HeterodyneStatistics
from tomo_daq.models.calibration_error import CalibrationUncertainty, CalibrationUse
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.plot_spec import Overview, Panel

ADVICE = {
    "drift": "Check the phase lock, the optical power, and the gain and offset of each arm",
    "misfit": "Check the scale and the balance of the arms against a vacuum record, then `efficiency` and "
    "`cutoff`, and for clipping or coarse steps of the digitizer",
}


class Heterodyne(HeterodyneDescription):
    """Measurements of both quadratures of one mode in every shot, by heterodyne or double homodyne detection.

    Batches have the columns `x` and `p`. (x + i p) / sqrt(2) is distributed as the Husimi function of the
    state after the loss, so the vacuum has a variance of 1 in each column, and not 1/2 as for `Homodyne`.
    `calibrate_arms` finds the scale from a record of the vacuum.

    An amplifier's noise acts as a loss, once the record is scaled so that vacuum at the input has a variance
    of 1: `efficiency` = 1 / (1 + n_added). Here n_added counts the photons of noise, referred to the input,
    beyond the quantum limit, so it is 0 for a perfect phase-preserving amplifier. If your figure A includes
    that limit's half photon, n_added = A - 1/2.

    The errors widen the intervals, and never change the estimate. Each is from 0, which takes the value as
    exact, to 0.5. `ArmCalibration.errors` gives the first three.

    Args:
        cutoff: The highest photon number, from 1 to 100.
        efficiency: The detection efficiency, above 0 and at most 1. The estimate is corrected for it. Do not
            count the beam splitter that feeds the two arms: a perfect heterodyne detector has 1.
        scale_error: The relative standard error of the scale that both columns share, which is
            1 / (2 sqrt(N)) for N shots of vacuum. None if it is unknown.
        offset_error: The standard error of each column's zero, which is 1 / sqrt(N).
        balance_error: The relative standard error of the ratio of the arms' gains, and the standard error of
            their skew in radians. Both are 1 / sqrt(N).
        efficiency_error: The absolute standard error of `efficiency`.

    Raises:
        InputError: If an argument is out of range.

    Example:
        `reconstruct(Heterodyne(cutoff=10, efficiency=0.8), x=x, p=p)`
    """

    def __init__(self, cutoff: int | None = None, efficiency: float = 1.0, **fields: Any) -> None:
        super().__init__(efficiency=efficiency, **fields if cutoff is None else {"cutoff": cutoff, **fields})

    def statistics(self) -> HeterodyneStatistics:
        """Make an empty record, to which batches of shots can be added."""
        return HeterodyneStatistics(self)

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """The whole state, since no two states have the same Husimi function."""
        return MeasuredSubspace(self.dimension**2, np.zeros_like)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """The checks to run on an estimate: the `standard` ones, and those of scale, arms and cutoff."""
        return heterodyne_checks(evidence, standard)

    def advice(self, code: str) -> str:
        """What to try after the warning `code`, which is "drift", "misfit" or "incomplete"."""
        return ADVICE.get(code) or super().advice(code)

    def assumptions(self, calibration: Mapping[str, Any] | None) -> dict[str, float]:
        """The `vacuum_variance` that the data were scaled with, in the raw data's unit squared.

        Every result states it, because no check can tell a value that is too small from a noisier state.

        Args:
            calibration: As `ArmCalibration.to_dict` gives it. None means a variance of 1.
        """
        return {"vacuum_variance": recorded_variance(calibration)}

    def calibration_errors(self) -> Sequence[CalibrationUncertainty]:
        """The errors of the vacuum's scale and offset, of the balance of the arms and of the efficiency."""
        return calibration_errors(self)

    def with_calibrations(self, uses: CalibrationUse) -> Self:
        """This model with the errors of the vacuum records with which its shots were scaled.

        An error that does not come from the first calibration has been given on purpose, and stays.

        Args:
            uses: Pairs of a number of shots and their calibration, as `ArmCalibration.to_dict` gives it.
        """
        opening = recorded_errors(uses[:1])
        return self.replace(
            **{
                name: error
                for name, error in recorded_errors(uses).items()
                if not (own := getattr(self, name)) or math.isclose(own, opening.get(name) or 0)
            }
        )

    def pictures(self, overview: Overview) -> list[Panel]:
        """The picture of the data: their histogram over x and p, if `overview` holds it."""
        return [husimi_image(overview)] if "husimi_counts" in overview else []

    def with_suggested_cutoff(self, batches: Iterable[Batch]) -> Self:
        """A copy of this model with the cutoff that these batches need, found without a fit.

        Raises:
            InputError: If there are no data, or if they need a cutoff above 100.
        """
        return self.replace(cutoff=cutoff_for_batches(map(self.check, batches), self.efficiency))

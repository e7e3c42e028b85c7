"""Balanced homodyne detection of one mode."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self, cast

from tomo_daq.estimation.likelihood import Batch, Statistics
from tomo_daq.measurements.homodyne.checks.suite import ADVICE, homodyne_checks
from tomo_daq.measurements.homodyne.cutoff import suggest_cutoff
from tomo_daq.measurements.homodyne.description import HomodyneDescription
from tomo_daq.measurements.homodyne.pictures import quadrature_image
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics
from tomo_daq.measurements.homodyne.subspace import homodyne_subspace
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.plot_spec import Overview, Panel


class Homodyne(HomodyneDescription):
    """Measurements of the quadrature x cos(phase) + p sin(phase) of one mode of light.

    Batches have the columns `phase`, in radians, and `quadrature`, scaled to a vacuum variance of 1/2. A
    single number for `phase` holds for the whole batch.

    Args:
        cutoff: The highest photon number, from 1 to 200.
        efficiency: Of the detection, above 0 and at most 1. The estimate is the state before this loss.
        exact: Keep every sample instead of a histogram. Time and memory then grow with the shots.

    Raises:
        InputError: If an argument is out of range.

    Example:
        `reconstruct(Homodyne(cutoff=10, efficiency=0.8), phase=phases, quadrature=values)`
    """

    reports_undetermined: ClassVar[bool] = True

    def __init__(self, cutoff: int | None = None, **fields: Any) -> None:
        super().__init__(**fields if cutoff is None else {"cutoff": cutoff, **fields})

    def statistics(self) -> HomodyneStatistics:
        return HomodyneStatistics(self)

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        histogram = None if statistics is None else cast(HomodyneStatistics, statistics).histogram
        return homodyne_subspace(self.dimension, histogram)

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        return homodyne_checks(evidence, standard)

    def advice(self, code: str) -> str:
        return ADVICE[code].format(dimension=self.dimension)

    def assumptions(self, calibration: Mapping[str, Any] | None) -> dict[str, float]:
        """No check can see a vacuum variance that is too small, since that looks like a noisier state."""
        # A stored run's calibration can be any JSON that its sender chose.
        match calibration:
            case {"vacuum_variance": int() | float() as variance} if variance > 0:
                return {"vacuum_variance": float(variance)}
            case {"vacuum_noise": float(volts)} if 1e-100 < volts < 1e100:
                return {"vacuum_variance": volts**2}
        return {"vacuum_variance": 0.5}

    def pictures(self, overview: Overview) -> list[Panel]:
        return [quadrature_image(overview)] if "histogram" in overview else []

    def with_suggested_cutoff(self, batches: Iterable[Batch]) -> Self:
        return self.replace(cutoff=suggest_cutoff(batches, self.efficiency))

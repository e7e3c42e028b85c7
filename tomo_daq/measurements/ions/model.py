"""The model of ions that are read out by counting their fluorescence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from tomo_daq.estimation.likelihood import Statistics
from tomo_daq.measurements.ions.checks import ADVICE, ion_checks
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.measurements.ions.pictures import count_chart, parity_chart
from tomo_daq.measurements.ions.readout.distributions import Readout
from tomo_daq.measurements.ions.readout.errors import REFINE, readout_errors
from tomo_daq.measurements.ions.settings import Setting
from tomo_daq.measurements.ions.statistics import IonStatistics
from tomo_daq.measurements.ions.subspace import ion_subspace
from tomo_daq.models.calibration_error import CalibrationUncertainty
from tomo_daq.models.evidence import Check, Evidence
from tomo_daq.models.measured_subspace import MeasuredSubspace
from tomo_daq.models.plot_spec import Overview, Panel


class Ions(IonDescription):
    """Photon counts from trapped ions, used as they are, with no threshold.

    Counts n after setting s have the operator U_s^dagger [sum_b prod_g P_g(n_g | k_g(b)) |b><b|] U_s, where
    k_g(b) is the number of ions of detector g that are bright in the basis state b, and P_g is its readout.
    With crosstalk, P_g also depends on the other detectors' ions. Ion 0 is the left tensor factor.

    Batches have the columns `setting`, an index into `settings`; `photons`, of shape (shots, detectors), or
    (shots,) for one detector; and optionally `repeats`, the number of shots that each row stands for.

    Args:
        ions: The number of ions, from 1 to 8.
        settings: The pulses before each kind of shot, as from `parity_scan` or `pauli_settings`.
        readout: How many photons bright and dark ions give: one for all detectors, or one for each.
        detectors: "all" for one count of all ions together, "each" for a count per ion, or the ions that
            each detector sees, in the order of detection.
        bright_state: The qubit state that fluoresces, 0 or 1.
        crosstalk: The share of a bright ion's light that its neighbours' detectors count too. Or a matrix,
            with at [g][h] the photons in detector g for each one in the ion's own detector h. Each readout
            must then describe its detector while the ions of the other detectors are dark.

    Raises:
        InputError: If the arguments do not agree with each other, or would need too much memory.

    Example:
        `Ions(ions=2, settings=parity_scan(8), readout=PoissonReadout(bright_mean=20, dark_mean=1))`
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            ions: int,
            settings: Sequence[Setting],
            readout: Readout | Sequence[Readout],
            detectors: str | Sequence[Sequence[int]] = "all",
            bright_state: int = 0,
            crosstalk: float | Sequence[Sequence[float]] = 0.0,
        ) -> None: ...

    def statistics(self) -> IonStatistics:
        """New, empty statistics, into which batches of photon counts are folded."""
        return IonStatistics(self)

    def measured_subspace(self, statistics: Statistics | None) -> MeasuredSubspace:
        """What the settings that have shots in `statistics` can see, or for None, what all settings can."""
        seen = np.ones(len(self.settings), dtype=bool)
        if statistics is not None:
            seen = cast(IonStatistics, statistics).setting_shots() > 0
        return ion_subspace(self.ideal, self.detectors, seen.tobytes())

    def diagnostics(self, evidence: Evidence, standard: Mapping[str, Check]) -> Mapping[str, Check]:
        """The `standard` checks, with drift and misfit tested in bins of counts that suit the readout."""
        return {**standard, **ion_checks(evidence)}

    def conditions(self) -> list[str]:
        """The readout's count distributions are part of the model, so the state is the one before it."""
        return ["corrected for readout errors"]

    def advice(self, code: str) -> str:
        """What to do about the warning whose `code` is "drift", "misfit" or "incomplete"."""
        return ADVICE[code]

    def calibration_errors(self) -> Sequence[CalibrationUncertainty]:
        """The error of each readout. Detectors that were calibrated on the same references share one."""
        errors = readout_errors(self.readout, tuple(map(len, self.detectors)))
        if not self.crosstalk:
            return errors
        # `refine_readout` refuses crosstalk, so it must not be advised.
        errors = tuple(replace(error, advice="") if error.advice == REFINE else error for error in errors)
        return (*errors, CalibrationUncertainty("crosstalk", None))

    def pictures(self, overview: Overview) -> list[Panel]:
        """The parity curve and the histogram of photon counts, where `overview` has their data."""
        parity: list[Panel] = [parity_chart(overview, self)] if "parity" in overview else []
        return [*parity, count_chart(overview)] if "photons" in overview else parity

"""All checks of a homodyne estimate, with causes before `misfit`, which is their common symptom."""

from collections.abc import Mapping
from functools import cache, lru_cache, partial
from typing import cast

import numpy as np

from tomo_daq.analysis.checks.misfit import check_misfit
from tomo_daq.errors import Notice
from tomo_daq.measurements.homodyne.checks.correlation import Correlation, find_correlation, independent_shots
from tomo_daq.measurements.homodyne.checks.drift import check_quadrature_drift
from tomo_daq.measurements.homodyne.checks.misfit import quadrature_goodness
from tomo_daq.measurements.homodyne.checks.moments import OFFSET_CAUSE, Moments, check_offset, check_scale
from tomo_daq.measurements.homodyne.checks.phase_dependence import Swings, check_phase_dependence, skewness
from tomo_daq.measurements.homodyne.checks.phase_unit import check_phases
from tomo_daq.measurements.homodyne.checks.truncation import check_cutoff
from tomo_daq.measurements.homodyne.description import phased_shots
from tomo_daq.measurements.homodyne.neighbours import KeptStretches
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics
from tomo_daq.models.evidence import Check, Evidence

_KNOWN_PHASE_ADVICE = {
    "drift": "Check that the phases are the true ones (not times or voltages), and then the phase lock, the "
    "optical power and the detector's offset",
    "misfit": "Check `vacuum_variance`, `efficiency`, `offset`, `phase_unit` and `cutoff`, and for clipping",
    "incomplete": "Scan the phase over half a turn or take {dimension} phases spread over it, or, if the "
    "state has so few photons, lower `cutoff` to less than the number of phases",
}
ADVICE = {
    "known": _KNOWN_PHASE_ADVICE,
    "recover": _KNOWN_PHASE_ADVICE
    | {
        "drift": "Check the source, the optical power and the detector's offset",
        "misfit": "Check `vacuum_variance`, `efficiency`, `offset` and `cutoff`, for clipping, and that the "
        "scan is slow and steady enough for its phases to be recovered",
    },
    "random": {
        "drift": "Check the source, the optical power and the detector's offset, and that the phase does not "
        "wander so slowly that the run sees only part of a turn",
        "misfit": "Check `vacuum_variance`, `efficiency`, `offset` and `cutoff`, for clipping, and that the "
        "phases are spread evenly",
        "incomplete": "The coherences need the phase of each shot",
    },
}
"""By phase mode and warning code."""

RECOVERED = Notice(
    "phase_recovered",
    "The phase was not measured, and the quadratures alone fix the state only up to a rotation and a mirror "
    "image.",
)
AVERAGED = Notice(
    "phase_averaged",
    "This is the phase-averaged state. Only the photon-number populations were measured: the coherences "
    "between them were not, and are set to zero. The Wigner function, the purity and any fidelity are those "
    "of this averaged state. The target is taken as given, without averaging. If it has coherences, the "
    "fidelity's interval can be wide, since it allows for the unmeasured ones.",
)
OFFSET_WITHOUT_PHASES = (
    "If the vacuum has it too, it comes from the instrument. If not, the phases are unevenly spread, and it "
    "must not be subtracted."
)


def homodyne_checks(evidence: Evidence, standard: Mapping[str, Check]) -> dict[str, Check]:
    """The checks by name, in the order of their warnings."""
    checks = _Checks(evidence)
    mode = checks.model.phase_mode
    first: dict[str, dict[str, Check]] = {
        "known": {"phase_unit": checks.misread_phases},
        "recover": {"phase_recovered": lambda: RECOVERED},
        "random": {"phase_averaged": lambda: AVERAGED, "phase_dependent": checks.phase_dependent},
    }
    return first[mode] | {
        "not_converged": standard["not_converged"],
        "outlier": standard["outlier"],
        "correlated": checks.correlated,
        "offset": checks.offset,
        "scale": checks.scale,
        "cutoff": checks.cutoff,
        "drift": checks.drift,
        "misfit": checks.misfit,
        "incomplete": standard["incomplete"],
    }


@lru_cache(maxsize=4)
def _correlation(kept: KeptStretches) -> Correlation | None:
    """In a long run most batches add no stretch, so most updates can use the last result."""
    return find_correlation(kept.columns())


class _Checks:
    """The checks of one estimate, and what one of them must know of another. Shared work is done once."""

    def __init__(self, evidence: Evidence) -> None:
        self.statistics = statistics = cast(HomodyneStatistics, evidence.statistics)
        self.model, self.fit = statistics.model, evidence.fit
        self.neighbours = cache(statistics.neighbours.columns)
        self.correlation = partial(_correlation, statistics.neighbours.kept)
        self.sample = cache(lambda: independent_shots(phased_shots(evidence.sample()), self.correlation()))
        self.moments = cache(lambda: Moments.of(statistics.histogram))
        self.goodness = cache(lambda: quadrature_goodness(statistics, self.fit))
        self.misread_phases = cache(self._misread_phases)
        self.swings = cache(self._swings)
        self.drift = cache(self._drift)

    def correlated(self) -> Notice | None:
        # With the phases misread, the signal cannot be told from the noise.
        correlation = self.correlation()
        return None if correlation is None or self.misread_phases() else correlation.notice

    def offset(self) -> Notice | None:
        if self.model.phase_mode != "random":
            return None if self.misread_phases() else self._offset(OFFSET_CAUSE)
        # An offset neither skews the distribution nor makes it swing. What does is a signal with a phase.
        if self.swings().to_and_fro or self._skewness() is not None:
            return None
        return self._offset(OFFSET_WITHOUT_PHASES)

    def scale(self) -> Notice | None:
        notice = check_scale(
            self.moments(), self.model.efficiency, self._error_factor(), self.model.scale_error or 0.0
        )
        if notice is None or self.model.phase_mode != "random":
            return notice
        return Notice("scale", f"{notice.message} Squeezed light at unevenly spread phases also does this.")

    def cutoff(self) -> Notice | None:
        return check_cutoff(self.statistics, self.fit.rho, self.goodness(), self.sample())

    def misfit(self) -> Notice | None:
        # Correlated shots scatter more than the test allows, so it would blame a sound calibration.
        if self.correlated():
            return None
        return check_misfit(self.goodness(), self.statistics.usable_shots, self.model.advice("misfit"))

    def phase_dependent(self) -> Notice | None:
        has_mean = self._offset(OFFSET_CAUSE) is not None
        return check_phase_dependence(self.swings(), has_mean, self._skewness(), self.drift() is not None)

    def _offset(self, cause: str) -> Notice | None:
        return check_offset(self.moments(), self._error_factor(), cause, self.model.offset_error)

    def _misread_phases(self) -> Notice | None:
        return check_phases(self.model, self.sample()) if self.model.phase_mode == "known" else None

    def _drift(self) -> Notice | None:
        """Misread phases, and a scan that was taken for random phases, would look like drift."""
        if self.misread_phases() or (self.model.phase_mode == "random" and self.swings().to_and_fro):
            return None
        return check_quadrature_drift(self.model, self.sample())

    def _swings(self) -> Swings:
        """The sample shows slow swings. In a long run, only consecutive shots can show the quick ones."""
        sample, statistics = self.sample(), self.statistics
        # The sample covers the whole run, but in alignment mode only the latest shots are fitted.
        fitted = sample["shot"] > sample["shot"][-1] - statistics.shots
        fitted &= np.abs(sample["quadrature"]) < statistics.histogram.grid.reach
        records = [sample["quadrature"][fitted]]
        quadrature = self.neighbours()["quadrature"]
        if statistics.neighbours.shots > len(quadrature):
            numbered = {"shot": np.arange(len(quadrature)), "quadrature": quadrature}
            records.append(independent_shots(numbered, self.correlation())["quadrature"])
        return Swings.of(*records)

    def _skewness(self) -> float | None:
        return skewness(self.statistics.histogram, self._error_factor())

    def _error_factor(self) -> float:
        correlation = self.correlation()
        return 1.0 if correlation is None else correlation.error_factor

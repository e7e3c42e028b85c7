"""All checks of a homodyne estimate, with causes before `misfit`, which is their common symptom."""

from collections.abc import Mapping
from functools import cache
from typing import cast

from tomo_daq.analysis.checks.misfit import check_misfit
from tomo_daq.measurements.homodyne.checks.drift import check_quadrature_drift
from tomo_daq.measurements.homodyne.checks.misfit import quadrature_goodness
from tomo_daq.measurements.homodyne.checks.moments import Moments, check_offset, check_scale
from tomo_daq.measurements.homodyne.checks.phase_unit import check_phases
from tomo_daq.measurements.homodyne.checks.truncation import check_cutoff
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics
from tomo_daq.models.evidence import Check, Evidence

ADVICE = {
    "drift": "Check that the phases are the true ones (not times or voltages), and then the phase lock, the "
    "optical power and the detector's offset",
    "misfit": "Check `vacuum_variance`, `efficiency`, `offset`, `phase_unit` and `cutoff`, and for clipping",
    "incomplete": "Scan the phase over half a turn or take {dimension} phases spread over it, or, if the "
    "state has so few photons, lower `cutoff` to less than the number of phases",
}


def homodyne_checks(evidence: Evidence, standard: Mapping[str, Check]) -> dict[str, Check]:
    """The checks by name, in the order of their warnings. Work that several of them need is done once."""
    statistics, fit, sample = cast(HomodyneStatistics, evidence.statistics), evidence.fit, evidence.sample
    model = statistics.model
    misread_phases = cache(lambda: check_phases(model, sample()))
    moments = cache(lambda: Moments.of(statistics.histogram))
    goodness = cache(lambda: quadrature_goodness(statistics, fit))
    # With the phases misread, `offset` and `drift` would name a fault that is not there.
    return {
        "phase_unit": misread_phases,
        "not_converged": standard["not_converged"],
        "outlier": standard["outlier"],
        "offset": lambda: None if misread_phases() else check_offset(moments()),
        "scale": lambda: check_scale(moments(), model.efficiency),
        "cutoff": lambda: check_cutoff(statistics, fit.rho, goodness(), sample()),
        "drift": lambda: None if misread_phases() else check_quadrature_drift(model, sample()),
        "misfit": lambda: check_misfit(goodness(), statistics.shots, model.advice("misfit")),
        "incomplete": standard["incomplete"],
    }

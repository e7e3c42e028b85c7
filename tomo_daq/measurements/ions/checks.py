"""The checks for drift and misfit, in cells of photon counts that suit the readout."""

from functools import partial
from typing import cast

from tomo_daq.analysis.checks.drift import Comparison, check_drift, count_comparisons
from tomo_daq.analysis.checks.misfit import Goodness, check_misfit, compare_counts, free_parameters
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.ions.description import IonDescription
from tomo_daq.measurements.ions.frequencies import (
    cell_counts,
    cell_edges,
    cell_probabilities,
    detector_frequencies,
)
from tomo_daq.measurements.ions.readout.parameters import reference_runs
from tomo_daq.measurements.ions.statistics import IonStatistics
from tomo_daq.models.evidence import Check, Evidence

ADVICE = {
    "drift": "Check for a lost or dark ion, and the pulses' frequency and phase",
    "misfit": "Check `bright_mean` and `dark_mean` or calibrate the readout, and check the pulses' angles",
    "incomplete": "The whole state needs a count for each ion (detectors = 'each') and `pauli_settings`",
}


def ion_checks(evidence: Evidence) -> dict[str, Check]:
    """The checks for drift and misfit, by warning code."""
    statistics = cast(IonStatistics, evidence.statistics)
    compare = partial(_comparisons, statistics.model)
    model, advice = statistics.model, ADVICE["misfit"]
    if len(model.detectors) > 1:
        advice += ". If light from one ion reaches another's detector, check the model's `crosstalk`"
    if not model.crosstalk and any(
        reference_runs(each) and not each.refined_errors for each in model.readout
    ):
        advice += ". References much shorter than the run can be the whole cause: then use `refine_readout`"
    return {
        "drift": lambda: check_drift(evidence.sample(), compare, ADVICE["drift"]),
        "misfit": lambda: check_misfit(_goodness(statistics, evidence), statistics.shots, advice),
    }


def _comparisons(model: IonDescription, sample: Batch) -> list[Comparison]:
    """What to compare over time: each shot's bin of counts, and its likeliest number of bright ions."""
    levels, bright = [], []
    for detector, (edges, photons) in enumerate(zip(cell_edges(model), sample["photons"].T, strict=True)):
        levels.append(edges.searchsorted(photons, "right") - 1)
        bright.append(model.count_logs(detector)[edges].argmax(axis=1)[levels[-1]])
    return count_comparisons(sample["setting"], levels, bright)


def _goodness(statistics: IonStatistics, evidence: Evidence) -> Goodness:
    """The worst of one test of all detectors together, and one of the shape of each detector's peaks."""
    model, table, fit = statistics.model, statistics.table(), evidence.fit
    cells = cell_counts(model, table), cell_probabilities(model, fit.rho)
    tests = [compare_counts(*cells, free_parameters(evidence), fit.gap)]
    for detector in range(len(model.detectors)):
        observed, expected = detector_frequencies(model, table, fit.rho, detector)
        tests.append(compare_counts(observed.sum(axis=0)[None], expected.sum(axis=0)[None], gap=fit.gap))
    worst = min(tests, key=lambda test: (test.p_value, test.expected - test.statistic))
    return Goodness(worst.statistic, worst.expected, min(worst.p_value * len(tests), 1.0))

"""All checks of a heterodyne estimate, with causes before `misfit`, which is their common symptom."""

from collections.abc import Mapping
from functools import cache, lru_cache, partial
from typing import cast

import numpy as np
from scipy.special import pdtrc

from tomo_daq.analysis.checks.drift import Comparison, check_drift
from tomo_daq.analysis.checks.misfit import NEGLIGIBLE, Goodness, check_misfit, compare_counts
from tomo_daq.analysis.checks.regression import compare_regressions
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Matrix, Vector
from tomo_daq.measurements.heterodyne.covariance import ADVICE, check_covariance
from tomo_daq.measurements.heterodyne.cutoff import RADII, count_radii, cutoff_for_radii
from tomo_daq.measurements.heterodyne.description import MAX_CUTOFF
from tomo_daq.measurements.heterodyne.maps import husimi_map
from tomo_daq.measurements.heterodyne.statistics import HeterodyneStatistics
from tomo_daq.measurements.homodyne.checks.correlation import Correlation, find_correlation, independent_shots
from tomo_daq.measurements.homodyne.checks.truncation import (
    CROWDED,
    LEVEL,
    MAX_GLITCHES,
    TAIL_LEVEL,
    TAIL_SHARE,
)
from tomo_daq.measurements.homodyne.neighbours import KeptStretches
from tomo_daq.models.evidence import Check, Evidence

POOLED_SECTORS, POOLED_RINGS = 16, 10
"""The test of fit has so many sectors, and takes so many rings together. Faults change the distribution
smoothly, so fewer and fuller cells show them sooner."""


def heterodyne_checks(evidence: Evidence, standard: Mapping[str, Check]) -> dict[str, Check]:
    """The checks by name, in the order of their warnings."""
    statistics, fit = cast(HeterodyneStatistics, evidence.statistics), evidence.fit
    model = statistics.model
    expected = cache(lambda: _expected_counts(statistics, fit.rho))
    goodness = cache(lambda: _goodness(statistics.counts, expected(), fit.gap))
    correlation = partial(_correlation, statistics.neighbours.kept)

    def misfit() -> Notice | None:
        # Correlated shots scatter more than the test allows, so it would blame a sound calibration.
        if correlation():
            return None
        return check_misfit(goodness(), statistics.fitted_shots, model.advice("misfit"))

    return {
        "not_converged": standard["not_converged"],
        "outlier": standard["outlier"],
        "correlated": lambda: _correlation_notice(correlation()),
        "scale": lambda: _check_scale(statistics, correlation()),
        "cutoff": lambda: _check_cutoff(evidence, goodness(), expected()),
        "drift": lambda: _check_drift(statistics, independent_shots(evidence.sample(), correlation())),
        "misfit": misfit,
    }


@lru_cache(maxsize=4)
def _correlation(kept: KeptStretches) -> Correlation | None:
    """The stronger of the two arms' correlations from shot to shot. Most updates can use the last result."""
    arms = kept.columns()["quadrature"].T / np.sqrt(2)  # The search expects a vacuum variance of 1/2.
    found = [each for arm in arms if (each := find_correlation({"quadrature": arm}))]
    return max(found, key=lambda each: each.error_factor, default=None)


def _correlation_notice(correlation: Correlation | None) -> Notice | None:
    if correlation is None:
        return None
    return correlation.notice_with(
        f"Keep only one shot in {correlation.spacing}, or integrate over windows that do not overlap. If the "
        "shots circle around the origin, demodulate them at the signal's frequency first."
    )


def _check_scale(statistics: HeterodyneStatistics, correlation: Correlation | None) -> Notice | None:
    if _overflows(statistics):  # Shots that were cut off at the reach say nothing of the variance.
        return None
    return check_covariance(statistics, 1.0 if correlation is None else correlation.error_factor)


def _expected_counts(statistics: HeterodyneStatistics, rho: Matrix) -> Vector:
    model = statistics.model
    probabilities = husimi_map(model.dimension, model.efficiency, statistics.grid).probabilities(rho)
    return statistics.fitted_shots * np.maximum(probabilities, 0).reshape(statistics.counts.shape)


def _goodness(observed: Vector, expected: Vector, gap: float) -> Goodness:
    """No degrees of freedom are taken off for the fit, which errs on the side of fewer warnings."""
    rings = np.arange(0, observed.shape[1], POOLED_RINGS)
    # The borders are turned away from the axes, along which a digitizer's values lie in rows.
    turned = np.roll([observed, expected], len(observed) // POOLED_SECTORS // 2, axis=1)
    sectors = turned.reshape(2, POOLED_SECTORS, -1, observed.shape[1]).sum(axis=2)
    seen, predicted = np.add.reduceat(sectors, rings, axis=2)
    return compare_counts(seen.reshape(1, -1), predicted.reshape(1, -1), gap=gap)


def _overflows(statistics: HeterodyneStatistics) -> bool:
    """Whether more shots are out of reach than glitches would explain."""
    return statistics.outliers > max(CROWDED * statistics.shots, MAX_GLITCHES)


def _check_cutoff(evidence: Evidence, goodness: Goodness, expected: Vector) -> Notice | None:
    """Population in the top levels is no fault in itself: the fit must fail, and the data reach further."""
    statistics = cast(HeterodyneStatistics, evidence.statistics)
    model, in_rings = statistics.model, statistics.counts.sum(axis=0)
    top = float(evidence.fit.rho.diagonal()[-2:].real.sum())
    if _overflows(statistics):
        needed = cutoff_for_radii(RADII, count_radii(evidence.sample()), model.efficiency)
        seen = f"{statistics.outliers / statistics.shots:.1%} of the shots are beyond its reach"
    elif top > CROWDED and (
        goodness.fails(statistics.fitted_shots, LEVEL) or _tail_exceeds(in_rings, expected.sum(axis=0))
    ):
        needed = cutoff_for_radii(statistics.grid.radii, in_rings, model.efficiency)
        seen = f"its top two levels hold {top:.1%} of the state, and the data reach further than the fit"
    else:
        return None
    if needed > MAX_CUTOFF or needed == model.cutoff == MAX_CUTOFF:
        return Notice(
            "scale",
            f"The shots reach further than the highest cutoff, {MAX_CUTOFF}, allows at this `efficiency`. "
            f"The vacuum must have a mean of 0 and a variance of 1 in each column. {ADVICE}.",
        )
    if needed <= model.cutoff:
        return None
    return Notice(
        "cutoff",
        f"Raise the cutoff to about {needed} (`cutoff={needed}`). The Fock space is too small: {seen}. If "
        "the state cannot be so bright, check that the vacuum has a variance of 1 in each column.",
    )


def _tail_exceeds(observed: Vector, expected: Vector) -> bool:
    """Whether the outer rings hold more shots than predicted, often the only sign for a mixed state."""
    seen, predicted = observed[::-1].cumsum(), expected[::-1].cumsum()
    unlikely = pdtrc(np.maximum(seen - 1, 0), predicted + 1) < TAIL_LEVEL
    matters = seen - predicted > NEGLIGIBLE * seen[-1]
    return bool(np.any(unlikely & matters & (predicted < TAIL_SHARE * seen[-1])))


def _check_drift(statistics: HeterodyneStatistics, sample: Batch) -> Notice | None:
    """Glitches beyond the reach of the model are left out, as they are from the fit."""
    inside = statistics.grid.reaches(sample["x"], sample["p"])
    kept = {name: column[inside] for name, column in sample.items()}
    return check_drift(kept, _comparisons, statistics.model.advice("drift"))


def _comparisons(sample: Batch) -> list[Comparison]:
    """The two means, the total variance, and the two numbers that give the ellipse of the noise."""
    x, p = (sample[name] - sample[name].mean() for name in ("x", "p"))
    constant, group = np.ones((1, len(x))), np.zeros(len(x), dtype=np.intp)
    return [
        partial(compare_regressions, constant, values - values.mean(), group)
        for values in (x, p, x * x + p * p, x * x - p * p, x * p)
    ]

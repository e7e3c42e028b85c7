"""`misfit`: no state explains the data under this model.

Pearson's statistic is erratic where few counts are expected. This one, after Zelterman, is

    T = sum [(o - e)^2 - (o - e)] / (e + 1)

over cells with o counts observed and e expected. It equals Pearson's where e is large, and a lone count in a
nearly empty cell adds nothing. Its p-value is that of the chi-square variable with the same three cumulants.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Likelihood, Matrix, Statistics, Vector
from tomo_daq.estimation.result import Fit
from tomo_daq.measurements.homodyne.model import HomodyneStatistics
from tomo_daq.measurements.ions.frequencies import cell_counts, cell_probabilities, detector_frequencies
from tomo_daq.measurements.ions.statistics import IonStatistics

LEVEL = 0.002
NEGLIGIBLE = 2e-4
"""Excess chi-square per shot. Less than this moves under 1% of the shots, which no calibration rules out."""


@dataclass(frozen=True)
class Goodness:
    statistic: float
    expected: float
    """The mean of the statistic if the model holds."""
    p_value: float

    def fails(self, shots: int, level: float = LEVEL) -> bool:
        return self.p_value < level and self.statistic - self.expected > NEGLIGIBLE * shots


def compare_counts(observed: Vector, probabilities: Vector, parameters: int = 0, gap: float = 0) -> Goodness:
    """Test multinomial rows against `probabilities`, for which `parameters` were fitted to within `gap`."""
    p = np.maximum(probabilities, 0)
    p /= np.maximum(p.sum(axis=1, keepdims=True), 1e-300)
    expected = p * observed.sum(axis=1, keepdims=True)
    difference, scale = observed - expected, 1 / (expected + 1)
    statistic = max(float(np.vdot(difference * (difference - 1), scale)) - 2 * gap, 0.0)
    # The traces of the powers of (weights x multinomial covariance), with w the weight of a cell.
    w = expected * scale
    w2 = w * w
    wp, w2p = np.einsum("ij,ij->i", w, p), np.einsum("ij,ij->i", w2, p)
    first = w.sum() - wp.sum()
    second = w2.sum() - 2 * w2p.sum() + wp @ wp
    third = np.vdot(w2, w * (1 - 3 * p)) + 3 * w2p @ wp - (wp**3).sum() + np.vdot(w2, scale) / 2
    if not min(second, third) > 1e-9:
        first = second = third = 1.0
    unit, freedom = third / second, second**3 / third**2
    origin = first - unit * freedom
    freedom = max(freedom - parameters * min(second / first / unit, 1), 2)
    p_value = chdtrc(freedom, max(statistic - origin, 0) / max(unit, 1e-3))
    return Goodness(statistic, float(origin + unit * freedom), float(p_value))


def goodness_of_fit(statistics: Statistics, fit: Fit, fixed: int) -> Goodness:
    """`fixed` is the number of the state's parameters on which the data depend."""
    if isinstance(statistics, HomodyneStatistics):
        # Which parameters the coarse cells resolve is not known. To count none errs on the quiet side.
        return compare_counts(*_coarse_quadratures(statistics, fit.rho), gap=fit.gap)
    parameters = min(_free_parameters(fit.rho, statistics.shots), fixed)
    if not isinstance(statistics, IonStatistics):
        return compare_counts(*_by_setting(statistics.likelihood(), fit.rho), parameters, fit.gap)
    model, table = statistics.model, statistics.table()
    tests = [
        compare_counts(cell_counts(model, table), cell_probabilities(model, fit.rho), parameters, fit.gap)
    ]
    for detector in range(len(model.detectors)):  # for the shapes of the peaks
        pooled = (rows.sum(axis=0)[None] for rows in detector_frequencies(model, table, fit.rho, detector))
        tests.append(compare_counts(next(pooled), next(pooled), gap=fit.gap))
    worst = min(tests, key=lambda test: (test.p_value, test.expected - test.statistic))
    return Goodness(worst.statistic, worst.expected, min(worst.p_value * len(tests), 1.0))


def check_misfit(statistics: Statistics, goodness: Goodness) -> Notice | None:
    if not goodness.fails(statistics.shots):
        return None
    if isinstance(statistics, HomodyneStatistics):
        advice = (
            "Check --vacuum-variance, --efficiency, --offset, --phase-unit and --cutoff, and for clipping"
        )
    elif isinstance(statistics, IonStatistics):
        advice = "Check --bright-mean and --dark-mean or calibrate the readout, and check the pulses' angles"
    else:
        advice = (
            "Check the settings' labels and --bit-order, and whether the source and the detectors' "
            "efficiencies were the same throughout; a `Povm` can describe what was really measured"
        )
    chance = f"p = {goodness.p_value:.1g}" if goodness.p_value > 1e-12 else "p < 1e-12"
    return Notice(
        "misfit",
        f"No state explains these data under this model: chi-square is {goodness.statistic:,.0f} where "
        f"{goodness.expected:,.0f} is expected ({chance}). The error bars do not allow for that. {advice}.",
    )


def quadrature_counts(statistics: HomodyneStatistics, rho: Matrix) -> tuple[Vector, Vector]:
    """Observed and expected counts at [phase, quadrature], from the lowest sample to the highest."""
    observed, density = _by_setting(statistics.binned_likelihood(), rho)
    return observed, density * (observed.sum(axis=1) / density.sum(axis=1))[:, None]


def _free_parameters(rho: Matrix, shots: int) -> int:
    """Those of a state whose rank counts the eigenvalues clear of the noise. Positivity holds the others."""
    d = len(rho)
    squares = np.linalg.eigvalsh(rho) ** 2
    rank = max(float(np.sum(squares / (squares + (d / 4) ** 2 / shots))), 1)
    return round(rank * (2 * d - rank)) - 1


def _by_setting(likelihood: Likelihood, rho: Matrix) -> tuple[Vector, Vector]:
    """Counts and relative probabilities, a row for each setting. All must list equally many outcomes."""
    rows = int(likelihood.settings.max()) + 1
    order = np.argsort(likelihood.settings.astype(np.uint16), kind="stable").reshape(rows, -1)
    return likelihood.counts[order], likelihood.measurement.probabilities(rho)[order]


def _coarse_quadratures(statistics: HomodyneStatistics, rho: Matrix) -> tuple[Vector, Vector]:
    """Faults change the distributions smoothly, so fewer and fuller cells show them sooner."""
    observed, expected = quadrature_counts(statistics, rho)
    sectors = min(len(observed), int(np.clip(statistics.shots // 1000, 4, 12)))
    rows, columns = np.arange(sectors) * len(observed) // sectors, np.arange(0, observed.shape[1], 4)
    coarse = np.add.reduceat(np.add.reduceat([observed, expected], rows, axis=1), columns, axis=2)
    return coarse[0], coarse[1]

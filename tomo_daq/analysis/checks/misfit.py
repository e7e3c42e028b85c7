"""`misfit`: no state explains the data under this model.

Pearson's statistic is erratic where few counts are expected. This one, after Zelterman, is

    T = sum [(o - e)^2 - (o - e)] / (e + 1)

over cells with o counts observed and e expected. It equals Pearson's where e is large, and a lone count in a
nearly empty cell adds nothing. Its p-value is that of the chi-square variable with the same three cumulants.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Likelihood, Matrix, Vector
from tomo_daq.models.evidence import Evidence

LEVEL = 0.002
"""A misfit needs a p-value below this, so clean data raise it in at most one fit of 500."""
NEGLIGIBLE = 2e-4
"""A misfit also needs this much excess chi-square per shot. Less means that under 1% of the shots are
misplaced. No calibration is that good, so without this limit every long run would be warned of."""
MIN_CUMULANT = 1e-9
"""Below this the outcomes are all but certain, and a plain chi-square replaces the matched one."""
MIN_FREEDOM = 2
"""The fewest degrees of freedom. The count of fitted parameters is rough, and must not use them all up."""
MIN_UNIT = 1e-3
"""The smallest scale of the matched chi-square, so that a tiny excess cannot look significant."""
SMALLEST_P = 1e-12
"""A p-value below this is not quoted, since the approximation does not hold so far into the tail."""
SUM_TOLERANCE = 1e-6
"""The relative difference up to which two sums of probabilities count as equal."""


@dataclass(frozen=True)
class Goodness:
    """The result of a test of fit: the statistic, what was expected of it, and its p-value."""

    statistic: float
    expected: float
    """The mean of the statistic if the model holds."""
    p_value: float

    def fails(self, shots: int, level: float = LEVEL) -> bool:
        """Whether the misfit is both significant at `level` and large enough to matter."""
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
    if not min(second, third) > MIN_CUMULANT:
        first = second = third = 1.0
    unit, freedom = third / second, second**3 / third**2
    origin = first - unit * freedom
    freedom = max(freedom - parameters * min(second / first / unit, 1), MIN_FREEDOM)
    p_value = chdtrc(freedom, max(statistic - origin, 0) / max(unit, MIN_UNIT))
    return Goodness(statistic, float(origin + unit * freedom), float(p_value))


def goodness_of_fit(evidence: Evidence) -> Goodness:
    """For any model whose likelihood lists every outcome of each setting, seen or not."""
    likelihood, fit = evidence.statistics.likelihood(), evidence.fit
    if not _lists_all_outcomes(likelihood, fit.rho):
        raise InputError("it needs every outcome of each setting, or a check of the model's own")
    return compare_counts(*by_setting(likelihood, fit.rho), free_parameters(evidence), fit.gap)


def check_misfit(goodness: Goodness, shots: int, advice: str) -> Notice | None:
    """The warning `misfit`, ending in `advice`, or None if the test of fit passed."""
    if not goodness.fails(shots):
        return None
    chance = f"p = {goodness.p_value:.1g}" if goodness.p_value > SMALLEST_P else f"p < {SMALLEST_P:g}"
    return Notice(
        "misfit",
        f"No state explains these data under this model: chi-square is {goodness.statistic:,.0f} where "
        f"{goodness.expected:,.0f} is expected ({chance}). The error bars do not allow for that. {advice}.",
    )


def free_parameters(evidence: Evidence) -> int:
    """How many parameters the fit was free to adjust.

    A state of rank r has r (2d - r) - 1. Only eigenvalues above the shot noise count towards r, since
    positivity pins the others at zero. The result is at most the number of parameters that the measurement
    fixes.
    """
    rho, shots = evidence.fit.rho, evidence.statistics.shots
    d = len(rho)
    squares = np.linalg.eigvalsh(rho) ** 2
    noise = (d / 4) ** 2 / shots  # Roughly the square of an eigenvalue that shot noise alone would give.
    rank = max(float(np.sum(squares / (squares + noise))), 1)
    return min(round(rank * (2 * d - rank)) - 1, evidence.fixed())


def by_setting(likelihood: Likelihood, rho: Matrix) -> tuple[Vector, Vector]:
    """Counts and relative probabilities, a row for each setting. All must list equally many outcomes."""
    outcomes = np.bincount(likelihood.settings)
    # NumPy sorts short integers several times as fast.
    settings = likelihood.settings.astype(np.min_scalar_type(len(outcomes)))
    order = np.argsort(settings, kind="stable").reshape(np.count_nonzero(outcomes), -1)
    return likelihood.counts[order], likelihood.measurement.probabilities(rho)[order]


def _lists_all_outcomes(likelihood: Likelihood, rho: Matrix) -> bool:
    """Whether no outcome is left out. A setting's probabilities then have the same sum for every state."""
    outcomes = np.bincount(likelihood.settings)
    outcomes = outcomes[outcomes > 0]
    # Settings of one outcome each agree with any state, so the test would pass without testing anything.
    if np.ptp(outcomes) > 0 or (len(outcomes) > 1 and outcomes[0] == 1):
        return False
    if likelihood.total is not None:
        return True
    mixed = np.eye(len(rho), dtype=np.complex128) / len(rho)
    sums = (
        np.bincount(likelihood.settings, likelihood.measurement.probabilities(each)) for each in (rho, mixed)
    )
    return bool(np.allclose(next(sums), next(sums), rtol=SUM_TOLERANCE))

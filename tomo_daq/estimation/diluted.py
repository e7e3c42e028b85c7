"""The diluted step of Rehacek, Hradil, Knill and Lvovsky, Phys. Rev. A 75, 042108 (2007).

The paper is also arXiv:quant-ph/0611244. Outcome j has the operator P_j, was seen f_j times out of N, and has
the probability p_j = Tr(P_j rho). The paper defines

    L = sum_j f_j log p_j                        the log-likelihood, its Eq. (2)
    R = (1 / N) sum_j (f_j / p_j) P_j            its Eq. (4); at the maximum, R rho = rho
    rho <- (I + eps R) rho (I + eps R)           the diluted step, which is then normalised

and shows that L cannot fall if eps is small enough. eps = infinity gives the RrhoR step, rho <- R rho R.

The code works on a factor A of rho = A A^dagger, for which the step is A <- A + t (R - I) A with
t = eps / (1 + eps). Each rule for choosing t returns the next point, or None if it cannot raise L.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import eigh, factorise, inner
from tomo_daq.estimation.objective import Change, Point
from tomo_daq.estimation.options import Strategy

Rule: TypeAlias = Callable[[Point], Point | None]

STALLED_GAIN = 0.1
"""Progress has stalled when a step gains less than this share of what its initial slope promised."""
STALL_STEPS = 5
"""The gap has stalled when this many steps have not halved it."""
MISSING_WEIGHT = 0.01
"""A state lacks an eigenvector of R - I if its weight there is below this share of the eigenvalue."""
ADAPTIVE_STEPS = (1.0, 0.5, 0.1)
"""The values of t that the adaptive rule tries in turn: RrhoR, eps = 1 and eps = 1/9."""
MAX_DRAWS = 60
"""Each draw halves the range of t, so after this many a step is lost in rounding."""
LOG_STEP_RANGE = (-32.0, 0.0)
"""Where the line search looks for log t. exp(-32) is 1e-14, near the rounding of the state."""
LOG_STEP_TOLERANCE = 1e-3
"""The line search finds t to 0.1%. The gain is flat at its peak, so more digits add nothing."""
GOLDEN_SHARE = (3 - math.sqrt(5)) / 2
"""A point this far along a range divides it in the golden ratio."""


def diluted_rule(epsilon: float | Strategy, seed: int) -> Rule:
    """The step rule for a fixed `epsilon`, or for one of the paper's ways of choosing it."""
    if epsilon == "adaptive":
        return adaptive_step
    if epsilon == "optimal":
        return optimal_step
    if epsilon == "random":
        return partial(random_step, rng=np.random.default_rng(seed))
    return partial(fixed_step, t=1 / (1 + 1 / float(epsilon)))


def fixed_step(point: Point, t: float) -> Point | None:
    """The paper's step rho <- (I + eps R) rho (I + eps R), whether or not the likelihood rises."""
    moved = point.objective.at(point.factor + t * point.gradient)
    return moved if moved.probabilities.min() > 0 else None


def adaptive_step(point: Point) -> Point | None:
    """RrhoR if that raises the likelihood, else a smaller epsilon, and the best one if progress stalls."""
    slope = 2 * point.objective.shots * inner(point.gradient, point.gradient)
    for t in ADAPTIVE_STEPS:
        moved, gain = point.step(t * point.gradient)
        if gain > STALLED_GAIN * t * slope:
            return moved
        if gain > 0:
            break
    return optimal_step(point)


def random_step(point: Point, rng: np.random.Generator) -> Point | None:
    """Draw t uniformly from a range that shrinks towards zero until the likelihood rises."""
    for attempt in range(MAX_DRAWS):
        moved, gain = point.step((1 - rng.random()) * 0.5**attempt * point.gradient)
        if gain > 0:
            return moved
    return None


def optimal_step(point: Point) -> Point | None:
    """The step with the epsilon that gains most, for which the paper proves convergence.

    Before it is normalised, rho is quadratic in t, so two evaluations give the likelihood for every t.
    """
    cross = point.gradient @ point.factor.conj().T
    first, first_trace = _traceless(cross + cross.conj().T, point)
    second, second_trace = _traceless(point.gradient @ point.gradient.conj().T, point)

    def gain(t: float) -> float:
        scale = t / (1 + t * first_trace + t * t * second_trace)
        relative = scale * (first.relative + t * second.relative)
        return point.gain(Change(relative, scale * (first.linear + t * second.linear)))

    moved, gained = point.step(_best_step_size(gain) * point.gradient)
    return moved if gained > 0 else None


def widening_step(point: Point) -> Point | None:
    """Mix in R's top eigenvector, if the state all but lacks it. Diluted steps never raise the rank."""
    values, vectors = eigh(point.excess)
    direction = vectors[:, -1]
    if inner(direction, point.rho @ direction) > MISSING_WEIGHT * min(values[-1], 1):
        return None
    difference = np.outer(direction, direction.conj()) - point.rho
    full = point.change(difference)

    def gain(share: float) -> float:
        return point.gain(Change(share * full.relative, share * full.linear))

    share = _best_step_size(gain)
    if not gain(share) > 0:
        return None
    return point.objective.at(factorise(point.rho + share * difference))


class Widening:
    """Wraps a step rule, and takes a `widening_step` in its place when the gap stops falling.

    That happens when a warm start has a lower rank than the most likely state.
    """

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._steps = 0
        self._gap = 0.0

    def __call__(self, point: Point) -> Point | None:
        moved = None
        if self._steps % STALL_STEPS == 0:
            if self._steps and point.gap > 0.5 * self._gap:
                moved = widening_step(point)
            self._gap = point.gap
        self._steps += 1
        return moved or self._rule(point) or widening_step(point)


def _traceless(term: Matrix, point: Point) -> tuple[Change, float]:
    trace = float(term.trace().real)
    return point.change(term - trace * point.rho), trace


def _best_step_size(gain: Callable[[float], float]) -> float:
    """The t in (0, 1] with the largest gain. The search is in log t, since t may be as small as 1 / N.

    It is a golden-section search. SciPy has one, but importing that takes as long as ten small fits.
    """
    low, high = LOG_STEP_RANGE
    best = low + GOLDEN_SHARE * (high - low)
    most = gain(math.exp(best))
    while high - low > LOG_STEP_TOLERANCE:
        trial = low + high - best  # the mirror image of `best`
        gained = gain(math.exp(trial))
        # Of two steps that are both impossible, the shorter is nearer to a possible one.
        if gained > most or (gained == most and trial < best):
            best, trial, most = trial, best, gained
        low, high = (trial, high) if trial < best else (low, trial)
    return 1.0 if gain(1.0) >= most else math.exp(best)

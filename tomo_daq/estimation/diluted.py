"""The diluted step of Rehacek, Hradil, Knill and Lvovsky, Phys. Rev. A 75, 042108 (2007).

rho <- (I + eps R) rho (I + eps R), normalised, is A <- A + t (R - I) A with t = eps / (1 + eps).
t = 1 is the RrhoR step. Each rule returns the next point, or None if it cannot raise the likelihood.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize_scalar

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import eigh, factorise, inner
from tomo_daq.estimation.objective import Change, Point
from tomo_daq.estimation.options import Strategy

Rule: TypeAlias = Callable[[Point], Point | None]

STALLED = 0.1
"""Progress has stalled when a step gains less than this share of what its initial slope promised."""
PATIENCE = 5
"""The gap has stalled when this many steps have not halved it."""
LACKING = 0.01
"""A state lacks an eigenvector of R - I if its weight there is below this share of the eigenvalue."""


def diluted_rule(epsilon: float | Strategy, seed: int) -> Rule:
    if epsilon == "adaptive":
        return adaptive_step
    if epsilon == "optimal":
        return optimal_step
    if epsilon == "random":
        return partial(random_step, rng=np.random.default_rng(seed))
    return partial(fixed_step, t=1 / (1 + 1 / float(epsilon)))


def fixed_step(point: Point, t: float) -> Point | None:
    """The step as the paper gives it, whether or not the likelihood rises."""
    moved = point.objective.at(point.factor + t * point.gradient)
    return moved if moved.probabilities.min() > 0 else None


def adaptive_step(point: Point) -> Point | None:
    """RrhoR if that raises the likelihood, else a smaller epsilon, and the best one if progress stalls."""
    slope = 2 * point.objective.shots * inner(point.gradient, point.gradient)
    for t in (1.0, 0.5, 0.1):
        moved, gain = point.step(t * point.gradient)
        if gain > STALLED * t * slope:
            return moved
        if gain > 0:
            break
    return optimal_step(point)


def random_step(point: Point, rng: np.random.Generator) -> Point | None:
    """Draw t uniformly from a range that shrinks towards zero until the likelihood rises."""
    for attempt in range(60):
        moved, gain = point.step((1 - rng.random()) * 0.5**attempt * point.gradient)
        if gain > 0:
            return moved
    return None


def optimal_step(point: Point) -> Point | None:
    """The epsilon with the largest gain. rho is quadratic in t, so two evaluations give the whole line."""
    cross = point.gradient @ point.factor.conj().T
    first, first_trace = _traceless(cross + cross.conj().T, point)
    second, second_trace = _traceless(point.gradient @ point.gradient.conj().T, point)

    def gain(t: float) -> float:
        scale = t / (1 + t * first_trace + t * t * second_trace)
        relative = scale * (first.relative + t * second.relative)
        return point.gain(Change(relative, scale * (first.linear + t * second.linear)))

    moved, gained = point.step(_best(gain) * point.gradient)
    return moved if gained > 0 else None


def widening_step(point: Point) -> Point | None:
    """Mix in R's top eigenvector, if the state all but lacks it. Diluted steps never raise the rank."""
    values, vectors = eigh(point.excess)
    direction = vectors[:, -1]
    if inner(direction, point.rho @ direction) > LACKING * min(values[-1], 1):
        return None
    difference = np.outer(direction, direction.conj()) - point.rho
    full = point.change(difference)

    def gain(share: float) -> float:
        return point.gain(Change(share * full.relative, share * full.linear))

    share = _best(gain)
    if not gain(share) > 0:
        return None
    return point.objective.at(factorise(point.rho + share * difference))


class Widening:
    """A rule that gives way to a widening step when the gap stalls, as it does in a warm start's support."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._steps = 0
        self._gap = 0.0

    def __call__(self, point: Point) -> Point | None:
        moved = None
        if self._steps % PATIENCE == 0:
            if self._steps and point.gap > 0.5 * self._gap:
                moved = widening_step(point)
            self._gap = point.gap
        self._steps += 1
        return moved or self._rule(point) or widening_step(point)


def _traceless(term: Matrix, point: Point) -> tuple[Change, float]:
    trace = float(term.trace().real)
    return point.change(term - trace * point.rho), trace


def _best(gain: Callable[[float], float]) -> float:
    """The t in (0, 1] with the largest gain. The search is in log t, since t may be as small as 1 / N."""
    found = minimize_scalar(
        lambda u: min(-gain(np.exp(u)), 1e300), bounds=(-32, 0), method="bounded", options={"xatol": 1e-3}
    )
    return 1.0 if gain(1.0) >= -found.fun else float(np.exp(found.x))

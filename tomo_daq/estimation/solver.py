"""Iterate to the most likely state, and stop on the certified gap.

The steps are those of Rehacek, Hradil, Knill and Lvovsky, Phys. Rev. A 75, 042108 (2007), whose equations
`diluted` writes out. The stopping rule, max L - L(rho) <= N (lambda_max(R) - 1), is from Glancy, Knill and
Girard, New J. Phys. 14, 095017 (2012).
"""

import math
import time
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.accelerated import Accelerated, Curvature
from tomo_daq.estimation.diluted import Widening, diluted_rule
from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.linalg import factorise
from tomo_daq.estimation.objective import Objective, Point
from tomo_daq.estimation.options import SolverOptions
from tomo_daq.estimation.result import Fit

__all__ = ["Curvature", "Progress", "SolverOptions", "solve"]

Progress: TypeAlias = Callable[[int, float], object]
"""Called after each iteration with the iterations so far and the gap."""
FLOOR_SHOTS = 0.01
"""A warm start has its eigenvalues lifted by this many shots' worth, since no step can raise its rank."""
MIN_FLOOR, MAX_FLOOR = 1e-13, 1e-7
"""The limits of that lift. Less is lost in rounding, and more throws away the gain of a warm start."""


def solve(
    likelihood: Likelihood,
    options: SolverOptions = SolverOptions(),  # noqa: B008 - immutable
    *,
    start: Matrix | None = None,
    shift: Matrix | None = None,
    reach: float = 1.0,
    curvature: Curvature | None = None,
    budget: float | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Maximise L(rho), from the state `start` or the maximally mixed one, for at most `budget` seconds.

    With a Hermitian `shift` S, the maximum is that of L(rho) + Tr(S rho) / Tr(G rho), and the gap refers to
    that sum; the result's `log_likelihood` is L alone. G is the likelihood's `total`, usually the identity.

    A caller who knows that the maximum will be within some trace distance of the result may give that as
    `reach`. The gap then counts only states that near, which saves half the steps but is not certified.

    Warm starts on similar data are quicker if they all pass the same `Curvature()`.
    """
    clock = time.perf_counter()
    deadline = math.inf if budget is None else clock + budget
    objective = Objective(likelihood, shift)
    point = _first_point(objective, likelihood.measurement.dimension, start)
    rule = diluted_rule(math.inf if options.method == "rrr" else options.epsilon or "adaptive", options.seed)
    if options.method == "accelerated":
        rule = Accelerated(objective.dimension, rule, curvature, deadline)
    if options.method == "accelerated" or (options.method == "diluted" and start is not None):
        rule = Widening(rule)
    iterations = 0
    while iterations < options.max_iterations:
        if point.within(options.gap, reach):
            if reach < 1 or point.fresh:
                break
            point = objective.at(point.factor)  # A certified gap must be free of the steps' rounding.
            if point.within(options.gap):
                break
        previous, clock = clock, time.perf_counter()
        # Leave room for one more step and for the final gap. One step is always taken, so that a series of
        # updates gets somewhere however short their budget.
        if iterations and clock + 2 * (clock - previous) > deadline:
            break
        moved = rule(point)
        if moved is None:
            break
        point, iterations = moved, iterations + 1
        if progress is not None:
            progress(iterations, point.gap)
    point = point if reach < 1 or point.fresh else objective.at(point.factor)
    rho, gap = objective.outward(point.rho), point.local_gap(reach)
    return Fit(
        rho=likelihood.symmetrise(rho) if likelihood.symmetrise and shift is None else rho,
        log_likelihood=point.log_likelihood,
        gap=gap,
        converged=bool(gap <= options.gap),
        iterations=iterations,
        evaluations=objective.evaluations,
    )


def _first_point(objective: Objective, dimension: int, start: Matrix | None) -> Point:
    if start is not None:
        floor = float(np.clip(FLOOR_SHOTS / objective.shots, MIN_FLOOR, MAX_FLOOR)) / objective.dimension
        point = objective.at(factorise(objective.inward(start), floor))
        if point.probabilities.min() > 0:
            return point
    point = objective.at(factorise(objective.inward(np.eye(dimension, dtype=np.complex128))))
    if not point.probabilities.min() > 0:
        raise InputError("an outcome was seen that no state can give under this model")
    return point

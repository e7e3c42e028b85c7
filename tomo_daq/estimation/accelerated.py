"""The default method: quasi-Newton steps built on the diluted step, which is also their safeguard."""

import time
from dataclasses import dataclass

import numpy as np

from tomo_daq.estimation.diluted import Rule, optimal_step
from tomo_daq.estimation.lbfgs import StepMemory
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.objective import Point
from tomo_daq.estimation.scaling import DiagonalScaling, Frame, NewtonScaling, Scaling

NEWTON_DIMENSION = 32
NEWTON_SIZE = 400
"""The largest dimension, and dimension times rank, at which Newton steps save more than they cost."""
NEWTON_AFTER = 100
"""Cheap steps finish most fits within this number. Newton steps start sooner only in a warm fit."""
SECONDS_PER_ELEMENT = 5e-8
"""A high guess at the time for one element of a curvature or Hessian. It keeps a fit within its budget."""

DIAGONAL_LIFE = 6
NEWTON_LIFE = 2
CURVATURE_LIFE = 8
"""The steps after which the diagonal scaling, the Newton scaling and the curvature are computed again."""
MAX_BACKTRACKS = 3
"""How often a failed step is shortened before the diluted step is taken in its place."""
MIN_SHORTENING = 0.1
"""A step keeps at least this share of its length each time, since the parabola is only a guess."""


@dataclass
class Curvature:
    """The curvature of the likelihood per shot. It changes slowly, so one fit hands it to the next."""

    tensor: Matrix | None = None


class Accelerated:
    """A step rule with memory. It never lowers the likelihood."""

    def __init__(self, dimension: int, safeguard: Rule, curvature: Curvature | None, deadline: float) -> None:
        self._safeguard = safeguard
        self._curvature = curvature or Curvature()
        self._deadline = deadline
        self._memory = StepMemory(dimension)
        self._scaling: Scaling | None = None
        self._last: Point | None = None
        self._steps = 0
        self._renew_at = 0
        self._newton_from = 0 if curvature else NEWTON_AFTER
        self._refresh_at = CURVATURE_LIFE

    def __call__(self, point: Point) -> Point | None:
        if point is not self._last:  # After another kind of step, the remembered steps no longer apply.
            self._memory.clear()
            self._scaling = None
        if self._scaling is None or self._steps >= self._renew_at:
            self._scaling = self._new_scaling(point)
        self._steps += 1
        self._last = moved = _line_search(point, self._memory.direction(point.gradient, self._scaling))
        if moved is not None:
            self._memory.add(moved.factor - point.factor, point.gradient - moved.gradient)
            return moved
        moved = self._safeguard(point)
        # The user's fixed epsilon makes no promise, so its step is checked too.
        if moved is not None and point.gain(point.change(moved.rho - point.rho)) > 0:
            return moved
        return optimal_step(point)

    def _new_scaling(self, point: Point) -> Scaling:
        frame = Frame(point)
        if (tensor := self._usable_curvature(point, frame.rank)) is not None:
            try:
                scaling = NewtonScaling(frame, tensor)
            except np.linalg.LinAlgError:
                self._curvature.tensor, self._newton_from = None, self._steps + NEWTON_AFTER
            else:
                self._memory.clear()
                self._renew_at = self._steps + NEWTON_LIFE
                return scaling
        self._renew_at = self._steps + DIAGONAL_LIFE
        return DiagonalScaling(frame)

    def _usable_curvature(self, point: Point, rank: int) -> Matrix | None:
        objective, d = point.objective, point.objective.dimension
        if self._steps < self._newton_from or not objective.has_curvature:
            return None
        if d > NEWTON_DIMENSION or d * rank > NEWTON_SIZE:
            return None
        stale = self._curvature.tensor is None or self._steps >= self._refresh_at
        if time.perf_counter() + SECONDS_PER_ELEMENT * (stale * d**4 + (d * rank) ** 2) > self._deadline:
            return None
        if stale:
            self._curvature.tensor = objective.curvature(point)
            self._refresh_at = self._steps + CURVATURE_LIFE
        return self._curvature.tensor


def _line_search(point: Point, direction: Matrix) -> Point | None:
    """Take the full step if it raises the likelihood, and otherwise shorten it. None if that fails too.

    The shorter step goes to the top of the parabola that has the initial slope and the failed step's gain.
    """
    moved, gain = point.step(direction)
    if gain > 0:
        return moved
    length, slope = 1.0, 2 * point.objective.shots * inner(point.gradient, direction)
    for _ in range(MAX_BACKTRACKS if slope > 0 else 0):
        length *= max(MIN_SHORTENING, 0.5 * slope * length / (slope * length - gain))
        moved, gain = point.step(length * direction)
        if gain > 0:
            return moved
    return None

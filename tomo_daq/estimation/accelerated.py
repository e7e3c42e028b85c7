"""Quasi-Newton memory over diluted steps."""

from collections import deque

from tomo_daq.estimation.diluted import Rule, optimal_step
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.estimation.linalg import inner
from tomo_daq.estimation.objective import Point


class Accelerated:
    def __init__(self, safeguard: Rule) -> None:
        self._safeguard = safeguard
        self._pairs: deque[tuple[Matrix, Matrix, float]] = deque(maxlen=12)
        self._last: Point | None = None

    def __call__(self, point: Point) -> Point | None:
        if point is not self._last:
            self._pairs.clear()
        direction = point.gradient.copy()
        shares = []
        for s, y, sy in reversed(self._pairs):
            shares.append(inner(s, direction) / sy)
            direction -= shares[-1] * y
        if self._pairs:
            s, y, sy = self._pairs[-1]
            direction *= sy / inner(y, y)
        for s, y, sy in self._pairs:
            direction += (shares.pop() - inner(y, direction) / sy) * s
        moved: Point | None
        for length in (1.0, 0.3):
            moved, gain = point.step(length * direction)
            if gain > 0:
                break
        else:
            self._pairs.clear()
            moved = optimal_step(point)
        if moved is not None:
            s, y = moved.factor - point.factor, point.gradient - moved.gradient
            if inner(s, y) > 0:
                self._pairs.append((s, y, inner(s, y)))
        self._last = moved
        return moved

"""A run's figures of merit against its shots and its time."""

import math
import threading
from collections.abc import Mapping

import numpy as np

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.stream.protocol.estimate_codec import is_close

HISTORY_POINTS = 400
INTERVAL_WEIGHT = 20.0
"""Few points have intervals. Thinning lets them lie this many times as close together as the others."""


class History:
    """Up to `HISTORY_POINTS` points in the order of their shots. Any thread may add or read them.

    Intervals are the anytime ones, since a band shows many looks at once. A window has only plain ones.
    """

    def __init__(self) -> None:
        self.revision = 0
        """Rises with every change."""
        self._lock = threading.Lock()
        self._columns = {"shots": 0, "anytime": 1}
        """The table's column of each name. "anytime" is 1 or 0 at a point with intervals, and else NaN."""
        self._table = np.empty((0, len(self._columns)))

    @property
    def first_shots(self) -> int:
        """The shots of the earliest point, or 0."""
        table = self._table
        return int(table[0, 0]) if len(table) else 0

    def add_estimate(self, shots: int, seconds: float, estimate: Estimate) -> None:
        """Add a fit's figures and intervals, unless it was cut off far from its maximum."""
        if not is_close(estimate):
            return
        point = {"seconds": seconds, "gap": estimate.gap, **estimate.metrics}
        point |= dict.fromkeys(estimate.undetermined, math.nan)
        anytime = estimate.window is None
        for name, (low, high) in (estimate.anytime_intervals if anytime else estimate.intervals).items():
            point |= {"anytime": anytime, f"low.{name}": low, f"high.{name}": high}
        self.add(shots, point)

    def add(self, shots: int, values: Mapping[str, float]) -> None:
        """Add a point, in place of one with the same shots."""
        with self._lock:
            table = self._table
            if new := [name for name in values if name not in self._columns]:
                self._columns |= {name: column for column, name in enumerate(new, len(self._columns))}
                table = np.pad(table, ((0, 0), (0, len(new))), constant_values=math.nan)
            row = [shots, *(values.get(name, math.nan) for name in list(self._columns)[1:])]
            table = np.vstack([table[table[:, 0] < shots], row, table[table[:, 0] > shots]])
            self._table = _thinned(table) if len(table) > HISTORY_POINTS else table
            self.revision += 1

    def arrays(self, shots: int, seconds: float, estimate: Estimate) -> dict[str, Vector]:
        """The history up to `estimate`, the fit of the first `shots` shots, with only its kind of interval.

        If that fit is far from its maximum, the last point has its gap but no figures.
        """
        with self._lock:
            table, columns = self._table, dict(self._columns)
        close = is_close(estimate)
        table = table[table[:, 0] <= shots] if close else table[table[:, 0] < shots][: HISTORY_POINTS - 1]
        right_kind = table[:, columns.pop("anytime")] == (estimate.window is None)
        arrays = {}
        for name, column in columns.items():
            if not name.startswith(("low.", "high.")):
                arrays[name] = table[:, column]
            elif right_kind.any():
                arrays[name] = np.where(right_kind, table[:, column], math.nan)
        if close:
            return arrays
        last = dict.fromkeys([*arrays, *estimate.metrics, *estimate.undetermined], math.nan)
        last |= {"shots": shots, "seconds": seconds, "gap": estimate.gap}
        unknown = np.full(len(table), math.nan)
        return {name: np.append(arrays.get(name, unknown), value) for name, value in last.items()}


def _thinned(table: Vector) -> Vector:
    """Without the point whose neighbours are closest, measured both from the start and back from now."""
    at = table[:, 0]
    spacing = (at[2:] - at[:-2]) / np.minimum(at[1:-1], at[-1] - at[1:-1] + 1)
    spacing[~np.isnan(table[1:-1, 1])] *= INTERVAL_WEIGHT
    return np.delete(table, 1 + int(np.argmin(spacing)), axis=0)

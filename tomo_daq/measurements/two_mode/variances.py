"""The variances of the sum and the difference of the two quadratures, as measured.

Each depends on both phases. But the correlation of an entangled state usually follows only their sum (if its
photons come in pairs) or only their difference (if it shares them). So the variances are given against that
one, and averaged over the other. All are of (x +- y) / sqrt(2), which has the vacuum's variance 1/2.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.two_mode.averaging import SIGNS, KnownPhases
from tomo_daq.measurements.two_mode.histogram import JointHistogram
from tomo_daq.measurements.two_mode.space.moments import SIDES, leading_sign, moments

FEW_SHOTS = 30
"""A point needs so many shots."""


def measured_variances(histogram: JointHistogram, rho: Matrix, known: KnownPhases) -> dict[str, NDArray[Any]]:
    """The `variances` and their `variance_errors` at [side, point], against `phases` with this `sign`."""
    sign = SIGNS.get(known) or leading_sign(moments(rho)[1])
    table, settings, grid = histogram.table, histogram.settings, histogram.grid
    x, y = (grid.quadrature_centres[span][bins] for span, bins in zip(table.spans, table.bins, strict=True))
    points = grid.phases // 2  # One for each phase bin in half a turn.
    half_turns, phase = np.divmod(settings.phase @ [1, sign] + np.pi / (2 * points), np.pi)
    point = (phase * (points / np.pi)).astype(np.intp)
    # Half a turn later the sum has become the difference.
    values = (x + SIDES * ((-1.0) ** half_turns)[table.setting] * y) / np.sqrt(2)

    def by_setting(rows: Vector) -> Vector:
        return np.array([np.bincount(table.setting, histogram.counts * row) for row in rows])

    def by_point(rows: Vector) -> Vector:
        return np.array([np.bincount(point, row, points) for row in rows])

    squares = (values - (by_setting(values) / settings.shots)[:, table.setting]) ** 2
    # Each setting's own mean uses up one of its shots.
    freedom, phase_sums = by_point(np.array([np.ones_like(phase), phase]) * (settings.shots - 1))
    enough = freedom >= FEW_SHOTS
    second, fourth = (
        by_point(by_setting(each))[:, enough] / freedom[enough] for each in (squares, squares**2)
    )
    return {
        "sign": np.array([sign]),
        "phases": phase_sums[enough] / freedom[enough] - np.pi / (2 * points),
        # Rounding to the middle of a bin adds a twelfth of its squared width.
        "variances": second - grid.quadrature_width**2 / 12,
        "variance_errors": np.sqrt(np.maximum(fourth - second**2, 0) / freedom[enough]),
    }

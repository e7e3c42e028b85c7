"""What the errors of a heterodyne calibration do to the likelihood, and what a run's records say of them."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from tomo_daq.estimation.likelihood import Likelihood, Vector
from tomo_daq.measurements.heterodyne.calibration import MIN_SHOTS, errors_of_record
from tomo_daq.measurements.heterodyne.description import HeterodyneDescription
from tomo_daq.measurements.heterodyne.statistics import HeterodyneStatistics
from tomo_daq.measurements.homodyne.calibration_errors import LEAST_EFFICIENCY_SHARE
from tomo_daq.models.calibration_error import CalibrationUncertainty, CalibrationUse
from tomo_daq.models.columns import MAX_COUNT


def calibration_errors(model: HeterodyneDescription) -> list[CalibrationUncertainty]:
    """The independent errors that the model's fields describe. One that is 0 is left out."""
    # With each: its parameters, and the variance that one shot of the vacuum would leave in them.
    sources = [
        ("vacuum scale", model.scale_error, _shift_scale, 1, 0.25),
        ("vacuum offset", model.offset_error, _shift_offset, 2, 1.0),
        ("arm balance", model.balance_error, _shift_balance, 2, 1.0),
        ("efficiency", model.efficiency_error, _shift_efficiency, 1, None),
    ]
    return [
        CalibrationUncertainty(
            name, shifted if error else None, parameters, _record_length(error, variance), peaked=True
        )
        for name, error, shifted, parameters, variance in sources
        if error != 0
    ]


def recorded_errors(uses: CalibrationUse) -> Mapping[str, float | None]:
    """The errors of the vacuum records with which a run was scaled, as fields of `Heterodyne`.

    Each record scales only its own shots, so the errors of several average out. There are no fields if the
    calibrations do not speak of a vacuum.
    """
    if all(recorded_variance(record) == 1 and _vacuum_shots(record) is None for _, record in uses):
        return {}
    total = sum(shots for shots, _ in uses)
    shares: Counter[tuple[str, int]] = Counter()
    for shots, record in uses if total else [(1, uses[0][1])]:
        if (length := _vacuum_shots(record)) is None:
            return {"scale_error": None}
        shares[json.dumps(dict(record), sort_keys=True, default=str), length] += shots
    return errors_of_record(
        max(total, 1) ** 2 / sum(shots**2 / length for (_, length), shots in shares.items())
    )


def recorded_variance(record: Mapping[str, Any] | None) -> float:
    """The variance of the vacuum in the raw unit squared, or 1 if no scale was applied."""
    # A stored calibration can be any JSON that its sender chose.
    match record:
        case {"vacuum_variance": int() | float() as variance} if 0 < variance < 1e300:
            return float(variance)
    return 1.0


def _vacuum_shots(record: Mapping[str, Any]) -> int | None:
    match record:
        case {"vacuum_shots": int(shots)} if MIN_SHOTS <= shots < MAX_COUNT:
            return shots
    return None


def _record_length(error: float | None, variance: float | None) -> int | None:
    """The shots of vacuum that give this error. None if no record gives it, or none could be so long."""
    if not error or variance is None or error**2 * MAX_COUNT < variance:
        return None
    return max(round(variance / error**2), 1)


def _shift_scale(statistics: HeterodyneStatistics, shift: Vector) -> Likelihood:
    model = statistics.model
    scale = math.exp(shift[0] * (model.scale_error or 0))
    return statistics.likelihood_of(statistics.counts, model.efficiency, scale)


def _shift_efficiency(statistics: HeterodyneStatistics, shift: Vector) -> Likelihood:
    model = statistics.model
    efficiency = model.efficiency + float(shift[0]) * model.efficiency_error
    possible = min(max(efficiency, LEAST_EFFICIENCY_SHARE * model.efficiency), 1.0)
    return statistics.likelihood_of(statistics.counts, possible)


def _shift_offset(statistics: HeterodyneStatistics, shift: Vector) -> Likelihood:
    return _moved(statistics, np.eye(2), shift * statistics.model.offset_error)


def _shift_balance(statistics: HeterodyneStatistics, shift: Vector) -> Likelihood:
    imbalance, skew = shift * statistics.model.balance_error
    gain = math.exp(imbalance / 2)
    return _moved(statistics, np.array([[gain, 0], [skew * gain, 1 / gain]]), np.zeros(2))


def _moved(statistics: HeterodyneStatistics, matrix: Vector, offset: Vector) -> Likelihood:
    counts = statistics.grid.moved(statistics.counts, matrix, offset)
    return statistics.likelihood_of(counts, statistics.model.efficiency)

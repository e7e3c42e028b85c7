"""The errors of a homodyne calibration: what its records say of them, and what they do to the likelihood.

A vacuum record of N shots gives its standard deviation to a share 1 / sqrt(2 N), and its mean to sqrt(1/2) /
sqrt(N) in units of the quadrature. For Gaussian noise the two errors are independent. The electronic noise is
the dark variance over the vacuum variance, so an error of the scale is an error of the efficiency too.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from tomo_daq.estimation.likelihood import Likelihood, Vector
from tomo_daq.measurements.homodyne.description import HomodyneDescription
from tomo_daq.measurements.homodyne.phase_errors import RECOVERED_PHASE
from tomo_daq.measurements.homodyne.statistics import Correction, HomodyneStatistics
from tomo_daq.models.calibration_error import CalibrationUncertainty, CalibrationUse

LEAST_EFFICIENCY_SHARE = 0.1
"""However large its error, the efficiency is never moved below this share of its value."""
MIN_RECORD_SHOTS = 10
"""A stored count below this is not believed: no reader accepts so short a record."""
NO_DARK_COUNT = "The calibration does not say how long its dark record was: calibrate again."


class DetectorError(NamedTuple):
    """One independent error of a detector's calibration."""

    name: str
    correction: Callable[[float], Correction] | None
    """Gives the correction that holds if it is off by so many standard errors. None if it is unknown."""
    reference_shots: int | None = None
    advice: str = ""

    def as_uncertainty(self, shifted: Callable[[Any, Vector], Likelihood]) -> CalibrationUncertainty:
        """This error for a model, in whose likelihood `shifted` applies the `correction`."""
        known = None if self.correction is None else shifted
        return CalibrationUncertainty(
            self.name, known, reference_shots=self.reference_shots, advice=self.advice, peaked=True
        )


def calibration_errors(model: HomodyneDescription) -> list[CalibrationUncertainty]:
    """The errors of the detector, and that of recovered phases."""
    errors = [error.as_uncertainty(partial(_shifted, error)) for error in detector_errors(model)]
    return [*errors, RECOVERED_PHASE] if model.phase_mode == "recover" else errors


def detector_errors(model: HomodyneDescription) -> list[DetectorError]:
    """The independent errors that the model's fields describe. One that is 0 is left out."""

    def error(name: str, move: _Move, shots: float | None) -> DetectorError:
        reference_shots = None if shots is None else max(round(shots), 1)
        return DetectorError(name, partial(_possible, move, model), reference_shots)

    errors = []
    if model.scale_error is None:
        errors.append(DetectorError("vacuum scale", None))
    elif model.scale_error:
        errors.append(error("vacuum scale", _move_scale, _shots_for(model.scale_error)))
    # Averaged over the phase, an offset adds only its square to the variance, which is negligible.
    if model.offset_error and model.phase_mode != "random":
        errors.append(error("vacuum offset", _move_offset, _shots_for(model.offset_error)))
    if _corrected_noise(model):
        if model.dark_error is None:
            errors.append(DetectorError("electronic noise", None, advice=NO_DARK_COUNT))
        elif model.dark_error:
            errors.append(error("electronic noise", _move_noise, _shots_for(model.dark_error)))
    if model.efficiency_error:
        errors.append(error("efficiency", _move_efficiency, None))
    return errors


def _shots_for(error: float) -> float | None:
    """The length of a record that has this error. None if no record could be so long."""
    return 0.5 / error**2 if error > 1e-9 else None


def _corrected_noise(model: HomodyneDescription) -> float:
    """The electronic noise that the efficiency corrects for: none, say, if that has been set to 1."""
    return min(model.electronic_noise, 1 - model.efficiency)


def _efficiency_with_noise(model: HomodyneDescription, factor: float) -> float:
    """The efficiency if the electronic noise is really `factor` times what was measured."""
    noise = _corrected_noise(model)
    return model.efficiency * (1 - factor * noise) / (1 - noise)


_Move = Callable[[HomodyneDescription, float], Correction]
"""Gives the correction that holds if one calibration is off by so many standard errors."""


def _move_scale(model: HomodyneDescription, shift: float) -> Correction:
    # If the vacuum noise is really larger, the quadratures are smaller, and so is the dark noise's share.
    scale = math.exp(-shift * (model.scale_error or 0))
    return Correction(_efficiency_with_noise(model, scale**2), scale=scale)


def _move_offset(model: HomodyneDescription, shift: float) -> Correction:
    return Correction(model.efficiency, offset=shift * model.offset_error)


def _move_noise(model: HomodyneDescription, shift: float) -> Correction:
    return Correction(_efficiency_with_noise(model, math.exp(2 * shift * (model.dark_error or 0))))


def _move_efficiency(model: HomodyneDescription, shift: float) -> Correction:
    return Correction(model.efficiency + shift * model.efficiency_error)


def _possible(move: _Move, model: HomodyneDescription, shift: float) -> Correction:
    correction = move(model, shift)
    possible = min(max(correction.efficiency, LEAST_EFFICIENCY_SHARE * model.efficiency), 1.0)
    return correction._replace(efficiency=possible)


def _shifted(error: DetectorError, statistics: HomodyneStatistics, shift: Vector) -> Likelihood:
    assert error.correction is not None
    return statistics.likelihood(error.correction(float(shift[0])))


class _Vacuum(NamedTuple):
    """One vacuum record. Calibrations that agree in all three numbers share the record, and so its error."""

    noise: float
    offset: float
    shots: int | None


def recorded_errors(uses: CalibrationUse) -> dict[str, float | None]:
    """The fields of `Homodyne` that describe the errors of the calibrations with which its shots were taken.

    Each vacuum record scales only its own shots, so the errors of several average out, each weighted by its
    share of the shots. The dark record and the efficiency are those of the first calibration.

    Returns:
        The fields by name. There are none if the calibrations do not speak of a vacuum.
    """
    vacua = [_vacuum_of(record) for _, record in uses]
    if not any(vacua):
        return {}
    first, total = vacua[0], sum(shots for shots, _ in uses)
    shots_of: Counter[_Vacuum | None] = Counter()
    for vacuum, (shots, _) in zip(vacua, uses, strict=True):
        shots_of[vacuum] += shots
    shares = {vacuum: shots / total for vacuum, shots in shots_of.items() if shots} if total else {first: 1.0}
    terms = [share**2 / (2 * vacuum.shots) for vacuum, share in shares.items() if vacuum and vacuum.shots]
    if first is None or first.shots is None or len(terms) < len(shares):
        return {"scale_error": None, "offset_error": 0.0}
    variance = sum(terms)
    fields: dict[str, float | None] = dict.fromkeys(("scale_error", "offset_error"), math.sqrt(variance))

    opening = uses[0][1]
    if 0 < (dark := _number(opening, "dark_noise")) < first.noise:
        # The efficiency stays that of the first vacuum record. As far as that record's error differs from the
        # mean error of the scale, it acts like a further error of the dark noise.
        difference = max(variance + (1 - 2 * shares.get(first, 0)) / (2 * first.shots), 0)
        dark_shots = _count(opening, "dark_shots")
        fields["electronic_noise"] = (dark / first.noise) ** 2
        fields["dark_error"] = dark_shots and math.sqrt(1 / (2 * dark_shots) + difference)
    return fields


def _vacuum_of(record: Mapping[str, Any]) -> _Vacuum | None:
    """The vacuum of a `HomodyneCalibration` or of `read_homodyne`. None if no scale was applied."""
    variance, shots = _number(record, "vacuum_variance"), _count(record, "vacuum_shots")
    noise = _number(record, "vacuum_noise") or math.sqrt(max(variance, 0))
    if noise <= 0 or (variance == 0.5 and shots is None):
        return None
    return _Vacuum(noise, _number(record, "offset"), shots)


def _number(record: Mapping[str, Any], name: str) -> float:
    """The number under `name`, or 0. A stored calibration can be any JSON that its sender chose."""
    value = record.get(name)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e100 else 0.0


def _count(record: Mapping[str, Any], name: str) -> int | None:
    shots = int(_number(record, name))
    return shots if shots >= MIN_RECORD_SHOTS else None

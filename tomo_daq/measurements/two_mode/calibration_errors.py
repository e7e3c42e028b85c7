"""The errors of the two detectors' calibrations. Each detector has those of a single one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from tomo_daq.estimation.likelihood import Likelihood, Vector
from tomo_daq.measurements.homodyne.calibration_errors import DetectorError, detector_errors
from tomo_daq.measurements.two_mode.description import MODES, TwoModeDescription
from tomo_daq.measurements.two_mode.statistics import TwoModeStatistics
from tomo_daq.models.calibration_error import CalibrationUncertainty


def calibration_errors(model: TwoModeDescription) -> list[CalibrationUncertainty]:
    """Those of each detector. An `efficiency_error` that is one number moves both efficiencies together."""
    by_name: dict[str, dict[int, DetectorError]] = {}
    for mode in MODES:
        for error in detector_errors(model.of_mode(mode)):
            common = error.name == "efficiency" and not isinstance(model.efficiency_error, tuple)
            by_name.setdefault(error.name if common else f"{error.name} of mode {mode}", {})[mode] = error
    return [
        errors[min(errors)]._replace(name=name).as_uncertainty(partial(_shifted, errors))
        for name, errors in by_name.items()
    ]


def _shifted(errors: Mapping[int, DetectorError], statistics: TwoModeStatistics, shift: Vector) -> Likelihood:
    corrections = {mode: each.correction(float(shift[0])) for mode, each in errors.items() if each.correction}
    return statistics.likelihood(corrections)


def calibration_of_mode(calibration: Mapping[str, Any] | None, mode: int) -> Mapping[str, Any]:
    """One detector's part of what a run records, which is {"modes": [first, second]}; or nothing."""
    match calibration:  # It can be any JSON that the run's sender chose.
        case {"modes": [dict(), dict()] as both}:
            return dict(both[mode])
    return {}

"""The calibrations of one or two detectors together: in a file, and in a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.vacuum import (
    PAIR_FORMAT,
    HomodyneCalibration,
    read_calibration_file,
    write_calibration_file,
)
from tomo_daq.models.frozen import Frozen


class _PairFile(Frozen):
    format: str = PAIR_FORMAT
    version: Literal[1] = 1
    modes: tuple[HomodyneCalibration, HomodyneCalibration]


def run_record(calibrations: Sequence[HomodyneCalibration]) -> dict[str, Any]:
    """What a run stores: one detector's calibration as JSON values, or {"modes": [first, second]}."""
    each = [calibration.model_dump(mode="json") for calibration in calibrations]
    return each[0] if len(each) == 1 else {"modes": each}


def save_calibrations(path: str | Path, calibrations: Sequence[HomodyneCalibration]) -> None:
    """Write the calibration of each detector to one JSON file."""
    write_calibration_file(
        path,
        calibrations[0] if len(calibrations) == 1 else _PairFile(modes=(calibrations[0], calibrations[1])),
    )


def load_calibrations(files: str | Path | Sequence[str | Path], detectors: int) -> list[HomodyneCalibration]:
    """Read the calibration of each detector, from a file of `save_calibrations` or from a file for each.

    Raises:
        InputError: If a file is no valid calibration, or they are for another number of detectors.
    """
    if isinstance(files, Sequence) and not isinstance(files, str):
        if len(files) != detectors:
            raise InputError(f"{len(files)} calibration file(s) were given for {detectors} detector(s)")
        return [HomodyneCalibration.load(path) for path in files]
    if detectors == 1:
        return [HomodyneCalibration.load(files)]
    fields = read_calibration_file(files)
    if fields.get("format") != PAIR_FORMAT:
        raise InputError(
            f"{files}: not a calibration of two detectors. Give the file that a driver with `detectors=2` "
            "saved, or a pair of files with one for each detector"
        )
    if fields.get("version") != 1:
        raise InputError(f"{files}: format version {fields.get('version')!r:.20} needs a newer tomo-daq")
    try:
        return list(_PairFile(**fields).modes)
    except (InputError, TypeError) as error:
        raise InputError(f"{files}: {error}") from None

"""What `tomo-daq inspect` says of homodyne files: quadratures, traces and calibrations."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.advice import Advice, Needed
from tomo_daq.io.tables.base import Table, TableFormat
from tomo_daq.io.tables.column_names import LARGEST_BARE_ANGLE, SCALED_UNITS, name_and_unit
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.open import open_recording
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.files.lecroy_waveform import read_waveform
from tomo_daq.measurements.homodyne.files.phase_column import is_clock
from tomo_daq.measurements.homodyne.files.phase_header import find_phase_header
from tomo_daq.measurements.homodyne.files.signal_column import MAX_CHOICE, SCAN_ROLES, find_signal, is_axis

MIN_UNNAMED_SHOTS = 50
"""Fewer numbers are taken for quadratures only if a header says so."""
PLAUSIBLE_VARIANCES = (0.02, 200.0)
"""From 14 dB of squeezing to 200 photons. Values that vary less or more are in another unit."""

_AUTO = {"cutoff": "auto"}
_VACUUM = "a record with the signal blocked, which sets the scale"
_PHASES = Needed(
    "recover|random",
    "the file gives no phases. Choose recover if the phase was scanned, or random if it ran freely. If each "
    "file was taken at one locked phase, give all the files with `phases=[0, 30, ...]` instead",
)
_PHASE_IN_NAME = re.compile(r"(?<![\d.])-?\d+(?:[p.]\d+)?(?=deg|rad)")


def advise(path: Path, form: TableFormat) -> Advice:
    """How a homodyne file would be read. Raises `InputError` if the file does not look like one."""
    head = Candidate(path, form, SCAN_ROLES.knows).head
    if b"WAVEDESC" in head[:64]:
        return _waveform(path)
    if b"tomo-daq homodyne calibration" in head:
        return _calibration(path)
    # Gaps must not hide what the file is. The trial reading reports them.
    table = open_recording(path, replace(form, skip_missing=True), SCAN_ROLES.knows)
    return replace(_table(table, form), knows=SCAN_ROLES.knows)


def _waveform(path: Path) -> Advice:
    try:
        traces = read_waveform(path)
    except InputError as error:
        return Advice("a LeCroy waveform", problem=str(error))
    count, samples = traces.codes.shape
    volts = sorted(
        float(code) * traces.gain + traces.zero for code in (traces.codes.min(), traces.codes.max())
    )
    holds = (
        f"{count:,} trace(s) of {samples:,} samples from channel {traces.channel}, {traces.interval:.3g} s "
        f"apart, from {volts[0]:.3g} to {volts[1]:.3g} V"
    )
    calibration = Needed("FILE", f"the result of tomo-daq calibrate; or give `vacuum`, {_VACUUM}")
    remark = "the phases come from the monitor channel's files, or from `phases` or `phase_mode`"
    return Advice(holds, _AUTO, {"calibration": calibration}, remarks=[remark])


def _calibration(path: Path) -> Advice:
    try:
        calibration = HomodyneCalibration.load(path)
    except InputError as error:
        return Advice("a calibration", problem=str(error))
    return Advice(
        f"a calibration, with an offset of {calibration.offset:.4g} and an efficiency of "
        f"{calibration.efficiency:.3g}",
        problem="it has no shots; give it as `calibration` when you reconstruct the traces that it is for",
    )


def first_values(table: Table, column: int) -> Vector:
    piece = next(table.pieces([column]), None)
    if piece is None:
        raise InputError(f"{table.path}: there are no rows of data in this file")
    return np.clip(piece.columns[0], -1e100, 1e100)


def _require_noise(table: Table, column: int) -> None:
    values = first_values(table, column)
    if len(values) < MIN_UNNAMED_SHOTS or np.all((values >= 0) & (values == np.rint(values))):
        raise InputError(
            f"{table.place}: no column is named as the quadrature, and the numbers are too few or look like "
            "counts. If one is the quadrature, say which with `columns`"
        )


def _table(table: Table, form: TableFormat) -> Advice:
    named = SCAN_ROLES.find(table, form.columns, many=("quadrature", "phase", "ramp"))
    if header := find_phase_header(table, form):
        unit = {} if header.unit else {"phase_unit": Needed("deg|rad", "the phases above have no unit")}
        advice = Advice(
            "a column of quadratures for each phase", _AUTO, unit, {"phase_unit": "deg"} if unit else {}
        )
        return with_scale(advice, header.table, header.columns[0], header.header_rows)
    if not named and len(table.names) > MAX_CHOICE and not any(map(str.isalpha, "".join(table.names))):
        return _traces(table)
    unnamed_pair = not form.columns and len(table.names) == 2 and not any(table.names)
    if unnamed_pair:
        phase, signal = 0, 1
    else:
        try:
            found = find_signal(table, form.columns)
        except InputError as error:
            _require_noise(table, named.get("quadrature", [len(table.names) - 1])[0])
            return Advice("several columns that may be the detector's signal", problem=str(error))
        phase, signal = found.get("phase", -1), found["quadrature"]
    if signal not in named.get("quadrature", ()):
        _require_noise(table, signal)
    phased = with_phases(table, phase) if phase >= 0 else None
    return with_scale(phased or _without_phases(table.path, "ramp" in named), table, signal)


def _traces(table: Table) -> Advice:
    _require_noise(table, len(table.names) - 1)
    options, needed = _phases_from_name(table.path)
    needed |= {
        "mode": Needed("MODE", "the temporal mode, such as boxcar:START:WIDTH, or auto"),
        "vacuum": Needed("FILE", _VACUUM),
    }
    remark = 'each row would be one trace; if each column is, give `traces_in="columns"`'
    return Advice("a matrix that may be traces", options, needed, remarks=[remark])


def with_phases(table: Table, column: int) -> Advice | None:
    """None if the column is more like a time or a row number."""
    name, values = table.names[column], first_values(table, column)
    advice = Advice("a phase and a quadrature for each shot", _AUTO)
    largest = float(np.abs(values).max())
    if name_and_unit(name)[1] and not is_clock(name):
        return advice
    if not name and is_axis(values):
        # Nothing tells a linear scan from a time axis, unless it ends on a whole number of half turns.
        half_turns = np.ptp(values) / math.pi
        if (
            round(half_turns) < 1
            or abs(half_turns - round(half_turns)) > 0.02
            or largest > LARGEST_BARE_ANGLE
        ):
            remark = (
                "the first column only rises or falls, so it may be a time; if it is the phase, give "
                '`columns="phase,quadrature"` and `phase_unit` in place of `phase_mode`'
            )
            return replace(_without_phases(table.path, False), remarks=[remark])
    # A few stray values say nothing of the unit. The trial reading notes them.
    if np.quantile(np.abs(values), 0.9) > LARGEST_BARE_ANGLE:
        unit = Needed("deg|rad", f"the phases reach {largest:.4g} and have no unit")
        return replace(advice, needed={"phase_unit": unit}, stand_ins={"phase_unit": "deg", "cutoff": "10"})
    if any(0.9 * turn < largest <= turn for turn in (1, 2)):
        unit = Needed(
            "pi|turns|rad", f"the phases have no unit and end at {largest:.3g}, as turns or units of pi do"
        )
        return replace(advice, needed={"phase_unit": unit}, stand_ins={"cutoff": "10"})
    return replace(advice, remarks=["the phases have no unit, and are read as radians"])


def _phases_from_name(path: Path) -> tuple[dict[str, Any], dict[str, Needed]]:
    """The options for a file with no column of phases, and those that are still needed."""
    pattern, count = _PHASE_IN_NAME.subn("{phase}", path.name)
    return (_AUTO | {"phase_pattern": pattern}, {}) if count == 1 else (_AUTO, {"phase_mode": _PHASES})


def _without_phases(path: Path, has_ramp: bool) -> Advice:
    if has_ramp:
        return Advice("a scan, with the ramp that drives its phase", _AUTO | {"phase_mode": "recover"})
    options, needed = _phases_from_name(path)
    if needed:
        return Advice("quadratures with no phases", options, needed, {"phase_mode": "random", "cutoff": "10"})
    remark = "one phase does not fix the state, so give the files of the other phases too"
    return Advice("quadratures at the phase in the file's name", options, remarks=[remark])


def with_scale(advice: Advice, table: Table, column: int, header_rows: int = 0, usual: str = "1/2") -> Advice:
    """The advice, with the vacuum as a further need if the values cannot have the `usual` vacuum variance."""
    variance = float(first_values(table, column)[header_rows:].var())
    unit = name_and_unit(table.names[column])[1]
    if unit not in SCALED_UNITS and PLAUSIBLE_VARIANCES[0] < variance < PLAUSIBLE_VARIANCES[1]:
        remark = (
            f"the vacuum is taken to have variance {usual}; if it has not, give `vacuum` or `vacuum_variance`"
        )
        return advice if remark in advice.remarks else replace(advice, remarks=[*advice.remarks, remark])
    sign = f"are marked as {unit!r}" if unit in SCALED_UNITS else f"have a variance of {variance:.3g}"
    vacuum = Needed("FILE", f"{_VACUUM}, since the values {sign}; or give `vacuum_variance`")
    stand_ins = {**(advice.stand_ins or {}), "vacuum_variance": variance or 1.0, "cutoff": "10"}
    return replace(advice, needed={**advice.needed, "vacuum": vacuum}, stand_ins=stand_ins)

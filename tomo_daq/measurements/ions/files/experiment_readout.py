"""The readout in an experiment's description: given as numbers, or fitted to reference files."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.base import Table, TableFormat, listing
from tomo_daq.io.tables.open import open_table
from tomo_daq.io.tables.spare_columns import LONG_SERIES, longest_series
from tomo_daq.measurements.ions.files.experiment_values import checked_table, file_path, within
from tomo_daq.measurements.ions.readout.calibration import ReadoutCalibration, calibrate_readout
from tomo_daq.measurements.ions.readout.distributions import (
    DecayReadout,
    HistogramReadout,
    PoissonReadout,
    Readout,
)
from tomo_daq.models.columns import MAX_COUNT

_KINDS: dict[str, type[Readout]] = {
    "poisson": PoissonReadout,
    "decay": DecayReadout,
    "histogram": HistogramReadout,
}
_REFERENCE_KEYS = ("kind", "dark", "bright", "partly_bright", "reference_ions", "column", "histograms")
_ALL_KEYS = tuple(dict.fromkeys([*DecayReadout.model_fields, *_REFERENCE_KEYS]))


def read_readouts(
    entries: Sequence[Any],
    detectors: Sequence[Sequence[int]],
    folder: Path,
    warn: Callable[[Notice], object] = lambda notice: None,
) -> tuple[list[Readout], dict[int, ReadoutCalibration]]:
    """Each detector's readout, from one table for all of them or a table each.

    `warn` is called with each doubt about a reference file.
    """
    if len(entries) not in (1, len(detectors)):
        raise InputError(f"readout: {len(entries)} tables are given for {len(detectors)} detectors")
    readouts, calibrations = [], {}
    for index, group in enumerate(detectors):
        with within("readout" if len(entries) == 1 else f"readout[{index}]"):
            fields = checked_table(entries[index % len(entries)], _ALL_KEYS)
            if fields.keys() & {"dark", "bright"}:
                calibrations[index] = _calibrate(fields, index, len(detectors), len(group), folder, warn)
                readouts.append(calibrations[index].readout)
            else:
                readouts.append(_given(fields))
    return readouts, calibrations


def _given(fields: Mapping[str, Any]) -> Readout:
    jumps = fields.keys() & {"bright_to_dark", "dark_to_bright"}
    kind = fields.get("kind", "decay" if jumps else "poisson")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"kind is {', '.join(map(repr, _KINDS))}, not {kind!r:.40}")
    if extra := fields.keys() - _KINDS[kind].model_fields.keys():
        raise InputError(f"a {kind} readout that is given as numbers has no {min(extra)!r}")
    return _KINDS[kind](**fields)


def _calibrate(
    fields: Mapping[str, Any],
    detector: int,
    detectors: int,
    ions: int,
    folder: Path,
    warn: Callable[[Notice], object],
) -> ReadoutCalibration:
    if extra := fields.keys() - _REFERENCE_KEYS:
        raise InputError(f"{min(extra)!r} is fitted to the reference files: give one or the other")
    checked_table(fields, _REFERENCE_KEYS, required=("dark", "bright"))
    partly, histograms = fields.get("partly_bright", []), fields.get("histograms", False)
    if not isinstance(partly, list | tuple) or not isinstance(histograms, bool):
        raise InputError("partly_bright is a list of files, and histograms is true or false")

    files = [
        ("dark", fields["dark"]),
        *(("partly_bright", name) for name in partly),
        ("bright", fields["bright"]),
    ]
    tables = [open_table(file_path(key, name, folder), TableFormat(), lambda _: False) for key, name in files]
    runs = [_read_reference(table, fields.get("column"), histograms, detector, detectors) for table in tables]
    for table in tables:
        for notice in table.warnings:
            warn(notice)
    if not isinstance(fields.get("column"), str):
        _require_same_columns(tables)
    return calibrate_readout(
        dark=runs[0],
        bright=runs[-1],
        partly_bright=runs[1:-1],
        kind=fields.get("kind", "decay"),
        ions=fields.get("reference_ions", ions),
        histograms=histograms,
    )


def _require_same_columns(tables: Sequence[Table]) -> None:
    """Columns that are chosen by position must stand in the same place in every file."""
    first = list(tables[0].names)
    for table in tables[1:]:
        names = list(table.names)
        if len(names) != len(first) or (names != first and sorted(names) == sorted(first)):
            raise InputError(
                f"{table.place}: the columns differ in number or order from those of {tables[0].path}; "
                "make them agree, or give `column` by name"
            )


def _read_reference(
    table: Table, column: Any, histograms: bool, detector: int, detectors: int
) -> NDArray[np.int64]:
    """One detector's counts, or its shots for each count. A histogram may start with a column of counts."""
    width = len(table.names)
    first = int(histograms and width > 1)
    if column is not None:
        numbers = {name.casefold(): number for number, name in enumerate(table.names, 1) if name}
        number = numbers.get(column.casefold()) if isinstance(column, str) else column
        if type(number) is not int or not first < number <= width:
            has = listing(table.names) if numbers else f"columns {first + 1} to {width}"
            raise InputError(f"{table.place}: there is no column {column!r:.40} to read; the file has {has}")
        index = number - 1
    elif width - first in (1, detectors):
        index = first + detector % (width - first)
    else:
        advice = "say which `column` has the counts"
        if len(longest_series(table.names)) >= LONG_SERIES:
            advice = (
                f"save one {'photon count' if histograms else 'shot'} a row, with a column for each detector"
            )
        if not histograms:
            advice += ", and write `histograms = true` if the file is a histogram"
        raise InputError(f"{table.place}: {width} columns for {detectors} detector(s); {advice}")
    values = _whole_numbers(table, index)
    if not first and (column is not None or width == 1):
        return values
    leading = _whole_numbers(table, 0)
    rising = bool(np.all(np.diff(leading) > 0))
    if histograms and (not rising or leading[-1] > 2**24):
        raise InputError(
            f"{table.place}: a histogram's first column is the number of photons, in rising order"
        )
    if rising and not histograms:
        raise InputError(
            f"{table.place}: the first column only rises. If it numbers the shots, say which `column` has "
            "the counts; if it is the number of photons, write `histograms = true`"
        )
    return np.bincount(leading, values).astype(np.int64) if histograms else values


def _whole_numbers(table: Table, column: int) -> NDArray[np.int64]:
    parts = []
    for piece in table.pieces([column]):
        (values,) = piece.columns
        good = (values >= 0) & (values < MAX_COUNT) & (values == np.floor(values))
        piece.require(f"column {column + 1}", values, good, "a count is a whole number from zero up")
        parts.append(values.astype(np.int64))
    if not sum(map(len, parts)):
        raise InputError(f"{table.path}: there are no rows of data in this file")
    return np.concatenate(parts)

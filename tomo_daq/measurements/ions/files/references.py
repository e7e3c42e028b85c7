"""The files of reference runs, with dark and with bright ions, to which a readout is fitted."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.base import Table, TableFormat, listing
from tomo_daq.io.tables.open import open_table
from tomo_daq.io.tables.spare_columns import LONG_SERIES, longest_series
from tomo_daq.measurements.ions.files.experiment_schema import ReferenceTable
from tomo_daq.models.columns import MAX_COUNT

_MAX_PHOTONS = 2**24
"""In a histogram's first column. An array of that length is made, which takes 134 MB."""


def read_references(
    files: ReferenceTable, detector: int, detectors: int, warn: Callable[[Notice], object]
) -> list[NDArray[np.int64]]:
    """The runs of one of the `detectors`, from dark to bright. `warn` is called with each doubt."""
    paths = [files.dark, *files.partly_bright, files.bright]
    tables = [open_table(path, TableFormat(), lambda _: False) for path in paths]
    runs = [_read_reference(table, files.column, files.histograms, detector, detectors) for table in tables]
    for table in tables:
        for notice in table.warnings:
            warn(notice)
    if not isinstance(files.column, str):
        _require_same_columns(tables)
    return runs


def _require_same_columns(tables: Sequence[Table]) -> None:
    """Columns that are chosen by position must stand in the same place in every file."""
    first = list(tables[0].names)
    for table in tables[1:]:
        names = list(table.names)
        if len(names) != len(first) or (names != first and sorted(names) == sorted(first)):
            raise InputError(
                f"{table.place}: the columns differ in number or order from those of {tables[0].path}; "
                "make them agree, or give 'column' by name"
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
        advice = "say which 'column' has the counts"
        if len(longest_series(table.names)) >= LONG_SERIES:
            advice = (
                f"save one {'photon count' if histograms else 'shot'} a row, with a column for each detector"
            )
        if not histograms:
            advice += ", and write histograms = true if the file is a histogram"
        raise InputError(f"{table.place}: {width} columns for {detectors} detector(s); {advice}")
    values = _whole_numbers(table, index)
    if not first and (column is not None or width == 1):
        return values
    leading = _whole_numbers(table, 0)
    rising = bool(np.all(np.diff(leading) > 0))
    if histograms and (not rising or leading[-1] > _MAX_PHOTONS):
        raise InputError(
            f"{table.place}: a histogram's first column is the number of photons, in rising order"
        )
    if rising and not histograms:
        raise InputError(
            f"{table.place}: the first column only rises. If it numbers the shots, say which 'column' has "
            "the counts; if it is the number of photons, write histograms = true"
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

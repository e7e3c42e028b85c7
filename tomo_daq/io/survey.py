"""What a file holds, whatever was measured: its format, and the shape, units and ranges of its numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import Table, TableFormat
from tomo_daq.io.tables.cells import is_missing
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.formats.catalogue import binary_format, text_format
from tomo_daq.io.tables.formats.documents import document_kind
from tomo_daq.io.tables.open import open_recording, read_arrays
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.io.text import is_gzip

MAX_ARRAY_VALUES = 2**24
"""A larger array is listed without its range."""
MAX_MIXED_CELLS = 2**19
"""So many cells are looked at in a table that has words or gaps, which is read cell by cell."""
SHOWN_WORDS = 6


@dataclass
class Quantity:
    """A column of a table, or an array. The range is that of its finite values, or of their moduli."""

    name: str
    unit: str
    shape: tuple[int, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    complex: bool = False
    missing: int = 0
    words: list[str] = field(default_factory=list)
    """The first few different cells that are no numbers."""

    def include(self, values: NDArray) -> None:
        """Widen the range, and count the values that are not finite."""
        self.complex |= values.dtype.kind == "c"
        finite = (np.abs(values) if self.complex else values)[np.isfinite(values)].astype(float)
        self.missing += values.size - finite.size
        if (finite := finite[np.isfinite(finite)]).size:
            self.minimum = float(finite.min(initial=math.inf if self.minimum is None else self.minimum))
            self.maximum = float(finite.max(initial=-math.inf if self.maximum is None else self.maximum))


@dataclass
class Survey:
    """What was seen in a file. A table has `rows` and `columns`, and a binary file has `arrays`."""

    format: str
    rows: int | None = None
    columns: list[Quantity] = field(default_factory=list)
    arrays: list[Quantity] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problem: str = ""
    """Why its numbers could not be listed."""


def survey(path: Path, form: TableFormat, knows: Callable[[str], bool]) -> Survey:
    """Describe a file. The arguments are those of `open_table`. A fault in the file becomes the `problem`."""
    found = Survey("unknown")
    file = Candidate(path, form, knows)
    try:
        known = binary_format(file) or text_format(file)
        document = None if known else document_kind(path)
        found.format = known.name if known else document or "text"
        found.format += ", compressed with gzip" * is_gzip(path)
        if (arrays := read_arrays(path, form.dataset)) is not None:
            found.arrays = _arrays(arrays)
        elif not document:
            _describe_table(
                open_recording(path, replace(form, columns=None, skip_missing=False), knows), found
            )
    except InputError as error:
        found.problem = str(error)
    return found


def _arrays(arrays: Mapping[str, Array]) -> list[Quantity]:
    """Largest first, since a file may hold hundreds of single settings."""
    found = []
    for name, array in sorted(arrays.items(), key=lambda item: -math.prod(item[1].shape)):
        found.append(Quantity(name, array.unit, array.shape))
        if math.prod(array.shape) <= MAX_ARRAY_VALUES:
            found[-1].include(np.ravel(array.read(())))
    return found


def _describe_table(table: Table, found: Survey) -> None:
    def blank_columns() -> list[Quantity]:
        return [Quantity(name, name_and_unit(name)[1]) for name in table.names]

    columns, rows = blank_columns(), 0
    found.notes = list(table.notes)
    try:
        for piece in table.pieces(range(len(columns))):
            rows += len(piece.columns[0])
            for column, values in zip(columns, piece.columns, strict=True):
                column.include(values)
    except InputError:
        if not isinstance(table, TextTable):
            raise
        columns = blank_columns()
        rows = _describe_cells(table, columns, found.notes)
    found.rows, found.columns = rows, [replace(column, shape=(rows,)) for column in columns]


def _describe_cells(table: TextTable, columns: list[Quantity], notes: list[str]) -> int:
    """Fill in the columns of a table with words or gaps, and return its number of rows."""
    rows = table.rows()
    sample = list(islice(rows, MAX_MIXED_CELLS // len(columns)))
    for index, column in enumerate(columns):
        values, words = [], {}
        for place, cells in sample:
            try:
                values.append(table.number(place, cells, index))
            except InputError:
                if is_missing(cells[index]):
                    values.append(math.nan)
                else:
                    words[cells[index][:40]] = True
        column.include(np.array(values))
        column.words = list(words)[:SHOWN_WORDS]
    if rest := sum(1 for _ in rows):
        notes.append(f"the ranges and the gaps are those of the first {len(sample):,} rows")
    return len(sample) + rest

"""A table with a column of quadratures for each phase, and those phases in its first row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import Table, TableFormat
from tomo_daq.io.tables.cells import is_number, number
from tomo_daq.io.tables.column_names import GIVE_ANGLE_UNIT, angle_scale
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.measurements.homodyne.files.phase_column import MIN_COUNTED_ROWS, is_clock
from tomo_daq.measurements.homodyne.files.signal_column import is_axis
from tomo_daq.models.angle_text import RADIANS

MIN_WHOLE_PHASES = 3
"""Two bare numbers are the first shot of a table of phase and quadrature."""
MIN_EVEN_PHASES, EVEN_STEP_TOLERANCE = 4, 0.05
"""Noise hardly ever rises in so many steps that are equal to within this share, which allows for rounding."""

_LABEL = re.compile(r"(?:(phase|theta|phi|θ|φ)[ _=:]*)?([-+]?\d[\d.,]*(?:e[-+]?\d+)?)[ _(\[]*(\D*?)[)\]]?")


@dataclass(frozen=True)
class PhaseHeader:
    """A table of that layout, with the phases as they are written."""

    table: Table
    columns: list[int]
    phases: Vector
    unit: str
    header_rows: int
    """1 if the table's first row is the phases, as in a binary file, and else 0."""

    def radians(self, phase_unit: str | None) -> Vector:
        """The phase of each of `columns` in radians. Raises `InputError` if their unit is in doubt."""
        scale = angle_scale(self.table.place, "phase", self.unit, phase_unit)
        if scale is None:  # Bare numbers may also be the times of the samples in a table of traces.
            raise InputError(
                f"{self.table.place}: the first row, from {self.phases[0]:g} to {self.phases[-1]:g}, seems "
                f"to hold each column's phase; if so, {GIVE_ANGLE_UNIT}. If it holds times and each row is a "
                "trace, give their temporal `mode`"
            )
        return self.phases * scale


def _labels(cells: Sequence[str]) -> tuple[Vector, str, bool] | None:
    """The numbers in cells such as 15, 15 deg or phase=15; their unit; and whether they are bare numbers."""
    matches = [match for cell in cells if (match := _LABEL.fullmatch(cell.casefold()))]
    units = {match[3] for match in matches}
    if len(matches) != len(cells) or len(units) != 1 or not units <= {"", *RADIANS}:
        return None
    try:
        phases = np.array([number(match[2], "," if "," in match[2] else ".") for match in matches])
    except ValueError:
        return None
    return phases, units.pop(), all(map(is_number, cells))


def _unlike_shots(first: Vector, below: Sequence[Vector]) -> bool:
    """Whether a row of bare numbers stands out from the columns `below` it as a list of phases."""
    if len(first) < MIN_WHOLE_PHASES or len(set(first)) < len(first) or len(below[0]) < MIN_COUNTED_ROWS:
        return False
    if any(map(is_axis, below)):
        return False
    steps = np.diff(first)
    even = len(first) >= MIN_EVEN_PHASES and np.ptp(steps) <= EVEN_STEP_TOLERANCE * np.abs(steps).min()
    whole = np.all(first == np.rint(first)) and all(np.mean(each == np.rint(each)) < 0.5 for each in below)
    return bool(even or whole)


def _top_cells(table: Table) -> tuple[list[str], int]:
    """The header's cells or else the first row's, and the `header_rows` that they would make."""
    cells = list(table.names)
    if any(cells):
        return cells, 0
    if isinstance(table, TextTable):
        return next(table.rows(), ("", cells))[1][: len(cells)], 0
    piece = next(table.pieces(range(len(cells))), None)
    return [repr(float(column[0])) for column in piece.columns] if piece else cells, 1


def find_phase_header(table: Table, form: TableFormat) -> PhaseHeader | None:
    """The phases at the head of the table's columns, or None if the table has another layout."""
    if form.columns or len(table.names) < 2:
        return None
    cells, header_rows = _top_cells(table)
    # A column of row numbers or times may come first.
    columns = list(range(not cells[0] or is_clock(cells[0]), len(cells)))
    labels = _labels([cells[column] for column in columns])
    if labels is None or len(columns) < 2:
        return None
    phases, unit, bare = labels
    if not unit and phases[0] in (0, 1) and np.all(np.diff(phases) == 1):
        return None  # The columns are only numbered.
    if bare and len(columns) < MIN_WHOLE_PHASES:
        return None
    if isinstance(table, TextTable) and not any(table.names):
        try:
            below = TextTable(table.path, replace(form, skip_lines=table.header_line), lambda name: False)
        except InputError:
            return None
        if len(below.names) != len(cells):
            return None
        below.place, below.notes = table.place, [*table.notes, *below.notes]
        table = below
    if not cells[0] and not all(is_axis(piece.columns[0]) for piece in islice(table.pieces([0]), 1)):
        raise InputError(f"{table.place}: the first column has no phase above it, and is no row number")
    if bare:
        piece = next(table.pieces(columns), None)
        if piece is None or not _unlike_shots(phases, [column[header_rows:] for column in piece.columns]):
            return None
    return PhaseHeader(table, columns, phases, unit, header_rows)

"""The shots of one table, still in the file's own unit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Piece, Table, TableFormat, add_warnings, listing, quote
from tomo_daq.io.tables.column_names import SCALED_UNITS, name_and_unit, refuse_weights, require_roles, unused
from tomo_daq.io.tables.open import open_recording
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.measurements.homodyne.files.phase_column import (
    NEED_PHASES,
    PhaseColumn,
    is_clock,
    refuse_swapped,
)
from tomo_daq.measurements.homodyne.files.phase_header import PhaseHeader, find_phase_header
from tomo_daq.measurements.homodyne.files.signal_column import ROLES, SCAN_ROLES, find_signal, refuse_wide

Note: TypeAlias = Callable[[str], None]
PhaseSource: TypeAlias = Literal["column", "file", "recover", "random"]
"""Where the phases come from: the table itself, one given for each file, the quadratures, or nowhere."""


def _phase_and_quadrature(table: Table, form: TableFormat) -> tuple[dict[str, int], bool]:
    """The index of each of the two columns, and whether they were chosen by position alone."""
    roles = ["phase", "quadrature"]
    if not form.columns and not any(table.names) and len(table.names) == len(roles):
        return {"quadrature": 1, "phase": 0}, True
    found = SCAN_ROLES.find(table, form.columns) if form.columns else ROLES.find(table, None)
    if len(table.names) == 1 and "phase" not in found:
        raise InputError(f"{table.place}: there is only one column, so no phases. {NEED_PHASES}")
    if missing := [role for role in roles if role not in found]:
        _explain_missing(table, form, missing)
    try:
        require_roles(table, found, roles)
    except InputError as error:
        raise InputError(f"{error}. {NEED_PHASES}" if "phase" in missing else str(error)) from None
    columns = {role: found[role][0] for role in reversed(roles)}
    if not form.columns:
        refuse_weights(table, columns.values(), "if so give one shot a row, or else rename that column")
    return columns, False


def _explain_missing(table: Table, form: TableFormat, missing: list[str]) -> None:
    """Refuse a table for which the usual advice, to give `columns`, would be no help or do harm."""
    if form.columns:
        advice = f". {NEED_PHASES}" if missing == ["phase"] else ""
        raise InputError(
            f'{table.place}: `columns="{form.columns}"` does not say which is the {missing[0]}{advice}'
        )
    refuse_wide(table, missing)
    clocks = [name for name in table.names if is_clock(name)]
    if "phase" in missing and len(table.names) - len(clocks) == 1:
        raise InputError(
            f"{table.place}: no column for phase, since a time or an index such as {listing(clocks)} is no "
            f"phase. {NEED_PHASES}"
        )


def _note_pairs(table: Table, columns: dict[str, int], note: Note) -> None:
    """An array with two quadratures for each shot may hold two modes, unless each half has one phase."""
    if not isinstance(table, ArrayTable):
        return
    shape = table.shape(columns["quadrature"])
    if len(shape) == 2 and 2 in shape and table.shape(columns["phase"]) not in ((), (2,)):
        note(
            "both halves of the quadratures are pooled as shots of one mode; if they are two modes, use "
            "`tomo-daq reconstruct two-mode`"
        )


def require_measurable(piece: Piece, values: np.ndarray) -> None:
    piece.require("the quadrature", values, np.abs(values) < 1e200, "that is too large to be measured")


@dataclass(frozen=True)
class TableShots:
    """Reads tables that hold one value for each shot.

    A batch has the column `quadrature`, not yet scaled. It has `phase`, in radians, if the `phases` come from
    a column; and it may have `ramp`, and a `stretch` that changes where the file has a gap.
    """

    form: TableFormat
    phases: PhaseSource
    phase_unit: str | None = None
    scale_is_known: bool = True
    """If not, values that are marked as volts or the like are refused."""
    warnings: dict[str, Notice] = field(default_factory=dict)
    """Reading adds to these."""
    units: dict[str, Path] = field(default_factory=dict)
    """Each unit in which the values have been marked so far, with a file that has it."""
    usual_variance: str = "1/2"
    """The vacuum variance that values of no known scale are taken to have, for messages."""

    def __call__(self, path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        """The batches of one file, each with the fraction of the file that has been read."""
        return self.read(self.open(path), note)

    def open(self, path: Path) -> TextTable | ArrayTable:
        """Open a file, with the names of columns in mind that this reader can use."""
        return open_recording(path, self.form, (SCAN_ROLES if self.phases == "recover" else ROLES).knows)

    def read(self, table: Table, note: Note) -> Iterator[tuple[Batch, float]]:
        """Like a call, for a file that is open already."""
        if header := find_phase_header(table, self.form):
            table = header.table
            yield from self._column_for_each_phase(header, note)
        else:
            yield from self._row_for_each_shot(table, note)
        # A last line with no line end is common in good files, and holds only one of many shots.
        add_warnings(self.warnings, [notice for notice in table.warnings if notice.code != "cut_short"])

    def check_unit(self, table: Table, column: int) -> None:
        """Refuse values whose marked unit is that of no known scale, or differs from another file's."""
        name = table.names[column]
        unit = name_and_unit(name)[1]
        if unit not in SCALED_UNITS:
            return
        if not self.scale_is_known:
            raise InputError(
                f"{table.place}: {quote(name)} is not in units of vacuum variance {self.usual_variance}; "
                "give a record of the vacuum with `vacuum`, or `vacuum_variance` in that unit, squared"
            )
        self.units.setdefault({"volt": "v", "volts": "v", "μv": "uv"}.get(unit, unit), table.path)
        if len(self.units) > 1:
            raise InputError(
                f"{table.place}: {quote(name)} is in another unit than the values of "
                f"{next(iter(self.units.values()))}, so one scale cannot suit both; save them in one unit"
            )

    def _choose(self, table: Table) -> tuple[dict[str, int], bool]:
        if self.phases == "column":
            return _phase_and_quadrature(table, self.form)
        found = find_signal(table, self.form.columns)
        if self.phases == "file" and "phase" in found:
            raise InputError(
                f"{table.place}: this file has its own phases, so drop `phases` or `phase_pattern`"
            )
        wanted = ["quadrature", "ramp"] if self.phases == "recover" else ["quadrature"]
        return {role: found[role] for role in wanted if role in found}, False

    def _row_for_each_shot(self, table: Table, note: Note) -> Iterator[tuple[Batch, float]]:
        columns, by_position = self._choose(table)
        self.check_unit(table, columns["quadrature"])
        for text in [*table.notes, *unused(table, columns.values())]:
            note(text)
        if by_position:
            note("no header, so read as phase, quadrature")
        if "ramp" in columns:
            note(f"{quote(table.names[columns['ramp']] or 'column ' + str(columns['ramp'] + 1))} is the ramp")
        if "phase" in columns:
            _note_pairs(table, columns, note)
            angles = PhaseColumn(table, columns["phase"], self.phase_unit, note, self.warnings)
        for count, piece in enumerate(table.pieces(list(columns.values()))):
            batch = dict(zip(columns, piece.columns, strict=True))
            if count == 0 and by_position:
                refuse_swapped(table, batch["phase"], batch["quadrature"])
            if "phase" in batch:
                batch["phase"] = angles.radians(piece, batch["phase"])
            require_measurable(piece, batch["quadrature"])
            yield batch, piece.fraction

    def _column_for_each_phase(self, header: PhaseHeader, note: Note) -> Iterator[tuple[Batch, float]]:
        table, count = header.table, len(header.columns)
        if self.phases in ("file", "recover"):
            option = "`phase_mode`" if self.phases == "recover" else "`phases` or `phase_pattern`"
            raise InputError(
                f"{table.place}: the first row seems to hold each column's phase; if so, drop {option}. "
                "If it holds times and each row is a trace, give their temporal `mode`"
            )
        radians = header.radians(self.phase_unit)
        pieces = list(table.pieces(header.columns))
        if not pieces:
            return
        shown = ", ".join(f"{phase:g}" for phase in header.phases[:3]) + (", ..." if count > 3 else "")
        for text in [
            *table.notes,
            f"{count} columns, under the phases {shown}",
            *unused(table, header.columns),
        ]:
            note(text)
        for index in range(count):
            for piece in pieces:
                require_measurable(piece, piece.columns[index])
            values = np.concatenate([piece.columns[index] for piece in pieces])[header.header_rows :]
            batch = {"quadrature": values, "stretch": np.full(len(values), index)}
            if self.phases == "column":
                batch["phase"] = np.full(len(values), radians[index])
            yield batch, (index + 1) / count

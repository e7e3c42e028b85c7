"""The text cells of a table, a block of rows at a time, and the counts that they spell.

As for tables of numbers, Arrow parses each block at once. A block that it cannot take whole is read line by
line, which is the definition of the format and the source of every message.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.text_table import Row, TextTable
from tomo_daq.measurements.qubits.files.entries import Labels

SHORT_BLOCK = 20_000
"""A block with fewer characters is read line by line in less time than it takes to load Arrow."""

_CELLS_AT_A_TIME = 50_000


@dataclass(frozen=True, eq=False)
class CellBlock:
    """Consecutive rows of some columns."""

    columns: dict[int, Labels]
    row: Callable[[int], Row]
    """The place and the cells of a row. It is slow, and meant for messages."""

    def place(self, row: int) -> str:
        return self.row(row)[0]


def cell_blocks(
    table: TextTable, columns: Sequence[int], needed: Sequence[int] = (), skip: int = 0
) -> Iterator[CellBlock]:
    """The cells of some columns, in all rows. Reading to the end sets `table.warnings`.

    Args:
        table: The open table.
        columns: The columns to read. The first must hold labels.
        needed: The columns in which a missing value makes the option `skip_missing` leave the row out.
        skip: How many rows to pass over at the start.
    """
    for text, first, _ in table._blocks(range(len(table.names)), needed):
        rows = partial(_rows, table, text, first)
        if not skip and len(text) > SHORT_BLOCK and (texts := table.texts_at_once(text, columns)):
            labels = {column: Labels(*each) for column, each in zip(columns, texts, strict=True)}
            yield CellBlock(labels, partial(_nth_row, rows))
        else:
            yield from _row_by_row(islice(rows(), skip, None), columns, len(table.names))
            skip = 0


def _rows(table: TextTable, text: str, first: int) -> Iterator[Row]:
    return ((table.lines.locate(line), cells) for line, cells in table._rows(text, first))


def _nth_row(rows: Callable[[], Iterator[Row]], index: int) -> Row:
    return next(islice(rows(), index, None))


def _row_by_row(rows: Iterator[Row], columns: Sequence[int], width: int) -> Iterator[CellBlock]:
    while some := list(islice(rows, _CELLS_AT_A_TIME // width + 1)):
        labels = {column: Labels.of(cells[column] for _, cells in some) for column in columns}
        yield CellBlock(labels, some.__getitem__)


class CountCells:
    """Turns cells into counts, and refuses one such as 2.517, which may mean 2517.

    So may 2.000 among plain counts such as 324. Rates have decimals, so for them only `finish` can tell.
    """

    def __init__(self, table: TextTable, checks_thousands: bool, rates: bool) -> None:
        self._table, self._checks, self._rates = table, checks_thousands, rates
        self._plain = self._decimals = False
        self._doubtful: str | None = None
        self._values: dict[str, float] = {}

    def values(self, block: CellBlock, column: int) -> Vector:
        labels = block.columns[column]
        if len(self._values) > _CELLS_AT_A_TIME:
            self._values.clear()
        for code, cell in enumerate(labels.texts):
            if cell not in self._values:
                self._values[cell] = self._value(block, column, code)
        return np.array([self._values[cell] for cell in labels.texts])[labels.codes]

    def finish(self) -> None:
        """Call this after the last row."""
        if self._doubtful and self._plain and not (self._rates and self._decimals):
            raise InputError(self._doubtful)

    def _value(self, block: CellBlock, column: int, code: int) -> float:
        labels = block.columns[column]
        cell = labels.texts[code]
        if cell.isdigit():
            self._plain = True
        elif self._checks and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
            certain = not (self._rates or cell.endswith("000"))
            if certain or not self._doubtful:
                self._doubtful = (
                    f"{block.place(labels.first_row(code))}: {cell} may be in thousands; "
                    'give `decimal="point"` or `decimal="comma"`'
                )
            if certain:
                raise InputError(self._doubtful)
        else:
            self._decimals = True
        try:
            return self._table.number("", [cell] * (column + 1), column)
        except InputError:
            # Once more, with the row's place in the message.
            return self._table.number(*block.row(labels.first_row(code)), column)

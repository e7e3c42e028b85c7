"""Whether a table of ion shots gives its settings by name or by index."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import Table, quote
from tomo_daq.io.tables.cells import number
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.text_table import TextTable


def _value(text: str) -> float | None:
    with suppress(ValueError):
        return number(text.replace(",", "."))
    return None


def _distinct_cells(table: Table, column: int) -> list[str]:
    if isinstance(table, TextTable):
        return sorted({cells[column] for _, cells in table.rows()})
    values = {value for piece in table.pieces([column]) for value in np.unique(piece.columns[0])}
    return [f"{value:.15g}" for value in sorted(values)]


def setting_labels(table: Table, column: int, names: Sequence[str]) -> dict[str, int]:
    """The index of the setting for each cell of `column` that is to be read as a name.

    A setting's name may itself be a number. The header then decides, as setting_name or setting_index,
    or else the cells do, if they all fit only one of the two readings.

    Args:
        table: The open table.
        column: The index of its column of settings.
        names: The names of the experiment's settings, in order.

    Raises:
        InputError: If the cells fit both readings, and these differ.
    """
    labels = {name: index for index, name in enumerate(names) if name and names.count(name) == 1}
    words = {name: index for name, index in labels.items() if _value(name) is None}
    numbered = {name: index for name, index in labels.items() if name not in words}
    header = name_and_unit(table.names[column])[0]
    if header.endswith("index") or all(_value(name) == index for name, index in numbered.items()):
        return words
    # A spreadsheet or numpy.savetxt may have written the name 01 as 1 or 1.0.
    values = [_value(name) for name in numbered]
    by_value = {_value(name): index for name, index in numbered.items() if values.count(_value(name)) == 1}
    cells = [cell for cell in _distinct_cells(table, column) if _value(cell) is not None]
    by_name = {cell: numbered.get(cell, by_value.get(_value(cell))) for cell in cells}
    named = {cell: index for cell, index in by_name.items() if index is not None}
    is_text = isinstance(table, TextTable)
    if is_text and header.endswith("name"):
        if unknown := [cell for cell in cells if cell not in named]:
            raise InputError(f"{table.place}: the experiment has no setting named {quote(unknown[0])}")
        return words | named
    if len(named) < len(cells):
        return words
    could_be_indices = all(_value(cell) in range(len(names)) and not re.match(r"0\d", cell) for cell in cells)
    differing = [cell for cell in cells if _value(cell) != named[cell]]
    if could_be_indices and differing:
        cell = differing[0]
        for_names = "call it setting_name" if is_text else "save the indices in their place"
        raise InputError(
            f"{table.place}: the setting {quote(cell)} is ambiguous: it is an index, but also the name of "
            f"the setting with index {named[cell]}. If the column holds indices, call it setting_index; "
            f"if it holds names, {for_names}"
        )
    return words | named

"""Columns that a reader does not use, although the result may depend on them."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.base import Table, quote
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.text_table import TextTable

LONG_SERIES = 8
"""This many columns that differ only in a number are shots or scan points, not detectors."""


def stem(name: str) -> str:
    """A name without its numbers."""
    return re.sub(r"\d+", "", name).strip(" _.")


def longest_series(names: Sequence[str]) -> list[str]:
    """The largest group of names that differ only in their numbers, such as c1, c2 and c3."""
    groups = defaultdict(list)
    for name in names:
        groups[stem(name)].append(name)
    return max(groups.values(), key=len, default=[])


def _varies(table: Table, column: int) -> bool:
    seen: set[float | str] = set()
    try:
        for piece in table.pieces([column]):
            seen |= {piece.columns[0].min(), piece.columns[0].max()}
            if len(seen) > 1:
                break
    except InputError:
        # The column holds words or gaps.
        return not isinstance(table, TextTable) or len({cells[column] for _, cells in table.rows()}) > 1
    return len(seen) > 1


def spare_column_warnings(
    table: Table, used: Collection[int], columns: str | None, telling: str, effect: str
) -> list[Notice]:
    """Warnings of the unused columns that differ between rows, and whose names suggest that they matter.

    Args:
        table: The open table.
        used: The indices of the columns that are read.
        columns: The option `columns`. If it lists every column in order, the user has chosen each `-`.
        telling: A pattern for the names that matter. A name also does if it is a used one with
            another number, as angle_2 beside angle.
        effect: What the reader assumes by leaving such a column out, for the message.
    """
    if columns and "=" not in columns:
        return []
    names = [name_and_unit(name)[0] for name in table.names]
    stems = {stem(names[index]) for index in used} - {""}
    spare = [
        quote(table.names[index])
        for index, name in enumerate(names)
        if index not in used
        and (stem(name) in stems or re.fullmatch(telling, stem(name)))
        and _varies(table, index)
    ]
    if not spare:
        return []
    shown = ", ".join(spare[:5]) + (f" and {len(spare) - 5} more" if len(spare) > 5 else "")
    message = f"{table.path}: the values of {shown} differ between rows, but are not used. {effect}"
    return [Notice("unused_data", message)]

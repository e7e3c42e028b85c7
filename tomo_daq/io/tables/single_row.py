"""A text file that holds one list of numbers, written along a single line."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import SKIP_MISSING_ADVICE, TableFormat, quote
from tomo_daq.io.tables.cells import (
    BLANKS,
    COMMENT,
    decimal_mark,
    is_blank,
    is_missing,
    number,
    split,
    trimmed,
)
from tomo_daq.io.tables.layout import starts_as_value
from tomo_daq.io.text import text_blocks

MIN_VALUES = 9
"""A shorter line may be a table with one shot and several columns."""


def _only_row(path: Path, skip_lines: int) -> tuple[int, str, int] | None:
    """The number and the text of the only line of values, and the number of titles above it."""
    found, titles = None, 0
    for block, first, _ in text_blocks(path):
        for line, match in enumerate(re.finditer(r"^.*$", block, re.MULTILINE), first):
            text = match[0]
            if line <= skip_lines or is_blank(text) or COMMENT.match(text):
                continue
            if found:
                return None
            if starts_as_value(text := text.strip().strip("[]{}")):
                found = line, text, titles
            elif len(_cells(text)) >= MIN_VALUES:
                return None  # This is a header, so the values below it are different quantities.
            else:
                titles += 1
    return found


def _cells(text: str) -> list[str]:
    """Commas separate the values unless something else does, in which case they are decimal marks."""
    marks = [mark for mark in ";\t|" if mark in text]
    by_commas = "," in text and not re.search(r"[^,\s]\s+[^,\s]", text)
    return trimmed(split(text, "," if by_commas and ";" not in text else marks[0] if marks else BLANKS))


def open_single_row(path: Path, form: TableFormat) -> ArrayTable | None:
    """The values as a table of one column, or None if the text file is not a single long row.

    Raises:
        InputError: If one of the values is no number.
    """
    found = _only_row(path, form.skip_lines)
    if found is None or len(cells := _cells(found[1])) < MIN_VALUES:
        return None
    line, _, titles = found
    marks = Counter(map(decimal_mark, cells))
    comma = form.decimal == "comma" if form.decimal else marks[","] > marks["."]
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        if form.skip_missing and is_missing(cell):
            values[index] = np.nan
            continue
        try:
            values[index] = number(cell, "," if comma else ".", form.decimal is not None)
        except ValueError as error:
            advice = f"; {SKIP_MISSING_ADVICE}" if is_missing(cell) else ""
            raise InputError(
                f"{path}, line {line}: value {index + 1}, {quote(cell)}, {error}{advice}"
            ) from None
    table = ArrayTable(
        path, {"": Array(values.shape, values.__getitem__)}, None, lambda name: False, form.skip_missing
    )
    table.notes.append(f"one row of {len(values):,} values" + (f" below {titles} title(s)" if titles else ""))
    return table

"""The CSV files that oscilloscopes export: a preamble of settings, then a time and a column for each channel.

The layouts are those of Keysight, LeCroy, Pico, Rigol, Siglent and Tektronix. They were
checked against made-up files only.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.tables.cells import is_number, split, trimmed
from tomo_daq.io.tables.column_names import is_unit
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.io.text import text_blocks

MAX_PREAMBLE_LINES = 200

_TIME_AXIS = re.compile(r"(time|x-axis|seconds?|in s) ?([(\[]\w+[)\]])?", re.IGNORECASE)
_CHANNEL = re.compile(r"ch\d", re.IGNORECASE)
_RIGOL_SETTINGS = ["start", "increment"]
"""Rigol puts these after the channels' names, although the rows have no such columns."""


def _cells(line: str) -> list[str]:
    return trimmed(split(line, next((mark for mark in "\t;" if mark in line), ",")))


def _heads_the_rows(cells: list[str]) -> bool:
    if len(cells) < 2:
        return False
    return bool(_TIME_AXIS.fullmatch(cells[0]) or (cells[0] == "X" and _CHANNEL.match(cells[1])))


def _gives_units(cells: list[str]) -> bool:
    """Whether a line starts with the unit of the time axis, as a damaged row of data does not."""
    return cells[0].casefold() in ("second", "seconds", "sequence") or is_unit(cells[0])


def _channel_names(header: list[str], below: list[str]) -> list[str]:
    """The name of each channel, with its unit if the line `below` the header gives one."""
    names = header[1:-2] if [cell.casefold() for cell in header[-2:]] == _RIGOL_SETTINGS else header[1:]
    units = [*below[1:], *[""] * len(names)]
    return [
        f"{name} ({unit.strip('()[]')})" if is_unit(unit) else name
        for name, unit in zip(names, units, strict=False)
    ]


def open_scope_export(path: Path, form: TableFormat, knows: Callable[[str], bool]) -> TextTable | None:
    """The rows of an oscilloscope's export, or None if the text file is no such export.

    Args:
        path: A text file.
        form: What the file does not say about itself.
        knows: Says whether the caller can use a column's name. An oscilloscope writes no such names.
    """
    block = next(text_blocks(path), ("",))[0]
    numbered = enumerate(block.split("\n", MAX_PREAMBLE_LINES)[:MAX_PREAMBLE_LINES], 1)
    lines = [(line, cells) for line, text in numbered if line > form.skip_lines and (cells := _cells(text))]
    if lines and len(top := lines[0][1]) == 5 and top[0] == "Record Length" and all(map(is_number, top[3:])):
        # Older Tektronix models write their settings beside the first rows, and not above them.
        table = TextTable(path, form, lambda name: False)
        table.names = ("setting", "value", "unit", "time", "quadrature (V)")
        return table
    first_row = next((index for index, (_, cells) in enumerate(lines) if is_number(cells[0])), 0)
    # The header is the line above the rows or, if that holds the units, the one before.
    above = [cells for _, cells in lines[max(first_row - 2, 0) : first_row]]
    if len(above) == 2 and _heads_the_rows(above[0]) and _gives_units(above[1]):
        header, units = above
    elif above and _heads_the_rows(above[-1]):
        header, units = above[-1], []
    else:
        return None
    if any(map(knows, [*header[1:], *units[1:]])):
        return None
    line = lines[first_row][0]
    table = TextTable(path, replace(form, skip_lines=line - 1), lambda name: False)
    time = "time" if header[0] == "X" or not header[0].casefold().startswith("time") else header[0]
    names = (time, *_channel_names(header, units))
    if len(names) != len(table.names) or (first_row == 1 and names == tuple(header)):
        return None  # A lone line of names is an ordinary header.
    table.names = names
    table.notes.insert(0, f"an oscilloscope's export, with {line - 1} line(s) above its rows")
    return table

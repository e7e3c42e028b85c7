"""A text table with a row for each quantity, which starts with its name: phase,0.1,0.2,..."""

from itertools import takewhile
from typing import NamedTuple

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.io.tables.cells import BLANKS, COMMENT, is_blank, is_number, split, trimmed
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import TableLines, in_blocks, tabbed
from tomo_daq.io.text import read_text

MIN_VALUES = 3
MAX_QUANTITIES = 32
_SHOWN = 200
"""So many characters of each line tell the layout."""


def _is_row(text: str) -> bool:
    return not is_blank(text) and not COMMENT.match(text) and not text.strip('"').startswith("sep=")


class _Start(NamedTuple):
    separator: str
    titles: list[str]
    line: int
    """That of the first quantity."""


def _start(file: Candidate) -> _Start | None:
    """Where the lines begin that each start with a name, two of which are known; None if there are none."""
    lines = [(line, text[:_SHOWN]) for line, text in file.top if _is_row(text[:_SHOWN])]
    if len(lines) > MAX_QUANTITIES:
        return None
    for separator in ("\t", ";", "|", ",", BLANKS):
        rows = [trimmed(split(text, separator)) for _, text in lines]
        titles = len(list(takewhile(lambda row: _is_title(file, row), rows)))
        rows = rows[titles:]
        if len(rows) < 2 or min(map(len, rows)) <= MIN_VALUES:
            continue
        names = [row[0] for row in rows]
        if len(set(names)) < len(names) or any(map(is_number, names)) or any(map(file.knows, rows[0][1:-1])):
            continue
        if sum(map(file.is_column_name, names)) >= 2:
            return _Start(separator, [text for _, text in lines[:titles]], lines[titles][0])
    return None


def _is_title(file: Candidate, cells: list[str]) -> bool:
    """A line with a known name in it may be an ordinary header, and one with a number may be data."""
    return not any(is_number(cell) or file.is_column_name(cell) for cell in cells)


def recognises(file: Candidate) -> bool:
    """Whether the names of columns stand at the start of the lines, and not along the first."""
    return _start(file) is not None


def read(file: Candidate) -> TableLines:
    """The table turned round, so that each of its columns is a row."""
    start = _start(file)
    assert start is not None
    separator, skip = start.separator, start.line - 1
    lines = enumerate(read_text(file.path).split("\n")[skip:], skip + 1)
    rows = {line: split(text, separator) for line, text in lines if _is_row(text)}
    first = next(iter(rows.values()))
    width = max(len(trimmed(cells)) for cells in rows.values())
    for line, cells in rows.items():
        if len(cells) < width:
            raise InputError(
                f"{file.path}, line {line}: {quote(cells[0])} has {len(cells) - 1:,} values, but another "
                f"row has {width - 1:,}; in a table with a row for each quantity, all need the same number"
            )
    columns = list(zip(*(cells[:width] for cells in rows.values()), strict=True))
    note = f"read with a row for each quantity, starting with {quote(first[0])}"
    note += f"; title {listing(start.titles)} skipped" if start.titles else ""
    blocks = in_blocks(["", *map(tabbed, columns[1:])])
    return TableLines(file.path, blocks, "a transposed table", "column", "\t", names=columns[0], notes=[note])

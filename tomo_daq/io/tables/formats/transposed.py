"""A text table with a row for each quantity, which starts with its name: phase,0.1,0.2,..."""

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import quote
from tomo_daq.io.tables.cells import BLANKS, COMMENT, is_blank, is_number, split, trimmed
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import Lines, in_blocks, tabbed
from tomo_daq.io.text import read_text

MIN_VALUES = 3
MAX_QUANTITIES = 32
_SHOWN = 200
"""So many characters of each line tell the layout."""


def _is_row(text: str) -> bool:
    return not is_blank(text) and not COMMENT.match(text) and not text.strip('"').startswith("sep=")


def _separator(file: Candidate) -> str | None:
    """The separator with which every line starts with a name, and two of those are known, if there is one."""
    lines = [text[:_SHOWN] for _, text in file.top if _is_row(text[:_SHOWN])]
    if not 2 <= len(lines) <= MAX_QUANTITIES:
        return None
    for separator in ("\t", ";", "|", ",", BLANKS):
        rows = [trimmed(split(text, separator)) for text in lines]
        if min(map(len, rows)) <= MIN_VALUES:
            continue
        names = [row[0] for row in rows]
        if len(set(names)) < len(names) or any(map(is_number, names)) or any(map(file.knows, rows[0][1:-1])):
            continue
        if sum(map(file.is_column_name, names)) >= 2:
            return separator
    return None


def recognises(file: Candidate) -> bool:
    """Whether the names of columns stand at the start of the lines, and not along the first."""
    return _separator(file) is not None


def read(file: Candidate) -> Lines:
    """The table turned round, so that each of its columns is a row."""
    separator, skip = _separator(file) or ",", file.form.skip_lines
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
    blocks = in_blocks(["", *map(tabbed, columns[1:])])
    return Lines(file.path, blocks, "a transposed table", "column", "\t", names=columns[0], notes=[note])

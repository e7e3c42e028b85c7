"""Text that Origin exports: a row of long names, one of units, and then rows of comments above the data."""

from collections.abc import Iterator
from typing import NamedTuple

from tomo_daq.io.tables.base import listing
from tomo_daq.io.tables.cells import COMMENT, is_blank, is_missing, is_number, split, trimmed
from tomo_daq.io.tables.column_names import is_unit
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import Block, TableLines
from tomo_daq.io.text import text_blocks

MAX_TITLES, MAX_COMMENT_ROWS = 10, 5


class _Heading(NamedTuple):
    separator: str
    names: tuple[str, ...]
    comments: list[str]
    last_line: int


def _heading(file: Candidate) -> _Heading | None:
    for start, (_, text) in enumerate(file.top[: MAX_TITLES + 1]):
        separator = next((mark for mark in "\t;," if mark in text), ",")
        cells = split(text, separator)
        if any(map(is_number, cells)) and not COMMENT.match(text):
            break
        if len(cells) > 1 and any(map(file.is_column_name, cells)):
            return _heading_at(file, start, separator)
    return None


def _heading_at(file: Candidate, start: int, separator: str) -> _Heading | None:
    top = file.top[start : start + MAX_COMMENT_ROWS + 3]
    rows = [trimmed(split(text, separator)) for _, text in top]
    # A row with a number in it may be a damaged row of data, and is never taken for a comment.
    has_values = [any(is_number(cell) or (cell and is_missing(cell)) for cell in row) for row in rows]
    end = has_values.index(True) if any(has_values) else 0
    if end < 3 or any(COMMENT.match(text) for _, text in top[:end]):
        return None
    names, units, comments = rows[0], rows[1], [cell for row in rows[2:end] for cell in row if cell]
    # After a blank line, the units may come where a comment would.
    units_are_plain = any(map(is_unit, units)) if units else not any(map(is_unit, comments))
    if not comments or not units_are_plain or max(map(len, rows[: end + 1])) > len(names):
        return None
    # As many known names further down are the header, and the lines above them are titles.
    known = [sum(map(file.is_column_name, row)) for row in rows[:end]]
    if max(known[1:]) >= known[0]:
        return None
    units = [unit.strip("()[]") for unit in units] + [""] * len(names)
    full = tuple(f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False))
    titles = [text.strip() for _, text in file.top[:start] if not is_blank(text)]
    return _Heading(separator, full, [*titles, *comments], top[end - 1][0])


def recognises(file: Candidate) -> bool:
    """Whether rows of words stand between the units and the data."""
    return _heading(file) is not None


def read(file: Candidate) -> TableLines:
    """The rows below the comments, under the names with their units."""
    heading = _heading(file)
    assert heading is not None

    def blocks() -> Iterator[Block]:
        for block, first, fraction in text_blocks(file.path):
            above = heading.last_line if first == 1 else 0
            yield block.split("\n", above)[-1], first + above, fraction

    return TableLines(
        file.path,
        blocks,
        "a table with Origin's rows of comments",
        separator=heading.separator,
        names=heading.names,
        notes=[f"the comments {listing(heading.comments)} skipped"],
    )

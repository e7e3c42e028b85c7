"""Text that Origin exports: a row of long names, one of units, and then rows of comments above the data."""

from collections.abc import Iterator
from typing import NamedTuple

from tomo_daq.io.tables.base import listing
from tomo_daq.io.tables.cells import COMMENT, is_missing, is_number, split, trimmed
from tomo_daq.io.tables.column_names import is_unit
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import Block, Lines
from tomo_daq.io.text import text_blocks

MAX_COMMENT_ROWS = 5


class _Heading(NamedTuple):
    separator: str
    names: tuple[str, ...]
    comments: list[str]
    last_line: int


def _heading(file: Candidate) -> _Heading | None:
    top = file.top[: MAX_COMMENT_ROWS + 3]
    separator = next((mark for mark in "\t;," if top and mark in top[0][1]), None)
    if separator is None or any(COMMENT.match(text) for _, text in top[:3]):
        return None
    rows = [trimmed(split(text, separator)) for _, text in top]
    # A row with a number in it may be a damaged row of data, and is never taken for a comment.
    has_values = [any(is_number(cell) or (cell and is_missing(cell)) for cell in row) for row in rows]
    end = has_values.index(True) if any(has_values) else 0
    if end < 3:
        return None
    names, units, comments = rows[0], rows[1], [cell for row in rows[2:end] for cell in row if cell]
    if (
        not comments
        or max(map(len, rows[: end + 1])) > len(names)
        or (units and not any(map(is_unit, units)))
    ):
        return None
    # Known names further down are the header, and the lines above them are titles.
    if not any(map(file.is_column_name, names)) or any(
        sum(map(file.knows, row)) >= max(sum(map(file.knows, names)), 1) for row in rows[1:end]
    ):
        return None
    units = [unit.strip("()[]") for unit in units] + [""] * len(names)
    full = tuple(f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False))
    return _Heading(separator, full, comments, top[end - 1][0])


def recognises(file: Candidate) -> bool:
    """Whether rows of words stand between the units and the data."""
    return _heading(file) is not None


def read(file: Candidate) -> Lines:
    """The rows below the comments, under the names with their units."""
    heading = _heading(file)
    assert heading is not None

    def blocks() -> Iterator[Block]:
        for block, first, fraction in text_blocks(file.path):
            above = heading.last_line if first == 1 else 0
            yield block.split("\n", above)[-1], first + above, fraction

    return Lines(
        file.path,
        blocks,
        "a table with Origin's rows of comments",
        separator=heading.separator,
        names=heading.names,
        notes=[f"the comments {listing(heading.comments)} below the units skipped"],
    )

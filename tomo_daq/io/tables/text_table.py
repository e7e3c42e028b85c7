"""Text tables, read in blocks.

Arrow parses each block at once. A block that it cannot take whole is read line by line, which is the
definition of the format and the source of every message.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.arrow_block import parse_block
from tomo_daq.io.tables.base import (
    SKIP_MISSING_ADVICE,
    Piece,
    TableFormat,
    listing,
    missing_rows_warning,
    quote,
)
from tomo_daq.io.tables.cells import (
    BLANKS,
    COMMENT_MARKS,
    comment_pattern,
    is_blank,
    is_missing,
    is_number,
    number,
    split,
    trimmed,
)
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.formats.catalogue import open_lines
from tomo_daq.io.tables.formats.documents import refuse_document
from tomo_daq.io.tables.layout import find_layout, starts_as_value

THREADS = 2

Row = tuple[str, list[str]]
"""The place of a row, for messages, and its cells."""
Texts = tuple[list[str], NDArray[np.int32]]
"""A column, as its different texts and each row's index into them."""


class TextTable:
    """A text file, or a format that is read as one, such as a workbook. The arguments are `open_table`'s."""

    def __init__(
        self, path: Path, form: TableFormat, knows: Callable[[str], bool], words: Collection[str] = ()
    ) -> None:
        self._comment = comment_pattern(words)
        self.lines = open_lines(Candidate(path, form, knows))
        try:
            self._layout = layout = find_layout(self.lines, form, knows, self._comment)
        except InputError:
            refuse_document(path)
            raise
        self._stated = form.decimal is not None
        self._skip_missing = form.skip_missing
        self.path = path
        self.labels: dict[int, dict[str, int]] = {}
        """For a column, the cells that stand for other numbers than they spell, or that spell none."""
        self.needed: Sequence[int] = ()
        """The columns in which `skip_missing` looks for gaps, besides those that `pieces` is asked for."""
        self.names = layout.names
        self.header_line = layout.header_line
        """The line of the header or, if there is none, of the first row."""
        self.place = self.lines.locate(layout.header_line)
        self.titles = layout.titles
        self.notes = [*self.lines.notes, *self._title_note()]
        self.warnings: list[Notice] = []

    def rows(self) -> Iterator[Row]:
        """The place and the cells of every row."""
        for block, first, _ in self._blocks(range(len(self.names))):
            for line, cells in self._rows(block, first):
                yield self.lines.locate(line), cells

    def number(self, place: str, cells: Sequence[str], column: int) -> float:
        cell = cells[column]
        if cell in self.labels.get(column, ()):
            return self.labels[column][cell]
        try:
            return number(cell, self._layout.decimal, self._stated)
        except ValueError as error:
            name = quote(self.names[column]) if self.names[column] else column + 1
            fault = f"{quote(cell)} in column {name} {error}" if cell else f"column {name} is empty"
            if self.labels.get(column):
                fault += f" or one of {listing(list(self.labels[column]))}"
            advice = self._title_advice(place, cells)
            if is_missing(cell) and not self._skip_missing:
                advice = f"; {SKIP_MISSING_ADVICE}"
            raise InputError(f"{place}: {fault}{advice}") from None

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        relabelled = any(is_number(label) for column in columns for label in self.labels.get(column, ()))

        def parse(block: str, first: int, fraction: float) -> Piece:
            values = None if relabelled else self._at_once(block, columns)
            values = values or self._line_by_line(block, first, columns)
            return Piece(values, fraction, partial(self._locate, block, first))

        # Arrow gives up the interpreter lock, so the next blocks are read and parsed meanwhile.
        with ThreadPoolExecutor(THREADS) as pool:
            jobs = (pool.submit(parse, *block) for block in self._blocks(columns, needed=columns))
            ahead = deque(islice(jobs, THREADS))
            while ahead:
                ahead.extend(islice(jobs, 1))
                piece = ahead.popleft().result()
                if len(piece.columns[0]):
                    yield piece

    def _title_note(self) -> list[str]:
        if not self.titles:
            return []
        titles = [title.strip("\t") for title in self.titles.values()]
        numbers = sum(is_number(cell) for title in titles for cell in split(title, self._layout.separator))
        return [f"title {listing(titles)} skipped" + (f", with {numbers:,} number(s)" if numbers else "")]

    def _title_advice(self, place: str, cells: Sequence[str]) -> str:
        """Advice to skip the first line, unless it may be a damaged row."""
        starts_with_numbers = all(map(is_number, self._layout.example[:1])) and not self.labels.get(0)
        may_be_title = place == self.place and self.lines.names is None
        if may_be_title and starts_with_numbers and not starts_as_value(cells[0]):
            return f"; if that line is a title, give `skip_lines={self._layout.header_line}`"
        return ""

    def _looks_like_row(self, text: str, columns: Sequence[int]) -> bool:
        """Whether a line has a number or a label in each of `columns`, as an ordinary row does."""
        cells, example = split(text, self._layout.separator), self._layout.example
        if not len(trimmed(cells)) <= len(self.names) <= min(len(cells), len(example)):
            return False

        def shape(row: Sequence[str]) -> list[int | None]:
            labels = self.labels
            return [
                None if is_number(row[i]) or row[i] in labels.get(i, ()) else len(row[i]) for i in columns
            ]

        return shape(cells) == shape(example) and None in shape(cells)

    def _blocks(self, columns: Sequence[int], needed: Sequence[int] = ()) -> Iterator[tuple[str, int, float]]:
        """The text of the rows. Reading to the end sets `warnings`, judging rows by their `columns`."""
        lost = [line for line, title in self.titles.items() if self._looks_like_row(title, columns)]
        last, first = "", 0
        needed = [*needed, *self.needed] if self._skip_missing else []
        missing: list[int] = []
        for block, first, fraction in self.lines.blocks():
            above = max(self._layout.first_line - first, 0)
            parts = block.split("\n", above)
            if len(parts) > above and parts[-1]:
                last, first = parts[-1], first + above
                lost += self._commented_rows(last, first, columns)
                yield self._without_gaps(last, first, needed, missing) if needed else last, first, fraction
        self.warnings = []
        if missing:
            self.warnings.append(missing_rows_warning(self.path, len(missing), self.lines.locate(missing[0])))
        if lost:
            message = (
                f"{self.path}: {len(lost):,} line(s) look like rows of data, but were left out as comments "
                f"or titles; the first is line {lost[0]}. If they are data, take away their comment marks "
                "or move them below the header."
            )
            self.warnings.append(Notice("skipped_rows", message))
        unended = last[last.rfind("\n") + 1 :]
        if not is_blank(unended) and not self._comment.match(unended):
            line = first + last.count("\n")
            message = (
                f"{self.lines.locate(line)}: the last row, {quote(unended)}, has no line end, so the file "
                "may have been cut short. Compare it with the original; if it is whole, add a line end."
            )
            self.warnings.append(Notice("cut_short", message))

    def _commented_rows(self, block: str, line: int, columns: Sequence[int]) -> Iterator[int]:
        if not any(mark in block for mark in COMMENT_MARKS):
            return
        position = 0
        for comment in self._comment.finditer(block):
            line += block.count("\n", position, comment.start())
            position = comment.start()
            if self._looks_like_row(comment[1], columns):
                yield line

    def _rows(self, block: str, first: int) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names)
        for line, text in enumerate(block.split("\n"), first):
            if is_blank(text) or self._comment.match(text):
                continue
            cells = split(text, self._layout.separator)
            filled = trimmed(cells)
            if tuple(filled) in self._layout.header:
                continue
            if not len(filled) <= width <= len(cells):
                place = self.lines.locate(line)
                advice = self._title_advice(place, cells) or "; mend that line"
                raise InputError(
                    f"{place}: {quote(text.strip())} has {len(filled)} value(s), "
                    f"but the table has {width} column(s){advice}"
                )
            yield line, cells

    def _without_gaps(self, block: str, first: int, columns: Sequence[int], missing: list[int]) -> str:
        """The block with a blank line for each row that lacks a value. Those lines are added to `missing`."""
        lines = block.split("\n")
        for line, cells in self._rows(block, first):
            if any(is_missing(cells[i]) and cells[i] not in self.labels.get(i, ()) for i in columns):
                missing.append(line)
                lines[line - first] = ""
        return "\n".join(lines)

    def _locate(self, block: str, first: int, row: int) -> str:
        line, _ = next(islice(self._rows(block, first), row, None))
        return self.lines.locate(line)

    def _line_by_line(self, block: str, first: int, columns: Sequence[int]) -> list[Vector]:
        values = [
            self.number(self.lines.locate(line), cells, column)
            for line, cells in self._rows(block, first)
            for column in columns
        ]
        return list(np.array(values).reshape(-1, len(columns)).T.copy())

    def _at_once(self, block: str, columns: Sequence[int]) -> list[Vector] | None:
        """The columns as numbers, or None unless every line is a plain row."""
        if (text := self._uncommented(block)) is None:
            return None
        data = text.encode().replace(b"D", b"E").replace(b"d", b"e")  # Fortran's exponent
        parsed = parse_block(data, self._layout.separator, len(self.names), columns, self._layout.decimal)
        # Not Arrow's to_numpy, which spends half a second on importing pandas.
        values = [np.from_dlpack(column).astype(np.float64) for column in parsed or ()]
        return values if parsed and all(np.isfinite(column).all() for column in values) else None

    def texts_at_once(self, block: str, columns: Sequence[int]) -> list[Texts] | None:
        """The columns of a block as texts, or None unless every line is a plain row of data.

        The first of `columns` must hold labels, since it is by them that a row of data is known.
        """
        text, separator = self._uncommented(block), self._layout.separator
        if text is None or (separator == BLANKS and (";" in text or not text.isascii())):
            return None
        found = [
            (
                [cell.strip() for cell in each.dictionary.to_pylist()],
                np.from_dlpack(each.indices).astype(np.int32),
            )
            for each in parse_block(text.encode(), separator, len(self.names), columns, None) or ()
        ]
        if not found or any('"' in cell for texts, _ in found for cell in texts):
            return None
        # An empty row, or a header that comes again where files were joined, is no row of data.
        headings = {cell for line in self._layout.header for cell in line[columns[0] : columns[0] + 1]}
        return found if {"", *headings}.isdisjoint(found[0][0]) else None

    def _uncommented(self, block: str) -> str | None:
        """The block without its lines of comment, or None if a comment may begin within a line."""
        if not any(mark in block for mark in COMMENT_MARKS):
            return block
        block = self._comment.sub("", block)
        return None if "#" in block or "%" in block else block

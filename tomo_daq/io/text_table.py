"""Text tables, read in blocks.

Arrow parses each block at once. A block that it cannot take whole is read line by line, which is the
definition of the format and the source of every message.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.cells import BLANKS, COMMENT, COMMENT_MARKS, is_blank, number, split, trimmed
from tomo_daq.io.layout import find_layout
from tomo_daq.io.table import Piece, TableFormat, listing, quote
from tomo_daq.io.text import text_blocks

THREADS = 2


def _single_spaces(data: bytes) -> bytes:
    """Each run of blanks between two cells as one space, and no other blanks."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    space = codes == ord(" ")
    spare = space[:-1] & (space[1:] | (codes[1:] == ord("\n")))
    if spare.any():
        codes = codes[np.append(~spare, True)]
    spare = (codes[1:] == ord(" ")) & (codes[:-1] == ord("\n"))
    if spare.any():
        codes = codes[np.append(True, ~spare)]
    return codes.tobytes().lstrip(b" ")


class TextTable:
    def __init__(self, path: Path, form: TableFormat, knows: Callable[[str], bool]) -> None:
        self._layout = layout = find_layout(path, form, knows)
        self._stated = form.decimal is not None
        self.path = path
        self.labels: dict[int, dict[str, int]] = {}
        """For a column, the words that may stand in place of numbers."""
        self.names = layout.names
        self.place = f"{path}, line {layout.header_line}"
        self.titles = layout.titles
        self.notes = [f"title {listing(list(self.titles.values()))} skipped"] if self.titles else []

    def rows(self) -> Iterator[tuple[str, list[str]]]:
        """The place and the cells of every row."""
        for block, first, _ in self._blocks():
            for line, cells in self._rows(block, first):
                yield f"{self.path}, line {line}", cells

    def number(self, place: str, cells: Sequence[str], column: int) -> float:
        cell = cells[column]
        try:
            return number(cell, self._layout.decimal, self._stated)
        except ValueError as error:
            if cell in self.labels.get(column, ()):
                return self.labels[column][cell]
            name = quote(self.names[column]) if self.names[column] else column + 1
            fault = f"{quote(cell)} in column {name} {error}" if cell else f"column {name} is empty"
            if self.labels.get(column):
                fault += f" or one of {listing(list(self.labels[column]))}"
            raise InputError(f"{place}: {fault}{self._advice(place)}") from None

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        def parse(block: str, first: int, fraction: float) -> Piece:
            values = self._at_once(block, columns) or self._line_by_line(block, first, columns)
            return Piece(values, fraction, partial(self._locate, block, first))

        # Arrow gives up the interpreter lock, so the next blocks are read and parsed meanwhile.
        with ThreadPoolExecutor(THREADS) as pool:
            jobs = (pool.submit(parse, *block) for block in self._blocks())
            ahead = deque(islice(jobs, THREADS))
            while ahead:
                ahead.extend(islice(jobs, 1))
                piece = ahead.popleft().result()
                if len(piece.columns[0]):
                    yield piece

    def _advice(self, place: str) -> str:
        if place == self.place:
            return f"; if that line is a title, give --skip-lines {self._layout.header_line}"
        return ""

    def _blocks(self) -> Iterator[tuple[str, int, float]]:
        for block, first, fraction in text_blocks(self.path):
            above = max(self._layout.first_line - first, 0)
            parts = block.split("\n", above)
            if len(parts) > above and parts[-1]:
                yield parts[-1], first + above, fraction

    def _rows(self, block: str, first: int) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names)
        for line, text in enumerate(block.split("\n"), first):
            if is_blank(text) or COMMENT.match(text):
                continue
            cells = split(text, self._layout.separator)
            filled = trimmed(cells)
            if tuple(filled) in self._layout.header:
                continue
            if not len(filled) <= width <= len(cells):
                place = f"{self.path}, line {line}"
                advice = self._advice(place) or "; mend that line, or start it with # to leave it out"
                raise InputError(
                    f"{place}: {quote(text.strip())} has {len(filled)} value(s), "
                    f"but the table has {width} column(s){advice}"
                )
            yield line, cells

    def _locate(self, block: str, first: int, row: int) -> str:
        line, _ = next(islice(self._rows(block, first), row, None))
        return f"{self.path}, line {line}"

    def _line_by_line(self, block: str, first: int, columns: Sequence[int]) -> list[Vector]:
        values = [
            self.number(f"{self.path}, line {line}", cells, column)
            for line, cells in self._rows(block, first)
            for column in columns
        ]
        return list(np.array(values).reshape(-1, len(columns)).T.copy())

    def _at_once(self, block: str, columns: Sequence[int]) -> list[Vector] | None:
        """The columns, or None unless every line is a plain row."""
        import pyarrow
        from pyarrow import csv

        separator, width = self._layout.separator, len(self.names)
        if any(mark in block for mark in COMMENT_MARKS):
            block = COMMENT.sub("", block)
            if "#" in block or "%" in block:
                return None
        data = block.encode().replace(b"D", b"E").replace(b"d", b"e")
        if separator == BLANKS:
            data = _single_spaces(data + b"\n")
        elif (
            data[:4096].lstrip(b"\n").partition(b"\n")[0].count(separator.encode()) == width
            and b'"' not in data
        ):
            data = (data + b"\n").replace(f"{separator}\n".encode(), b"\n")
        names = [str(column) for column in range(width)]
        wanted = [names[column] for column in columns]
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=separator, quote_char='"' if b'"' in data else False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pyarrow.float64()),
                    include_columns=wanted,
                    null_values=[],
                    decimal_point=self._layout.decimal,
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        # An unclosed quote in a column of remarks would swallow the rows below it.
        if b'"' in data and table.num_rows != len(re.findall(rb"[^\n]+", data)):
            return None
        # Not Arrow's to_numpy, which spends half a second on importing pandas.
        values = [np.from_dlpack(column.combine_chunks()).astype(np.float64) for column in table.columns]
        return values if all(np.isfinite(column).all() for column in values) else None

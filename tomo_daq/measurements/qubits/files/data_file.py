"""One file of qubit data. Each way of looking at it is worked out once, when a reader first asks for it."""

import json
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar, cast

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import TableFormat, quote
from tomo_daq.io.tables.cells import COMMENT, is_blank
from tomo_daq.io.tables.column_names import Roles
from tomo_daq.io.tables.open import open_table, read_arrays
from tomo_daq.io.tables.text_table import Row, TextTable
from tomo_daq.io.text import read_text, text_blocks
from tomo_daq.measurements.qubits.files.entries import is_projector, is_setting

T = TypeVar("T")

NAMES = {
    "setting": r"(measurement |pauli )?(settings?|bas[ie]s)|paulis?|measurements?"
    r"|projectors?|projections?|polari[sz]ations?",
    "outcome": r"outcomes?|bit ?strings?|bits|results?",
    "counts": r"(coincidence )?counts?|coincidences?|cc|n",
}
"""The usual names of the columns."""
ROLES = Roles(**NAMES)

SAMPLE_ROWS = 100
"""A layout is recognised from this many rows."""


@dataclass(eq=False)
class QubitFile:
    """A file, with the options that say how to read it and with what its reader has to say of it."""

    path: Path
    form: TableFormat
    rates: bool = False
    alone: bool = True
    """False if it is read together with other files."""
    partner: "QubitFile | None" = None
    """For a file of bits, the one with the bases of the same shots."""
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    _views: dict[str, Any] = field(default_factory=dict)

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code, f"{self.path}: {message}"))

    @cached_property
    def head(self) -> str:
        """The start of a text file, with its comments. It is empty for any other file."""
        with suppress(InputError):
            if self.path.is_file():
                return next((block for block, _, _ in text_blocks(self.path)), "")
        return ""

    @cached_property
    def first_lines(self) -> list[str]:
        """The first lines of a text file that are neither skipped, blank nor comments."""
        lines = self.head.split("\n", self.form.skip_lines + 20 * SAMPLE_ROWS)[self.form.skip_lines : -1]
        lines = lines or self.head.split("\n")[self.form.skip_lines :]
        return [line for line in lines if not is_blank(line) and not COMMENT.match(line)][:SAMPLE_ROWS]

    @cached_property
    def is_json(self) -> bool:
        return re.match(r"\s*(\{|\[\s*\{)", COMMENT.sub("", self.head)) is not None

    @property
    def document(self) -> Any:
        """The contents of a JSON file, with every number as a float. None for any other file."""
        return self._once("document", self._parse_json) if self.is_json else None

    @property
    def arrays(self) -> dict[str, Array] | None:
        """The arrays of a binary file. None for a text file."""
        return self._once("arrays", lambda: read_arrays(self.path, self.form.dataset))

    @property
    def table(self) -> TextTable:
        """The file as a table whose cells are text, in whatever format it is stored."""
        return self._once("table", self._open_table)

    @property
    def has_text_cells(self) -> bool:
        """Whether the file can be opened as `table`."""
        with suppress(InputError):
            return self.table is not None
        return False

    @property
    def first_rows(self) -> list[Row]:
        """The first rows of `table`, of which there is at least one."""
        rows = self._once("rows", lambda: list(islice(self.table.rows(), SAMPLE_ROWS)))
        if not rows:
            raise InputError(f"{self.path}: there are no rows of data in this file")
        return rows

    @property
    def header_rows(self) -> int:
        """1 if the first row of `table` is really its header, as happens with one like ",00,01"; else 0."""
        rows = self.first_rows
        is_header = len(rows) > 1 and not is_setting(rows[0][1][0]) and not is_projector(rows[0][1][0])
        return int(is_header and not any(self.table.names))

    @property
    def header(self) -> Sequence[str]:
        """The names of the columns of a table with one setting a row."""
        return self.first_rows[0][1] if self.header_rows else self.table.names

    def _once(self, name: str, work: Callable[[], T]) -> T:
        """Like a cached property, but a refusal is remembered too."""
        if name not in self._views:
            try:
                self._views[name] = work()
            except InputError as error:
                self._views[name] = error
        if isinstance(self._views[name], InputError):
            raise self._views[name]
        return cast(T, self._views[name])

    def _open_table(self) -> TextTable:
        table = open_table(self.path, self.form, ROLES.knows)
        if not isinstance(table, TextTable):
            raise InputError(f"{self.path}: this file holds only numbers, and no labels of settings")
        return table

    def _parse_json(self) -> Any:
        def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
            mapping: dict[str, Any] = {}
            for key, value in pairs:
                if key in mapping:
                    raise InputError(f"{self.path}: {quote(key)} appears twice in one dictionary")
                mapping[key] = value
            return mapping

        text = COMMENT.sub("", read_text(self.path))
        # A dictionary that Python printed differs from JSON only in its quotes.
        text = text if '"' in text else text.replace("'", '"')
        try:
            return json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
        except json.JSONDecodeError as error:
            raise InputError(f"{self.path}, line {error.lineno}: not valid JSON: {error.msg}") from None
        except RecursionError:
            raise InputError(f"{self.path}: nested too deeply to be a dictionary of counts") from None

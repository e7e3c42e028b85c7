"""A file whose format is being looked for."""

import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import decoding
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.io.text import reading, text_blocks, unpacked

HEAD_BYTES = 520
TOP_LINES = 100


@dataclass
class Candidate:
    """A file, with what the caller knows of it. Each part of it is read only when a reader asks."""

    path: Path
    form: TableFormat
    knows: Callable[[str], bool]
    """Says whether a name is that of a column which the caller can use."""

    @cached_property
    def head(self) -> bytes:
        """The first bytes, unpacked if the file is compressed with gzip."""
        with reading(self.path):
            if self.path.exists() and not self.path.is_file():
                raise InputError(
                    f"{self.path}: not a regular file; tables are read more than once, so save it first"
                )
        with unpacked(self.path) as (stream, _):
            return stream.read(HEAD_BYTES)

    @cached_property
    def members(self) -> list[str]:
        """The names in a zip archive, and none for another file."""
        if not self.head.startswith(b"PK\x03\x04"):
            return []
        with (
            decoding(self.path, "a .npz file, workbook or zip archive"),
            zipfile.ZipFile(self.path) as archive,
        ):
            return archive.namelist()

    @cached_property
    def start(self) -> str:
        """The first two million characters or so of a text file, in whole lines."""
        return next(text_blocks(self.path), ("",))[0]

    @cached_property
    def top(self) -> list[tuple[int, str]]:
        """The first lines that `skip_lines` leaves, each with its number."""
        skip = self.form.skip_lines
        lines = self.start.split("\n", min(skip, len(self.start)) + TOP_LINES)
        return list(enumerate(lines[skip : skip + TOP_LINES], skip + 1))

    def is_column_name(self, cell: str) -> bool:
        """Whether the caller knows this name, or the option `columns` mentions it."""
        stated = map(str.strip, re.findall(r"=([^,]+)", self.form.columns or ""))
        return self.knows(cell) or (cell in stated and not cell.isdigit())

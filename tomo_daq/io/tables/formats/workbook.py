"""Excel workbooks (.xlsx and .xlsm), read with openpyxl. One sheet becomes the lines of a text table.

A formula counts as the value that the spreadsheet program last stored for it. Nothing is calculated here.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import repeat
from pathlib import Path
from typing import Any

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import decoding
from tomo_daq.io.tables.base import MAX_COLUMNS, listing, quote
from tomo_daq.io.tables.cells import is_number, trimmed
from tomo_daq.io.tables.formats.candidate import TOP_LINES, Candidate
from tomo_daq.io.tables.lines import TableLines, in_blocks, tabbed

MAX_UNPACKED_BYTES = 2**27
MAX_CELLS = 2**22
"""In all sheets, with the empty cells and rows among the full ones."""


@dataclass
class _Sheet:
    rows: list[list[str]] = field(default_factory=list)
    numbers: int = 0
    summaries: list[int] = field(default_factory=list)
    """The rows that were left out, since they only sum or average the rows above them."""
    uncalculated: str = ""
    """The first cell with a formula but no value."""


def read(file: Candidate) -> TableLines:
    """The sheet that `dataset` names, or else the only one with a table."""
    path = file.path
    with decoding(path, "an Excel workbook"):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if max(size, path.stat().st_size) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: the workbook is over {MAX_UNPACKED_BYTES // 2**20} MB once unpacked; save it as CSV"
            )
        sheets = _sheets(path, path.read_bytes())
    name = _choose(file, sheets)
    sheet = sheets[name]
    if sheet.uncalculated:
        raise InputError(
            f"{path}, sheet {quote(name)}, cell {sheet.uncalculated}: this formula was never calculated; "
            "open the workbook in a spreadsheet program, recalculate it and save it"
        )
    notes = []
    if others := [other for other in sheets if other != name and sheets[other].numbers]:
        left_out = sum(sheets[other].numbers for other in others)
        notes.append(f"sheet {quote(name)} is read, and not the {left_out:,} number(s) in {listing(others)}")
    if sheet.summaries:
        rows = ", ".join(map(str, sheet.summaries[:10]))
        notes.append(f"{len(sheet.summaries)} row(s) of totals or averages left out: row {rows}")
    # The table may start in any column.
    left = min(next(i for i, cell in enumerate(row) if cell) for row in sheet.rows if row)
    width = max(map(len, sheet.rows))
    if width - left > MAX_COLUMNS or (width - left) * len(sheet.rows) > 4 * MAX_CELLS:
        raise InputError(f"{path}, sheet {quote(name)}: {width - left:,} columns are too many for a table")
    lines = [tabbed(row[left:]) + "\t" * (width - len(row)) if row else "" for row in sheet.rows]
    return TableLines(
        path, in_blocks(lines), "an Excel workbook", f"sheet {quote(name)}, row", "\t", notes=notes
    )


def _choose(file: Candidate, sheets: dict[str, _Sheet]) -> str:
    wanted = file.form.dataset
    filled = [name for name, sheet in sheets.items() if sheet.numbers or sheet.uncalculated]
    if not filled:
        raise InputError(f"{file.path}: no sheet of this workbook has a cell with a number")
    if wanted is not None:
        if wanted not in filled:
            raise InputError(f"{file.path}: no sheet {quote(wanted)} has numbers; {listing(filled)} have")
        return wanted
    headed = [
        name
        for name in filled
        if any(sum(map(file.is_column_name, row)) >= 2 for row in sheets[name].rows[:TOP_LINES])
    ]
    # A smaller sheet with no header holds settings or remarks. One as large may be more of the data.
    if len(headed) == 1 and all(
        2 * sheets[name].numbers < sheets[headed[0]].numbers for name in {*filled} - {*headed}
    ):
        return headed[0]
    if len(filled) > 1:
        raise InputError(
            f"{file.path}: only one sheet can be read. If the sheets are parts of one measurement, save each "
            f"as a file; if each is a whole measurement, choose from {listing(filled)} with `dataset`"
        )
    return filled[0]


@lru_cache(maxsize=1)
def _sheets(path: Path, content: bytes) -> dict[str, _Sheet]:
    """Every sheet, by name. The last workbook is kept, since a file is opened several times."""
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        # Programs that cannot calculate store 0 for each formula, and ask for this.
        zeros_are_stand_ins = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    sheets, cells = {}, 0
    with (
        closing(
            load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        ) as values,
        closing(load_workbook(io.BytesIO(content), read_only=True, keep_links=False)) as formulas,
    ):
        for source in values.worksheets:
            sheet = sheets[source.title] = _Sheet()
            written = _rows(formulas[source.title]) if has_formulas else repeat(())
            for row, as_written in zip(_rows(source), written, strict=False):
                if (cells := cells + max(len(row), 1)) > MAX_CELLS:
                    raise InputError(f"{path}: this workbook has over {MAX_CELLS:,} cells; save it as CSV")
                _add_row(sheet, row, as_written, zeros_are_stand_ins)
    return sheets


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs state too small a size, and the rest would be lost.
    return sheet.iter_rows()


def _add_row(sheet: _Sheet, row: Any, as_written: Any, zeros_are_stand_ins: bool) -> None:
    cells, has_summary = [_text(cell.value) for cell in row], False
    for index, cell in enumerate(as_written):
        if cell.data_type != "f":
            continue
        value = row[index].value
        if (value is None and row[index].data_type != "str") or (value == 0 and zeros_are_stand_ins):
            sheet.uncalculated = sheet.uncalculated or cell.coordinate
        elif re.search(
            rf"(?<![!\w$])\$?{cell.column_letter}\$?\d+:\$?{cell.column_letter}\$?\d", str(cell.value)
        ):
            # It sums up its own column, so it must not pass for one more value.
            cells[index], has_summary = cell.value, True
    numbers = sum(map(is_number, cells))
    if has_summary and not numbers:
        sheet.summaries.append(len(sheet.rows) + 1)
        cells = []
    sheet.numbers += numbers
    sheet.rows.append(trimmed(cells))


def _text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    text = repr(value).removesuffix(".0")
    # With a further zero, 1.234 cannot be taken for a number in thousands.
    return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text

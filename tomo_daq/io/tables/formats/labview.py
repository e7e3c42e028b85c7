"""LabVIEW measurement files (.lvm): a header, then segments that may each have a header of their own.

Checked against files that LabVIEW wrote with no, one and several time columns, with comments and with
empty channels. Repeated segment headers were checked against made-up files only.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import Block, TableLines
from tomo_daq.io.text import text_blocks

_SIGNATURE = re.compile(r"LabVIEW Measurement([\t,;]|$)")
_TIME = "X_Value"
_SEGMENT_STARTS = ("LabVIEW Measurement", "Channels", "Notes", "Test_", "UUT_")


@dataclass(frozen=True)
class _Header:
    line: int
    """The line of the channels' names, which is the header's last."""
    separator: str
    fields: dict[str, list[str]]
    """Each line's cells, under its first. A channel's value stands in that channel's column."""

    def of(self, key: str, column: int) -> str:
        cells = self.fields.get(key, [])
        return cells[column].strip() if column < len(cells) else ""

    def channels(self) -> list[int]:
        """The columns that hold samples."""
        names = [name.strip() for name in self.fields[_TIME]]
        while names[-1] == "":
            names.pop()
        end = len(names) - (names[-1] == "Comment")
        return [i for i in range(1, end) if names[i] != _TIME and self.of("Samples", i) != "0"]

    def name(self, column: int) -> str:
        if column == 0:
            return self.of("X_Dimension", 1).lower() or "time"
        name, unit = self.fields[_TIME][column].strip(), self.of("Y_Unit_Label", column)
        return f"{name} ({unit})" if unit and f"({unit})" not in name else name


def recognises(file: Candidate) -> bool:
    """Whether the text starts as a LabVIEW measurement file."""
    return bool(file.top and _SIGNATURE.match(file.top[0][1]))


def read(file: Candidate) -> TableLines:
    """The time and the channels, with their units."""
    header = _first_header(file)
    channels = header.channels()
    if not channels:
        raise InputError(f"{file.path}, line {header.line}: this LabVIEW file has no channel with samples")
    if len({header.of("Delta_X", column) for column in channels}) > 1:
        raise InputError(
            f"{file.path}: the channels of this LabVIEW file were sampled at different rates, so a row is "
            "not one shot; save the channels that belong together in a file of their own"
        )
    columns = channels if header.of("X_Columns", 1) == "No" else [0, *channels]
    decimal = header.of("Decimal_Separator", 1)
    return TableLines(
        file.path,
        partial(_blocks, file.path, header, columns),
        "a LabVIEW measurement file",
        separator="\t",
        decimal=decimal if decimal in (".", ",") else None,
        names=tuple(map(header.name, columns)),
        notes=[f"a LabVIEW file, with {header.line} lines above its rows"],
    )


def _first_header(file: Candidate) -> _Header:
    first, signature = file.top[0]
    named = re.search(r"^Separator([\t,;])", file.start, re.MULTILINE)
    separator = named[1] if named else signature[19:20] or "\t"
    fields = {}
    for line, text in enumerate(file.start.split("\n")[first:], first + 1):
        cells = text.split(separator)
        fields[cells[0]] = cells
        if cells[0] == _TIME:
            return _Header(line, separator, fields)
    raise InputError(f"{file.path}: this LabVIEW file has no data: no line starts with {_TIME}")


def _blocks(path: Path, header: _Header, columns: list[int]) -> Iterator[Block]:
    """The cells of `columns`. Headers become blank lines, so that every line keeps its number."""
    opened, until = 1, ""
    width = len(header.fields[_TIME])
    for block, first, fraction in text_blocks(path):
        rows = []
        for line, text in enumerate(block.split("\n"), first):
            cells = text.split(header.separator)
            key = cells[0]
            if line <= header.line:
                rows.append("")
                continue
            if not until and key.startswith((*_SEGMENT_STARTS, "***Start_Special")):
                opened, until = line, "***End_Special***" if key.startswith("*") else "***End_of_Header***"
            if key in (_TIME, "Y_Unit_Label") and cells != header.fields.get(key):
                raise InputError(
                    f"{path}, line {line}: this segment has other channels or units than the first; "
                    "save each kind of segment in a file of its own"
                )
            if until or key == _TIME:
                rows.append("")
                until = "" if key == until else until
            elif any(cells[width:]):
                raise InputError(f"{path}, line {line}: there are {len(cells)} values under {width} names")
            else:
                cells += [""] * (width - len(cells))
                rows.append("\t".join([cells[column] for column in columns]) if text else "")
        yield "\n".join(rows), first, fraction
    if until:
        raise InputError(
            f"{path}, line {opened}: this header has no {until}; the file is cut short or damaged"
        )

"""A list as Mathematica writes it: {{phase, x}, {phase, x}, ...}. Nothing is evaluated."""

import re

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import quote
from tomo_daq.io.tables.formats.candidate import Candidate
from tomo_daq.io.tables.lines import TableLines, in_blocks, tabbed
from tomo_daq.io.text import read_text

_OPENING = re.compile(r"(?:\s*+\(\*.{0,2000}?\*\))*+\s*+(?:[A-Za-z$][\w$]*+\s*+=\s*+)?\{\s*+", re.DOTALL)
_ROW = re.compile(r"\{([^{}]*+)\}\s*+(?:,\s*+|(?=\}))")
_END = re.compile(r"\}[\s;]*+(?:\(\*.*?\*\)\s*+)*+\Z")
_CELL = re.compile(r'\s*+("[^"]*+"|[^,]*+)\s*+,')
_PRECISION = re.compile(r"(?<=[\d.])`{1,2}[\d.]*+")
"""As in 0.25`15.95, where the number is 0.25."""


def recognises(file: Candidate) -> bool:
    """Whether the text starts with a list of lists, or with a list of numbers that has several lines."""
    opening = _OPENING.match(file.start)
    if opening is None:
        return False
    rest = file.start[opening.end() :]
    first_line = rest.partition("\n")[0]
    is_flat = re.match(r"[-+.\d]", rest) and (
        "}" not in first_line or not file.start.lstrip().startswith("{")
    )
    return bool(re.match(r'\{\s*[-+."\w]', rest) or is_flat)


def read(file: Candidate) -> TableLines:
    """A row for each inner list. A list of numbers is one column."""
    # Mathematica breaks a long number with a backslash.
    text = _PRECISION.sub("", read_text(file.path).replace("\\\n", ""))
    opening = _OPENING.match(text)
    position = opening.end() if opening else 0
    rows = []
    if text.startswith("{", position):
        while row := _ROW.match(text, position):
            rows.append(_cells(row[1]))
            position = row.end()
    elif (end := text.find("}", position)) > 0:
        rows, position = [[cell] for cell in _cells(text[position:end])], end
    if not _END.match(text, position):
        raise InputError(
            f"{file.path}, row {len(rows) + 1}: this Mathematica list is cut short, is nested too deeply or "
            f"is followed by another, at {quote(text[position : position + 50])}; save one list of rows"
        )
    for index, cells in enumerate(rows, 1):
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{file.path}, row {index}: {len(cells)} value(s), but the first row has {len(rows[0])}"
            )
    # A pair of long lists is {phases, quadratures}, as Transpose makes it.
    turned = len(rows) <= 2 and len(rows[0]) > 8
    lines = list(map(tabbed, zip(*rows, strict=True) if turned else rows))
    note = "a Mathematica list" + (", with each inner list read as a column" if turned else "")
    return TableLines(
        file.path,
        in_blocks(lines),
        "a Mathematica list",
        "entry" if turned else "row",
        "\t",
        ".",
        notes=[note],
    )


def _cells(text: str) -> list[str]:
    cells = _CELL.findall(f"{text},") if '"' in text else text.split(",")
    return [cell.strip().strip('"') for cell in cells]

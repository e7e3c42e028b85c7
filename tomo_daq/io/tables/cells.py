"""Lines to cells, and cells to numbers, however they are spelled."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

BLANKS = " "
"""As a separator, any run of spaces and tabs."""

COMMENT_MARKS = "#%!/`"

# A spreadsheet writes #N/A, #DIV/0! or ### for a value that failed. Such a row is data, not a comment.
_FAILED = r"#(?:N/[ADV]|NV\b|[¡¿]?[^\W\d_][\w/]{1,15}[!?](?!\S*[a-z])|#+[,;\t] ?[-+.\d])"
_REMARK = re.compile(r"[ \t][#%] [^\"]*$")

_MISSING = re.compile(r"|[+-]?nan|n/?a|null|none|--|indeterminate|missing\[.*|#.*", re.IGNORECASE)

_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013", "-") | {"\u2019": "'"})
_NUMBER = re.compile(
    r"(?P<sign>[+-]?)"
    r"(?P<whole>[1-9]\d{0,2}(?P<group>[ ',.])\d{3}(?:(?P=group)\d{3})*(?!\d)|\d*+)"
    r"(?:(?P<mark>\.|,(?=\d))(?P<fraction>\d*+))?"
    # Fortran leaves the letter out of an exponent of three digits.
    r"(?P<exponent>(?:[eEdDqQ]|\*\^)[+-]?\d++|(?(fraction)(?<=\d{4})[+-]\d{3}))?",
    re.ASCII,
)


def comment_pattern(words: Iterable[str] = ()) -> re.Pattern[str]:
    """Matches a line of comment. A line whose first cell is one of `words`, such as "#1", is not one."""
    marked = [word for word in words if word.startswith(tuple(COMMENT_MARKS))]
    data = "|".join([_FAILED, *(rf'{re.escape(word)}(?:[\s",;|]|$)' for word in marked)])
    return re.compile(rf"^[ \t]*+\"?(?!{data})(?:[#%!]|//|```)[#%!]*+(.*)", re.MULTILINE)


COMMENT = comment_pattern()


def split(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes, padding or a closing remark."""
    if "#" in line or "%" in line:
        line = _REMARK.sub("", line)
    if separator == BLANKS:
        line = " ".join(line.split()).removesuffix(";")
    try:
        quoted = '"' in line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if quoted else None
    except csv.Error:
        cells = None
    return [cell.strip() for cell in cells or line.split(separator)]


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_blank(line: str) -> bool:
    return not line.strip().strip(' \t,;|"')


def _normal(cell: str) -> str:
    # NFKC would also turn 10² into 102.
    wide = (unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell)
    return cell if cell.isascii() else "".join(wide).translate(_SIGNS)


def _parts(cell: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(_normal(cell))
    if not match or not (match["whole"] or match["fraction"]):
        return None
    return None if match["group"] and match["group"] == match["mark"] else match


def is_number(cell: str) -> bool:
    return _parts(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or is some program's mark for a value that it does not have."""
    return _MISSING.fullmatch(cell) is not None


def decimal_mark(cell: str) -> str | None:
    """The decimal mark that this cell proves, if any."""
    match = _parts(cell)
    return match["mark"] if match else None


def number(cell: str, decimal: str = ".", stated: bool = False) -> float:
    """The finite value of a cell, or a `ValueError` that completes the sentence "<cell> ...".

    `decimal` is the file's decimal mark. Only if the user `stated` it is 1,234 taken for a thousand.
    """
    # "1," is a number only where the comma is known to be no separator.
    match = _parts(cell) or (_parts(re.sub(r"(?<=\d),(?!\d)", ",0", cell)) if decimal == "," else None)
    if match is None:
        raise ValueError("is not a number")
    whole, group, fraction = match["whole"], match["group"], match["fraction"]
    if group in (".", ",") and fraction is None and whole.count(group) == 1:
        if group == decimal or match["exponent"]:
            whole, fraction = whole.split(group)
        elif not stated:
            raise ValueError(
                "may have a decimal mark or a thousands separator; "
                'give `decimal="point"` or `decimal="comma"`'
            )
    exponent = (match["exponent"] or "0").lstrip("eEdDqQ*^")
    value = float(f"{match['sign']}0{whole.replace(group or ' ', '')}.{fraction or ''}e{exponent}")
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value

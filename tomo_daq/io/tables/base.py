"""What every kind of data file looks like once it is open."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector

MAX_COLUMNS = 4096
SKIP_MISSING_ADVICE = "to leave out such rows and count them, give `skip_missing=True`"


@dataclass(frozen=True)
class TableFormat:
    """What a data file does not say about itself. Pass it to a reader as `form`.

    Each field is also a command-line option of the same name.

    Args:
        columns: What the columns hold: in order, as "quadrature,-,phase" with - for one that is not needed,
            or by name, as "phase=LO,quadrature=ch1". By default the header decides.
        decimal: The decimal mark, "point" or "comma". The other mark then separates thousands. By default
            the numbers decide.
        skip_lines: The number of lines to pass over at the top of a text file.
        dataset: The array or group to read from a file that holds several, a sheet of a workbook, or a run
            id in a QCoDeS database.
        skip_missing: Leave out each row in which a needed value is NaN, empty or a spreadsheet's error, and
            count those rows in a warning. By default such a row is refused.

    Raises:
        InputError: If `decimal` is another word, or `skip_lines` is negative.

    Example:
        `read_homodyne("scan.txt", form=TableFormat(columns="quadrature,phase", skip_lines=3))`
    """

    columns: str | None = None
    decimal: Literal["point", "comma"] | None = None
    skip_lines: int = 0
    dataset: str | None = None
    skip_missing: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"`decimal` is point or comma, not {self.decimal!r}")
        if self.skip_lines < 0:
            raise InputError(f"`skip_lines` cannot be negative, but is {self.skip_lines}")


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of some columns. Every value is finite."""

    columns: list[Vector]
    fraction: float
    """How much of the file has been read."""
    locate: Callable[[int], str]
    """The file and line of a row, for messages."""

    def only(self, rows: NDArray[np.intp]) -> "Piece":
        """These rows of the piece. Each keeps its place in the file."""
        columns = [column[rows] for column in self.columns]
        return Piece(columns, self.fraction, lambda row: self.locate(int(rows[row])))

    def require(self, name: str, values: Vector, good: NDArray[np.bool_], rule: str) -> None:
        """Refuse the first of `values` that is not `good`."""
        if not good.all():
            row = int(np.argmin(good))
            raise InputError(f"{self.locate(row)}: {name} is {values[row]:.10g}; {rule}")


class Table(Protocol):
    """An open data file, seen as named columns of numbers."""

    @property
    def path(self) -> Path: ...

    @property
    def names(self) -> Sequence[str]:
        """The columns' names, with any unit in brackets. They are all empty in a table with no header."""

    @property
    def place(self) -> str:
        """The file, with the line of its header or first row, for messages."""

    @property
    def notes(self) -> Sequence[str]:
        """What was passed over in opening it."""

    @property
    def warnings(self) -> Sequence[Notice]:
        """Signs that data have been lost. They are known only once all rows have been read."""

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        """All rows of these columns. It may be called again."""


def missing_rows_warning(path: Path, count: int, first: str) -> Notice:
    """The warning that `skip_missing` left out `count` rows, of which the `first` is at this place."""
    message = (
        f"{path}: {count:,} row(s) with a missing value were left out; the first is "
        f"{first.rpartition(f'{path}, ')[2]}. The result is biased if values are missing because of their "
        "size, as when a detector overloads."
    )
    return Notice("skipped_rows", message)


def add_warnings(known: dict[str, Notice], notices: Iterable[Notice]) -> None:
    """Add to warnings that are kept by code. Messages of one code are joined, and none is said twice."""
    for notice in notices:
        earlier = known.setdefault(notice.code, notice).message
        if notice.message not in earlier:
            known[notice.code] = Notice(notice.code, f"{earlier} {notice.message}")


def one_for_each_code(notices: Iterable[Notice]) -> list[Notice]:
    """The warnings, with the messages of each code joined."""
    known: dict[str, Notice] = {}
    add_warnings(known, notices)
    return list(known.values())


def quote(text: str) -> str:
    """A user's text, cut short, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listing(names: Sequence[str]) -> str:
    """The first ten names, quoted, for a message."""
    return ", ".join(map(quote, names[:10])) + (", ..." if len(names) > 10 else "")

"""How long each row of a table of qubit counts was counted for."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.io.tables.cells import is_number
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.text_table import Row, TextTable

_KINDS = r"count(ing)?|int(eg(ration)?)?|acq(uisition)?|meas(urement)?|exp(osure)?|dwell|gate|live|collection"
_DURATION = rf"(\w+ )?(duration|exposure)|dwell|integration|(d|δ|delta )t|({_KINDS}) ?(time|t)|t ?({_KINDS})"
_DURATION_OR_CLOCK = r"t|(\w+ )?time|seconds|secs?"
TIME_NAMES = f"{_DURATION}|{_DURATION_OR_CLOCK}"
"""A pattern for the names of a column that may hold counting times."""

_FEWEST_CLOCK_ROWS = 4
"""Fewer counting times than this may well rise from row to row by chance."""

_CLOCK_RANGE = 3
"""Times that all differ, and by more than this factor, may be a clock's readings in another order."""


def _is_clock(table: TextTable, rows: Sequence[Row], column: int) -> bool:
    """Whether a column with a name such as `time` says when each row was taken, and not for how long."""
    if re.fullmatch(_DURATION, name_and_unit(table.names[column])[0]):
        return False
    if all(re.search(r"\d[:/-]\d", cells[column]) and not is_number(cells[column]) for _, cells in rows):
        return True
    times = np.array([table.number(*row, column) for row in rows])
    steps = np.diff(times)
    if (steps > 0).all() and len(rows) >= _FEWEST_CLOCK_ROWS:
        return True
    scattered = len(set(times)) == len(times) and times.max() > _CLOCK_RANGE * times.min()
    if (steps < 0).any() and not scattered:
        return False
    raise InputError(
        f"{table.place}: {quote(table.names[column])} may say how long each row was counted for, or "
        "when; call the column duration if it is the counting time, or timestamp if it is a clock"
    )


def _differs(rows: Sequence[Row], column: int, labels: tuple[int, int] | None) -> bool:
    """Whether the column differs between projectors, or between the outcomes of one setting."""
    if labels is None:
        return len({cells[column] for _, cells in rows}) > 1
    times: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for _, cells in rows:
        times[cells[labels[0]]][cells[labels[1]]].add(cells[column])
    return any(len(set(map(frozenset, outcomes.values()))) > 1 for outcomes in times.values())


def find_time_column(
    table: TextTable,
    rows: Sequence[Row],
    used: Collection[int],
    labels: tuple[int, int] | None,
    warn: Callable[[Notice], None],
) -> int | None:
    """The column of counting times, found by its name; None if there is none that affects the result.

    Args:
        table: The open table.
        rows: Its rows.
        used: The columns that hold something else.
        labels: The columns of the setting and the outcome, or None in a table of projectors.
        warn: Is told of a column that is left out as a clock.

    Raises:
        InputError: If several columns could be it, or it cannot be told from a clock.
    """
    found = []
    for column, name in enumerate(table.names):
        if column in used or not re.fullmatch(TIME_NAMES, name_and_unit(name)[0]):
            continue
        if not _differs(rows, column, labels):
            continue
        if not _is_clock(table, rows, column):
            found.append(column)
            continue
        message = (
            f"{table.path}: {quote(name)} looks like a clock, so it is not used. Call the column duration "
            "if it says how long each row was counted for, or timestamp if it is a clock."
        )
        warn(Notice("unused_data", message))
    if len(found) > 1:
        raise InputError(
            f"{table.place}: {listing([table.names[column] for column in found])} could each be the "
            'counting time; name it with `columns="setting=NAME,counts=NAME,time=NAME"`'
        )
    return found[0] if found else None


def counting_times(table: TextTable, rows: Sequence[Row], column: int) -> Vector:
    """Each row's counting time, as a fraction of the longest. Raises `InputError` unless all are positive."""
    times = np.array([table.number(*row, column) for row in rows])
    for (place, _), time in zip(rows, times, strict=True):
        if time <= 0:
            raise InputError(f"{place}: the counting time is {time:g}, but must be above zero")
    return np.asarray(times / times.max())

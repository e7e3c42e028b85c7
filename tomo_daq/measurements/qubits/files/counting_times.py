"""How long each row of a table of qubit counts was counted for, and the counts that rates stand for."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.io.tables.cells import is_number
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.text_table import TextTable
from tomo_daq.measurements.qubits.files.cell_blocks import cell_blocks
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import Entries

_KINDS = r"count(ing)?|int(eg(ration)?)?|acq(uisition)?|meas(urement)?|exp(osure)?|dwell|gate|live|collection"
_DURATION = rf"(\w+ )?(duration|exposure)|dwell|integration|(d|δ|delta )t|({_KINDS}) ?(time|t)|t ?({_KINDS})"
_DURATION_OR_CLOCK = r"t|(\w+ )?time|seconds|secs?"
TIME_NAMES = f"{_DURATION}|{_DURATION_OR_CLOCK}"
"""A pattern for the names of a column that may hold counting times."""

_SECONDS = {
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **{"ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9, "min": 60.0, "minutes": 60.0, "h": 3600.0},
}
_HERTZ = {
    **dict.fromkeys(("hz", "cps", "1/s", "/s", "s", "s^-1", "s-1", "counts/s", "sec"), 1.0),
    **{"khz": 1e3, "kcps": 1e3, "mhz": 1e6, "mcps": 1e6},
}

_FEWEST_CLOCK_ROWS = 4
"""Fewer counting times than this may well rise from row to row by chance."""

_CLOCK_RANGE = 3
"""Times that all differ, and by more than this factor, may be a clock's readings in another order."""

_MAX_ROUNDING = 0.01
"""Rounding the products of rates and times to whole counts may move at most this share of all counts."""


def rate_unit(header: str) -> float | None:
    """The unit of a column such as "counts (kHz)" or "counts/s" in hertz; None if it names no rate."""
    return _HERTZ.get(name_and_unit(header)[1].replace(" ", ""))


def _numbers(table: TextTable, column: int) -> Vector:
    if not (parts := [piece.columns[0] for piece in table.pieces([column])]):
        raise InputError(f"{table.place}: the column {quote(table.names[column])} is empty")
    return np.concatenate(parts)


def _ambiguous(table: TextTable, column: int) -> InputError:
    return InputError(
        f"{table.place}: {quote(table.names[column])} may say how long each row was counted for, or "
        "when; call the column duration if it is the counting time, or timestamp if it is a clock"
    )


def _is_clock(table: TextTable, column: int, times: Vector) -> bool:
    """Whether a column with a name such as `time` says when each row was taken, and not for how long."""
    steps = np.diff(times)
    if (steps > 0).all() and len(times) >= _FEWEST_CLOCK_ROWS:
        return True
    scattered = times.max() > _CLOCK_RANGE * times.min() and len(np.unique(times)) == len(times)
    if (steps < 0).any() and not scattered:
        return False
    raise _ambiguous(table, column)


def _codes(table: TextTable, column: int, timer: int) -> NDArray[np.int32]:
    """A number for each row that has a time, which is the same where the column's text is."""
    known: dict[str, int] = {}
    parts = [np.zeros(0, np.int32)]
    for block in cell_blocks(table, [column], [timer]):
        labels = block.columns[column]
        parts.append(
            np.array([known.setdefault(text, len(known)) for text in labels.texts], np.int32)[labels.codes]
        )
    return np.concatenate(parts)


def _differs(
    table: TextTable, timer: int, values: NDArray[np.number], labels: tuple[int, int] | None
) -> bool:
    """Whether `values` differ between projectors, or between the outcomes of one setting."""
    varies = bool((values != values[:1]).any())
    if labels is None or not varies:
        return varies
    settings, outcomes = (_codes(table, column, timer).astype(np.int64) for column in labels)
    width, (distinct, which) = outcomes.max() + 1, np.unique(values, return_inverse=True)
    cells = settings * width + outcomes
    # They agree if each value that occurs in a setting occurs with all of that setting's outcomes.
    outcomes_of = np.bincount(np.unique(cells) // width)
    values_of = np.bincount(np.unique(settings * len(distinct) + which) // len(distinct))
    return bool(len(np.unique(cells * len(distinct) + which)) != outcomes_of @ values_of)


def _holds_counting_times(file: QubitFile, column: int, labels: tuple[int, int] | None) -> bool:
    table, name = file.table, file.table.names[column]
    certain = re.fullmatch(_DURATION, name_and_unit(name)[0]) is not None
    cells = [row[column] for _, row in file.first_rows]
    try:
        times = _numbers(table, column)
    except InputError:
        if not file.rates and not _differs(table, column, _codes(table, column, column), labels):
            return False
        if certain or not all(re.search(r"\d[:/-]\d", cell) and not is_number(cell) for cell in cells):
            raise
    else:
        # Equal times cancel, unless they turn rates into counts or are compared with another file's.
        other_files = labels is None and not file.alone
        if not _differs(table, column, times, None if file.rates else labels):
            if other_files and not certain:
                raise _ambiguous(table, column)
            return file.rates or other_files
        if certain or not _is_clock(table, column, times):
            return True
    file.warn(
        "unused_data",
        f"{quote(name)} looks like a clock, so it is not used. Call the column duration if it says how long "
        "each row was counted for, or timestamp if it is a clock.",
    )
    return False


def find_time_column(file: QubitFile, used: Collection[int], labels: tuple[int, int] | None) -> int | None:
    """The column of counting times, found by its name; None if there is none that affects the result.

    Args:
        file: The file. It is warned of a column that is left out as a clock.
        used: The columns that hold something else.
        labels: The columns of the setting and the outcome, or None if there is no column of outcomes.

    Raises:
        InputError: If several columns could be it, or it cannot be told from a clock.
    """
    names = file.table.names
    found = [
        column
        for column, name in enumerate(names)
        if column not in used
        and re.fullmatch(TIME_NAMES, name_and_unit(name)[0])
        and _holds_counting_times(file, column, labels)
    ]
    if len(found) > 1:
        raise InputError(
            f"{file.table.place}: {listing([names[column] for column in found])} could each be the "
            'counting time; name it with `columns="setting=NAME,counts=NAME,time=NAME"`'
        )
    return found[0] if found else None


def time_scale(file: QubitFile, column: int) -> float:
    """The unit of the counting times in seconds, or 1 where only their ratios matter. It notes their use."""
    table, header = file.table, file.table.names[column]
    name, unit = name_and_unit(header)
    # The unit may also be the last word, as in duration_ms.
    unit = unit or next((word for word in name.split()[1:][-1:] if word in _SECONDS), "")
    matters = file.rates or not file.alone
    if matters and unit not in _SECONDS:
        raise InputError(f"{table.place}: {quote(header)} has an unknown unit; use s, ms, us, ns, min or h")
    assumed = ", in seconds" if matters and not unit else ""
    file.notes.append(f"{quote(header or f'column {column + 1}')} is read as the counting time{assumed}")
    return _SECONDS[unit] if matters else 1.0


def as_counts(file: QubitFile, rates: Iterable[Entries], header: str) -> Iterator[Entries]:
    """Rates, whose exposures are times in seconds, as whole counts. `header` may give the rates' unit."""
    hertz = rate_unit(header)
    if hertz is None and name_and_unit(header)[1]:
        raise InputError(f"{file.table.place}: {quote(header)} has an unknown unit; use Hz, kHz or MHz")
    moved = total = 0.0
    for entries in rates:
        assert entries.exposures is not None
        entries.check_values(rates=True)
        products = entries.values * entries.exposures * (hertz or 1)
        counts = products.round()
        moved, total = moved + np.abs(products - counts).sum(), total + products.sum()
        yield replace(entries, values=counts, counted=True)
    if moved > _MAX_ROUNDING * total:
        raise InputError(
            f"{file.path}: the rates times the counting times are far from whole counts, so these may be "
            "probabilities, or a unit is missing. Put the units in the header, or leave out the times"
        )
    file.notes.append(f"the rates{'' if hertz else ', taken as per second,'} stand for {total:,.0f} counts")

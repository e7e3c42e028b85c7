"""The labelled counts in a text table, which has either one count or one setting a row."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.base import TableFormat, listing, quote
from tomo_daq.io.tables.column_names import Roles, name_and_unit, require_roles, unused
from tomo_daq.io.tables.spare_columns import spare_column_warnings
from tomo_daq.io.tables.text_table import Row, TextTable
from tomo_daq.measurements.qubits.files.counting_times import TIME_NAMES, counting_times, find_time_column
from tomo_daq.measurements.qubits.files.labelled_counts import (
    Entry,
    letters,
    outcome_digits,
)
from tomo_daq.measurements.qubits.model import MAX_QUBITS

_NAMES = {
    "setting": r"(measurement |pauli )?(settings?|bas[ie]s)|paulis?|measurements?"
    r"|projectors?|projections?|polari[sz]ations?",
    "outcome": r"outcomes?|bit ?strings?|bits|results?",
    "counts": r"(coincidence )?counts?|coincidences?|cc|n",
}
ROLES = Roles(**_NAMES)
_STATED_ROLES = Roles(**_NAMES, time=TIME_NAMES)
"""For `columns`. Without it, a column's name alone does not show that it is the counting time."""

_OTHER_STATE = r"((prepared|initial|input) )?state|input|prep(aration)?|sample|(\w+ )?delay"
"""Names of columns which suggest that the rows are counts of different states."""
_OTHER_RATE = (
    r"(\w+ )?(acc(identals?)?|background|bg|dark|efficiency|power|intensity)( \w+)?"
    r"|eff|eta|weights?|norm(ali[sz]ation)?|(n |num )?(shots|trials|pulses|gates)"
    r"|repe(ats|titions)|window|tau"
)
"""Names of columns which suggest that the rows were counted with different efficiencies or backgrounds."""
_TIME_UNIT = re.compile(r"[(\[/_ ]([mµμu]?s|sec(ond)?s?|min)[)\]]?$")

Note = Callable[[str], None]
Warn = Callable[[Notice], None]


def _check_thousands(rows: Sequence[Row], columns: Sequence[int]) -> None:
    """Refuse a count such as 2.517, which may mean 2517. So may 2.000 among plain counts such as 324."""
    cells = [(place, row[column]) for place, row in rows for column in columns]
    plain = any(cell.isdigit() for _, cell in cells)
    for place, cell in cells:
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and (plain or not cell.endswith("000")):
            raise InputError(
                f'{place}: {cell} may be in thousands; give `decimal="point"` or `decimal="comma"`'
            )


def _refuse_other_grids(table: TextTable) -> None:
    """Refuse columns named like HH or +-: to take one of them as the counts would lose the others."""
    labels = [name for name in table.names if re.fullmatch(r"[HVDARL]+|([+-]1?)+", letters(name))]
    if len(labels) > 1:
        raise InputError(
            f"{table.place}: the columns {listing(labels)} seem to be outcomes or projectors. Name outcomes "
            "by their bits, with 0 for +1 and 1 for -1; or save one projector a row, as projector,counts"
        )


def _warn_of_spare_columns(
    table: TextTable, form: TableFormat, used: Sequence[int], one_rate: bool, warn: Warn
) -> None:
    """With `one_rate`, the rows are compared with each other, so whatever scales a row's counts matters."""
    suspect_names, effect = _OTHER_STATE, "All rows were taken for counts of the same state"
    if one_rate:
        timed = [name_and_unit(name)[0] for name in table.names if _TIME_UNIT.search(name.casefold())]
        times = [re.escape(name) for name in timed if not re.fullmatch("time ?stamp", name)]
        suspect_names = "|".join([suspect_names, _OTHER_RATE, TIME_NAMES, *times])
        effect += (
            ", with the same efficiency and no background. A counting time is used if its column is called "
            "duration, or is given in `columns` as time=NAME"
        )
    for notice in spare_column_warnings(table, used, form.columns, suspect_names, f"{effect}."):
        warn(notice)


def _list_entries(
    table: TextTable, rows: list[Row], found: dict[str, list[int]], form: TableFormat, note: Note, warn: Warn
) -> list[Entry]:
    """One count a row."""
    require_roles(table, found, ("setting", "counts"))
    (setting,), (count,), outcome = found["setting"], found["counts"], found.get("outcome")
    if form.decimal is None:
        _check_thousands(rows, [count])
    used = [columns[0] for columns in found.values()]
    timer = found["time"][0] if "time" in found else None
    if not form.columns:
        timer = find_time_column(table, rows, used, (setting, outcome[0]) if outcome else None, warn)
    times = np.ones(len(rows))
    if timer is not None:
        times = counting_times(table, rows, timer)
        used.append(timer)
        note(f"{quote(table.names[timer] or f'column {timer + 1}')} is read as the counting time")
    for text in unused(table, used):
        note(text)
    if not form.columns:
        # find_time_column has dealt with these.
        used += [i for i, name in enumerate(table.names) if _STATED_ROLES.of(name) == "time"]
    _warn_of_spare_columns(table, form, used, outcome is None, warn)
    return [
        Entry(
            place,
            cells[setting],
            cells[outcome[0]] if outcome else None,
            table.number(place, cells, count),
            time,
        )
        for (place, cells), time in zip(rows, times.tolist(), strict=True)
    ]


def _qubits_of_setting(row: Row, column: int) -> int:
    place, label = row[0], row[1][column]
    if not re.fullmatch(f"[XYZ]{{1,{MAX_QUBITS}}}", letters(label)):
        raise InputError(
            f"{place}: the setting {quote(label)} is not 1 to {MAX_QUBITS} of the letters X, Y and Z"
        )
    return len(letters(label))


def _grid_entries(
    table: TextTable, rows: list[Row], setting: int, form: TableFormat, note: Note, warn: Warn
) -> Iterator[Entry]:
    """One setting a row, with a column for each outcome."""
    names, place = list(table.names), table.place
    if not any(names) and not re.fullmatch("[XYZ]+", letters(rows[0][1][0])) and len(rows) > 1:
        (place, names), rows = rows[0], rows[1:]
    qubits = _qubits_of_setting(rows[0], setting)
    if not any(names):
        names = ["", *(f"{index:0{qubits}b}" for index in range(len(names) - 1))]
        note(f"no header, so the outcomes are read in the order {listing(names[1:])}")
    columns = [index for index, name in enumerate(names) if index != setting and outcome_digits(name)]
    distinct = {(outcome_digits(names[index]) or "").lstrip("0") for index in columns}
    if not len(columns) == len(distinct) == 2**qubits:
        others = listing(names[:setting] + names[setting + 1 :]) or "none"
        raise InputError(
            f"{place}: {qubits} qubit(s) need one column for each of the {2**qubits} outcomes "
            f"{'0' * qubits} to {'1' * qubits}, but the table has {others}"
        )
    if form.decimal is None:
        _check_thousands(rows, columns)
    for text in unused(table, [setting, *columns]):
        note(text)
    _warn_of_spare_columns(table, form, [setting, *columns], False, warn)
    for row in rows:
        _qubits_of_setting(row, setting)
        for index in columns:
            yield Entry(row[0], row[1][setting], names[index], table.number(*row, index))


def _judge_last_total(entries: Sequence[Entry], notice: Notice) -> Notice | None:
    """Drop the warning of a cut last line if all settings have equal shots; add to it if one is short."""
    if entries[-1].outcome is None:
        return notice
    totals: dict[str, float] = {}
    for entry in entries:
        totals[letters(entry.setting)] = totals.get(letters(entry.setting), 0) + entry.shots
    setting = letters(entries[-1].setting)
    last = totals.pop(setting)
    if set(totals.values()) == {last} and len(totals) + 1 == 3 ** len(setting):
        return None
    if totals and last < (fewest := min(totals.values())):
        short = f"The total of {setting} is short: {last:,.0f} shots, against {fewest:,.0f} or more."
        return Notice(notice.code, f"{notice.message} {short}")
    return notice


def text_entries(path: Path, form: TableFormat, note: Note, warn: Warn) -> list[Entry]:
    """Every count in a text file. `note` is told what was assumed, and `warn` of each doubt."""
    table = TextTable(path, form, ROLES.knows)
    rows = list(table.rows())
    if not rows:
        raise InputError(f"{path}: there are no rows of data in this file")
    for line, title in table.titles.items():
        if re.match(rf"\W*([XYZ]|[HVDARL]){{{len(rows[0][1][0])}}}\b", title):
            raise InputError(
                f"{path}, line {line}: {quote(title)} is above the table, but looks like a row of it"
            )
    for text in table.notes:
        note(text)
    # Reading a single column later on sets the table's warnings afresh.
    doubts = table.warnings
    found = (_STATED_ROLES if form.columns else ROLES).find(table, form.columns)
    if not found and not any(table.names) and len(table.names) == 2:
        found = {"setting": [0], "counts": [1]}
    # A channel such as C4 that `columns` names as the counts is no outcome.
    stated = found.get("counts", ()) if form.columns else ()
    has_outcomes = any(outcome_digits(name) for i, name in enumerate(table.names) if i not in stated)
    if "counts" in found and not has_outcomes:
        entries = _list_entries(table, rows, found, form, note, warn)
    else:
        if any(table.names):
            if not has_outcomes:
                _refuse_other_grids(table)
            require_roles(table, found, ("setting",) if has_outcomes else ("setting", "counts"))
        entries = list(_grid_entries(table, rows, found.get("setting", [0])[0], form, note, warn))
    for doubt in doubts:
        if notice := _judge_last_total(entries, doubt) if doubt.code == "cut_short" else doubt:
            warn(notice)
    return entries

"""Tables of counts on qubits: by Pauli setting and outcome, or by projector."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import TableFormat, listing, one_for_each_code, quote
from tomo_daq.io.tables.cells import COMMENT
from tomo_daq.io.tables.column_names import Roles, name_and_unit, require_roles, unused
from tomo_daq.io.tables.open import read_arrays
from tomo_daq.io.tables.spare_columns import spare_column_warnings
from tomo_daq.io.tables.text_table import Row, TextTable
from tomo_daq.io.text import read_text
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.measurements.qubits.files.count_dictionaries import dictionary_entries
from tomo_daq.measurements.qubits.files.counting_times import TIME_NAMES, counting_times, find_time_column
from tomo_daq.measurements.qubits.files.labelled_counts import (
    BIT_ORDER_ADVICE,
    BitOrder,
    Entry,
    letters,
    outcome_digits,
    pauli_counts,
    whole_count,
)
from tomo_daq.measurements.qubits.model import MAX_QUBITS, Pauli
from tomo_daq.models.spaces.named_states import QUBIT_KETS

_NAMES = {
    "setting": r"(measurement |pauli )?(settings?|bas[ie]s)|paulis?|measurements?"
    r"|projectors?|projections?|polari[sz]ations?",
    "outcome": r"outcomes?|bit ?strings?|bits|results?",
    "counts": r"(coincidence )?counts?|coincidences?|cc|n",
}
ROLES = Roles(**_NAMES)
_STATED_ROLES = Roles(**_NAMES, time=TIME_NAMES)
"""For --columns. Without it, a column's name alone does not show that it is the counting time."""

MAX_ELEMENTS = 2**24
"""In all the projectors' matrices together: 268 MB."""

_OTHER_STATE = r"((prepared|initial|input) )?state|input|prep(aration)?|sample|(\w+ )?delay"
_OTHER_RATE = (
    r"(\w+ )?(acc(identals?)?|background|bg|dark|efficiency|power|intensity)( \w+)?"
    r"|eff|eta|weights?|norm(ali[sz]ation)?|(n |num )?(shots|trials|pulses|gates)"
    r"|repe(ats|titions)|window|tau"
)
_TIME_UNIT = re.compile(r"[(\[/_ ]([mµμu]?s|sec(ond)?s?|min)[)\]]?$")

Note = Callable[[str], None]
Warn = Callable[[Notice], None]


@dataclass(frozen=True, eq=False)
class QubitCounts:
    """The arguments for `reconstruct(model, counts=counts)`."""

    model: Pauli | Povm
    counts: NDArray[np.int64]
    notes: list[str]
    """What was skipped or assumed."""
    warnings: list[Notice] = field(default_factory=list)
    """Doubts about the file, for `Estimate.with_warnings`."""


def _projectors(entries: Sequence[Entry], order: BitOrder | None) -> tuple[Povm, NDArray[np.int64]]:
    qubits = len(letters(entries[0].setting))
    words = [letters(entry.setting)[:: -1 if order == "right" else 1] for entry in entries]
    for (place, label, *_), word in zip(entries, words, strict=True):
        if not re.fullmatch("[HVDARL]+", word):
            hint = "; a Pauli setting needs an outcome column" if re.fullmatch("[XYZ]+", word) else ""
            raise InputError(f"{place}: the projector {quote(label)} is not made of H V D A R L{hint}")
        if len(word) != qubits:
            raise InputError(
                f"{place}: the projector {quote(label)} is for {len(word)} qubit(s), not {qubits}"
            )
    if len(entries) * 4 ** min(qubits, 20) > MAX_ELEMENTS:
        raise InputError(f"{entries[0].place}: {len(entries):,} projectors on {qubits} qubits are too many")
    kets = [reduce(np.kron, [np.array(QUBIT_KETS[letter], complex) for letter in word]) for word in words]
    counts = np.array([whole_count(entry.place, entry.shots) for entry in entries])
    times = np.array([entry.time for entry in entries])
    return Povm(times[:, None, None] * np.einsum("mi,mj->mij", kets, np.conj(kets))), counts


def _check_thousands(rows: Sequence[Row], columns: Sequence[int]) -> None:
    """Counts such as 2.517 are thousands, and so is 2.000 among plain ones such as 324."""
    cells = [(place, row[column]) for place, row in rows for column in columns]
    plain = any(cell.isdigit() for _, cell in cells)
    for place, cell in cells:
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) and (plain or not cell.endswith("000")):
            raise InputError(f"{place}: {cell} may be in thousands; give --decimal point or comma")


def _refuse_other_grids(table: TextTable) -> None:
    """Naming one column of such a table as the counts would lose the others."""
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
    telling, effect = _OTHER_STATE, "All rows were taken for counts of the same state"
    if one_rate:
        timed = [name_and_unit(name)[0] for name in table.names if _TIME_UNIT.search(name.casefold())]
        times = [re.escape(name) for name in timed if not re.fullmatch("time ?stamp", name)]
        telling = "|".join([telling, _OTHER_RATE, TIME_NAMES, *times])
        effect += (
            ", with the same efficiency and no background. A counting time is used if its column is called "
            "duration, or is given in --columns as time=NAME"
        )
    for notice in spare_column_warnings(table, used, form.columns, telling, f"{effect}."):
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


def _qubits(row: Row, column: int) -> int:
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
    qubits = _qubits(rows[0], setting)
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
        _qubits(row, setting)
        for index in columns:
            yield Entry(row[0], row[1][setting], names[index], table.number(*row, index))


def _judge_last_total(entries: Sequence[Entry], notice: Notice) -> Notice | None:
    """The warning of a cut last line, in the light of the shots that each Pauli setting has."""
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


def _table_entries(path: Path, form: TableFormat, note: Note, warn: Warn) -> list[Entry]:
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
    # A channel such as C4 that --columns names as the counts is no outcome.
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


def _array_entries(path: Path, arrays: dict[str, Array], dataset: str | None, note: Note) -> list[Entry]:
    shapes = {(3**qubits, 2**qubits): qubits for qubits in range(1, MAX_QUBITS + 1)}
    tables = {
        name: array
        for name, array in arrays.items()
        if dataset in (None, name) and tuple(sorted(array.shape, reverse=True)) in shapes
    }
    if len(tables) != 1:
        several = (
            "only one can be read. If these are parts of one measurement, save their sum; "
            f"if each is a whole measurement, choose one of {listing(list(tables))} with --dataset"
        )
        missing = f"{quote(dataset)} is not one" if dataset else "there is none"
        fault = several if tables else missing
        raise InputError(f"{path}: counts are an array of 3^n settings by 2^n outcomes; {fault}")
    (array,) = tables.values()
    counts: Any = array.read(())
    if counts.dtype.kind == "c":
        raise InputError(f"{path}: the counts are complex numbers")
    counts = counts if len(counts) > len(counts.T) else counts.T
    qubits = shapes[counts.shape]
    note(f"read as settings {'X' * qubits} to {'Z' * qubits} by outcomes {'0' * qubits} to {'1' * qubits}")
    return [
        Entry(f"{path}, setting {setting}", setting, f"{index:0{qubits}b}", count)
        for setting, row in zip(Pauli(qubits).settings, counts.tolist(), strict=True)
        for index, count in enumerate(row)
        if count
    ]


def read_qubits(
    path: str | os.PathLike[str], *, bit_order: BitOrder | None = None, form: TableFormat | None = None
) -> QubitCounts:
    """Counts from a table or a JSON dictionary, with the model that they belong to.

    In a table qubit 0 is at the left unless `bit_order` says otherwise. A dictionary needs `bit_order`.
    """
    if bit_order not in (None, *get_args(BitOrder)):
        raise InputError(f"--bit-order is one of {', '.join(get_args(BitOrder))}, not {bit_order!r}")
    path, form = Path(path), form or TableFormat()
    notes: list[str] = []
    doubts: list[Notice] = []
    if (arrays := read_arrays(path, form.dataset)) is not None:
        entries = _array_entries(path, arrays, form.dataset, notes.append)
    elif re.match(r"\s*(\{|\[\s*\{)", text := COMMENT.sub("", read_text(path))):
        entries = list(dictionary_entries(path, text))
        if bit_order is None and any(len(entry.setting) > 1 for entry in entries):
            raise InputError(f"{path}: a dictionary does not say where qubit 0 is; {BIT_ORDER_ADVICE}")
    else:
        entries = _table_entries(path, form, notes.append, doubts.append)
    if not any(entry.shots for entry in entries):
        raise InputError(f"{path}: there are no counts in this file")
    model: Pauli | Povm
    if entries[0].outcome is not None:
        model, counts = pauli_counts(entries, bit_order, notes.append)
    else:
        model, counts = _projectors(entries, bit_order)
    return QubitCounts(
        model, counts, [f"{path}: {'; '.join(notes)}"] if notes else [], one_for_each_code(doubts)
    )

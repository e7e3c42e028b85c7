"""Tables of counts on qubits: by Pauli setting and outcome, or by projector."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from tomo_daq.analysis.targets import QUBIT_KETS
from tomo_daq.errors import InputError
from tomo_daq.io.array_files import Array
from tomo_daq.io.cells import COMMENT
from tomo_daq.io.count_dictionaries import dictionary_entries
from tomo_daq.io.names import Roles, name_and_unit, require_roles, unused
from tomo_daq.io.qubit_counts import (
    BIT_ORDER_ADVICE,
    BitOrder,
    Entry,
    letters,
    outcome_digits,
    pauli_counts,
    whole_count,
)
from tomo_daq.io.table import TableFormat, listing, quote
from tomo_daq.io.tables import read_arrays
from tomo_daq.io.text import read_text
from tomo_daq.io.text_table import TextTable
from tomo_daq.models.pauli import MAX_QUBITS, Pauli
from tomo_daq.models.povm import Povm

ROLES = Roles(
    setting=r"(measurement |pauli )?(settings?|bas[ie]s)|paulis?|measurements?"
    r"|projectors?|projections?|polari[sz]ations?",
    outcome=r"outcomes?|bit ?strings?|bits|results?",
    counts=r"(coincidence )?counts?|coincidences?|cc|n",
)

MAX_ELEMENTS = 2**24
"""In all the projectors' matrices together: 268 MB."""

Row = tuple[str, list[str]]
Note = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class QubitCounts:
    """The arguments for `reconstruct(model, counts=counts)`."""

    model: Pauli | Povm
    counts: NDArray[np.int64]
    notes: list[str]
    """What was skipped or assumed."""


def _projectors(entries: Sequence[Entry], order: BitOrder | None) -> tuple[Povm, NDArray[np.int64]]:
    qubits = len(letters(entries[0].setting))
    words = [letters(entry.setting)[:: -1 if order == "right" else 1] for entry in entries]
    for (place, label, _, _), word in zip(entries, words, strict=True):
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
    return Povm(np.einsum("mi,mj->mij", kets, np.conj(kets))), counts


def _check_thousands(rows: Sequence[Row]) -> None:
    """Counts such as 2.000 among plain ones such as 324 are thousands, though they read as whole numbers."""
    cells = [(place, cell) for place, row in rows for cell in row]
    if any(cell.isdigit() for _, cell in cells):
        for place, cell in cells:
            if re.fullmatch(r"[1-9]\d{0,2}[.,]000", cell):
                raise InputError(f"{place}: {cell} may be in thousands; give --decimal point or comma")


def _check_exposure(table: TextTable, rows: Sequence[Row]) -> None:
    for index, name in enumerate(table.names):
        timed = re.fullmatch(r"(\w+ )?(time|duration|exposure|seconds)", name_and_unit(name)[0])
        if timed and len({cells[index] for _, cells in rows}) > 1:
            raise InputError(
                f"{table.place}: {quote(name)} differs between rows, but all projectors must be counted "
                "for equally long; if it is not the counting time, leave it out with --columns"
            )


def _list_entries(table: TextTable, rows: list[Row], found: dict[str, list[int]], note: Note) -> list[Entry]:
    """One count a row."""
    require_roles(table, found, ("setting", "counts"))
    for text in unused(table, [columns[0] for columns in found.values()]):
        note(text)
    (setting,), (count,), outcome = found["setting"], found["counts"], found.get("outcome")
    return [
        Entry(row[0], row[1][setting], row[1][outcome[0]] if outcome else None, table.number(*row, count))
        for row in rows
    ]


def _qubits(row: Row, column: int) -> int:
    place, label = row[0], row[1][column]
    if not re.fullmatch(f"[XYZ]{{1,{MAX_QUBITS}}}", letters(label)):
        raise InputError(
            f"{place}: the setting {quote(label)} is not 1 to {MAX_QUBITS} of the letters X, Y and Z"
        )
    return len(letters(label))


def _grid_entries(table: TextTable, rows: list[Row], setting: int, note: Note) -> Iterator[Entry]:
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
    for text in unused(table, [setting, *columns]):
        note(text)
    for row in rows:
        _qubits(row, setting)
        for index in columns:
            yield Entry(row[0], row[1][setting], names[index], table.number(*row, index))


def _table_entries(path: Path, form: TableFormat, note: Note) -> list[Entry]:
    table = TextTable(path, form, ROLES.knows)
    rows = list(table.rows())
    if not rows:
        raise InputError(f"{path}: there are no rows of data in this file")
    for line, title in table.titles.items():
        if re.match(rf"\W*([XYZ]|[HVDARL]){{{len(rows[0][1][0])}}}\b", title):
            raise InputError(
                f"{path}, line {line}: {quote(title)} is above the table, but looks like a row of it"
            )
    if form.decimal is None:
        _check_thousands(rows)
    for text in table.notes:
        note(text)
    found = ROLES.find(table, form.columns)
    if not found and not any(table.names) and len(table.names) == 2:
        found = {"setting": [0], "counts": [1]}
    if "counts" in found and not any(map(outcome_digits, table.names)):
        if not form.columns and "outcome" not in found:
            _check_exposure(table, rows)
        return _list_entries(table, rows, found, note)
    if any(table.names):
        require_roles(
            table, found, ("setting",) if any(map(outcome_digits, table.names)) else ("setting", "counts")
        )
    return list(_grid_entries(table, rows, found.get("setting", [0])[0], note))


def _array_entries(path: Path, arrays: dict[str, Array], dataset: str | None, note: Note) -> list[Entry]:
    shapes = {(3**qubits, 2**qubits): qubits for qubits in range(1, MAX_QUBITS + 1)}
    tables = {
        name: array
        for name, array in arrays.items()
        if dataset in (None, name) and tuple(sorted(array.shape, reverse=True)) in shapes
    }
    if len(tables) != 1:
        fault = f"choose one of {listing(list(tables))} with --dataset" if tables else "there is none"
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
    if (arrays := read_arrays(path, form.dataset)) is not None:
        entries = _array_entries(path, arrays, form.dataset, notes.append)
    elif re.match(r"\s*(\{|\[\s*\{)", text := COMMENT.sub("", read_text(path))):
        entries = list(dictionary_entries(path, text))
        if bit_order is None and any(len(entry.setting) > 1 for entry in entries):
            raise InputError(f"{path}: a dictionary does not say where qubit 0 is; {BIT_ORDER_ADVICE}")
    else:
        entries = _table_entries(path, form, notes.append)
    if not any(entry.shots for entry in entries):
        raise InputError(f"{path}: there are no counts in this file")
    model: Pauli | Povm
    if entries[0].outcome is not None:
        model, counts = pauli_counts(entries, bit_order, notes.append)
    else:
        model, counts = _projectors(entries, bit_order)
    return QubitCounts(model, counts, [f"{path}: {'; '.join(notes)}"] if notes else [])

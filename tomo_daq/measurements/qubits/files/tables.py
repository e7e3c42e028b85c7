"""Counts on qubits from a file of any kind, by Pauli setting and outcome or by projector."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import TableFormat, listing, one_for_each_code, quote
from tomo_daq.io.tables.cells import COMMENT
from tomo_daq.io.tables.open import read_arrays
from tomo_daq.io.text import read_text
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.measurements.qubits.files.count_dictionaries import dictionary_entries
from tomo_daq.measurements.qubits.files.labelled_counts import (
    BIT_ORDER_ADVICE,
    BitOrder,
    Entry,
    pauli_counts,
)
from tomo_daq.measurements.qubits.files.projector_counts import projector_counts
from tomo_daq.measurements.qubits.files.text_counts import Note, text_entries
from tomo_daq.measurements.qubits.model import MAX_QUBITS, Pauli


@dataclass(frozen=True, eq=False)
class QubitCounts:
    """The arguments for `reconstruct(model, counts=counts)`."""

    model: Pauli | Povm
    counts: NDArray[np.int64]
    notes: list[str]
    """What was skipped or assumed."""
    warnings: list[Notice] = field(default_factory=list)
    """Doubts about the file, for `Estimate.with_warnings`."""


def _array_entries(path: Path, arrays: dict[str, Array], dataset: str | None, note: Note) -> list[Entry]:
    """The counts in a file's one array of 3^n settings by 2^n outcomes, or of the transposed shape."""
    shapes = {(3**qubits, 2**qubits): qubits for qubits in range(1, MAX_QUBITS + 1)}
    tables = {
        name: array
        for name, array in arrays.items()
        if dataset in (None, name) and tuple(sorted(array.shape, reverse=True)) in shapes
    }
    if len(tables) != 1:
        several = (
            "only one can be read. If these are parts of one measurement, save their sum; "
            f"if each is a whole measurement, choose one of {listing(list(tables))} with `dataset`"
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
    """Read qubit counts from a table, an array or a JSON dictionary, and choose the model that fits them.

    Counts by setting and outcome, such as XZ and 01, get a `Pauli` model. Counts by projector, written in
    the letters H V D A R L, get a `Povm`.

    Args:
        path: The file.
        bit_order: Where qubit 0 stands in the labels: "left"; "right", as in Qiskit; or "outcomes-right",
            for left in settings but right in outcomes. Tables default to "left". A dictionary of several
            qubits must be given one.
        form: What the file does not say of itself, such as what the columns hold or the decimal mark.

    Returns:
        The `model` and its `counts`, with `notes` of what was assumed and `warnings` about the file.

    Raises:
        InputError: If the file has no counts, or a label or count is wrong or ambiguous.

    Example:
        `data = read_qubits("counts.csv")`, and then `reconstruct(data.model, counts=data.counts)`.
    """
    if bit_order not in (None, *get_args(BitOrder)):
        raise InputError(f"`bit_order` is one of {', '.join(get_args(BitOrder))}, not {bit_order!r}")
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
        entries = text_entries(path, form, notes.append, doubts.append)
    if not any(entry.shots for entry in entries):
        raise InputError(f"{path}: there are no counts in this file")
    model: Pauli | Povm
    if entries[0].outcome is not None:
        model, counts = pauli_counts(entries, bit_order, notes.append)
    else:
        model, counts = projector_counts(entries, bit_order)
    return QubitCounts(
        model, counts, [f"{path}: {'; '.join(notes)}"] if notes else [], one_for_each_code(doubts)
    )

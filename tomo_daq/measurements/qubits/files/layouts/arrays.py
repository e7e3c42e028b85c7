"""Counts as one array of 3^n settings by 2^n outcomes, in a binary file."""

from collections.abc import Iterator
from math import prod

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.measurements.povm.files import operator_arrays
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import Entries, Labels
from tomo_daq.measurements.qubits.model import MAX_QUBITS, Pauli

_QUBITS = {(3**qubits, 2**qubits): qubits for qubits in range(1, MAX_QUBITS + 1)}


def _tables(file: QubitFile) -> dict[str, Array]:
    return {
        name: array
        for name, array in (file.arrays or {}).items()
        if file.form.dataset in (None, name) and tuple(sorted(array.shape, reverse=True)) in _QUBITS
    }


def has_count_array(file: QubitFile) -> bool:
    # A sheet of a workbook may have such a shape by chance. Its labels say more.
    return bool(_tables(file)) and not file.has_text_cells


def no_count_array(file: QubitFile) -> InputError:
    """Why a binary file cannot be read as qubit counts."""
    if pairs := operator_arrays(file.arrays or {}):
        return InputError(
            f"{file.path}: {quote(pairs[0][0])} seems to hold measurement operators; "
            "read this file with tomo-daq reconstruct povm"
        )
    fault = f"{quote(file.form.dataset)} is not one" if file.form.dataset else "there is none"
    return InputError(f"{file.path}: counts are an array of 3^n settings by 2^n outcomes; {fault}")


def array_entries(file: QubitFile) -> Iterator[Entries]:
    """The counts in the file's one array of that shape, or of the transposed shape."""
    tables = _tables(file)
    if len(tables) > 1:
        raise InputError(
            f"{file.path}: counts are an array of 3^n settings by 2^n outcomes; only one can be read. "
            "If these are parts of one measurement, save their sum; if each is a whole measurement, choose "
            f"one of {listing(list(tables))} with `dataset`"
        )
    ((name, array),) = tables.items()
    counts = array.read(())
    if counts.dtype.kind == "c":
        raise InputError(f"{file.path}: the counts are complex numbers")
    counts = counts if len(counts) > len(counts.T) else counts.T
    qubits = _QUBITS[len(counts), len(counts.T)]
    settings, bits = Pauli(qubits).settings, [f"{index:0{qubits}b}" for index in range(2**qubits)]
    file.notes.append(f"read as settings {settings[0]} to {settings[-1]} by outcomes {bits[0]} to {bits[-1]}")
    if spare := {other: prod(each.shape) for other, each in (file.arrays or {}).items() if other != name}:
        file.notes.append(f"{listing(list(spare))} not used ({sum(spare.values()):,} numbers)")
    rows, columns = np.nonzero(counts)
    if len(rows):
        yield Entries(
            Labels(settings, rows),
            Labels(bits, columns),
            counts[rows, columns].astype(np.float64),
            lambda entry: f"{file.path}, setting {settings[rows[entry]]}",
        )

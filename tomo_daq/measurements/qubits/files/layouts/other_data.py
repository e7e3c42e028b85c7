"""Files that come from tomography experiments, but hold no counts from which a state can be fitted."""

import re

from tomo_daq.io.tables.cells import is_number
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import letters
from tomo_daq.measurements.qubits.files.text_counts import find_roles, has_outcome_columns

_EXPECTATION = r"expectations?( values?)?|exp ?vals?|evs?|mean|average|correlat(or|ion)s?|stokes"
_CIRCUIT = re.compile(r"\s*(\{\}|[(\[]*G[a-z][\w:()\[\]^]*)(@\([\w,]*\))?[\s,;][-\d\s,;.:]+$")


def _is_pauli_string(label: str) -> bool:
    return re.fullmatch("[IXYZ]+", letters(label)) is not None


def has_expectation_values(file: QubitFile) -> bool:
    """Pauli strings, each with one number from -1 to 1."""
    if file.is_json:
        items = list(file.document.items()) if isinstance(file.document, dict) else []
        return bool(items) and all(
            _is_pauli_string(key) and isinstance(value, float) and abs(value) <= 1 for key, value in items
        )
    found, rows = find_roles(file), [cells for _, cells in file.first_rows]
    if "outcome" in found or has_outcome_columns(file, found) or file.header_rows:
        return False
    labels = [cells[found.get("setting", [0])[0]] for cells in rows]
    if not all(map(_is_pauli_string, labels)) or len(set(labels)) < len(labels):
        return False
    if len(file.table.names) == 2 and all(is_number(cells[1]) for cells in rows):
        return all(abs(file.table.number(*row, 1)) <= 1 for row in file.first_rows)
    return any(re.fullmatch(_EXPECTATION, name_and_unit(name)[0]) for name in file.table.names)


def has_gate_sequences(file: QubitFile) -> bool:
    """Lines such as "GxGy 492 508", as the gate set tomography package pyGSTi writes them."""
    lines = file.first_lines
    return 2 * sum(_CIRCUIT.match(line) is not None for line in lines) > len(lines) > 1


def has_distributions(file: QubitFile) -> bool:
    """A JSON document with a matrix of numbers, and a list as long as one of the matrix's sides."""
    lists = (
        [each for each in file.document.values() if isinstance(each, list) and each]
        if isinstance(file.document, dict)
        else []
    )
    axes = {len(each) for each in lists if isinstance(each[0], float)}
    return any(isinstance(each[0], list) and {len(each), len(each[0])} & axes for each in lists)

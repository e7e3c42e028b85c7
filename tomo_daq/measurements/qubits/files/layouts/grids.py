"""Tables that are recognised by their labels: eigenvalues such as +1 and +-, or projectors such as H."""

from collections.abc import Iterator
from dataclasses import replace

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import listing, quote
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import (
    Entries,
    Labels,
    eigenvalue_bits,
    is_projector,
    is_setting,
    letters,
    outcome_digits,
)
from tomo_daq.measurements.qubits.files.text_counts import (
    find_roles,
    grid_entries,
    has_outcome_columns,
    list_entries,
    whole_table,
)


def _label_column(file: QubitFile) -> int:
    return find_roles(file).get("setting", [0])[0]


def _first_label(file: QubitFile) -> str:
    return file.first_rows[file.header_rows][1][_label_column(file)]


def _eigenvalue_columns(file: QubitFile) -> dict[int, str]:
    # Beside -1, a name with no sign counts too: a spreadsheet drops the + of +1.
    return {index: name for index, name in enumerate(file.header) if eigenvalue_bits([name, "-1"])}


def has_eigenvalue_header(file: QubitFile) -> bool:
    names = _eigenvalue_columns(file).values()
    has_bits = any(set(outcome_digits(name) or "1") == {"0"} for name in file.header)
    return len(names) > 1 and bool(eigenvalue_bits(names)) and not has_bits and is_setting(_first_label(file))


def eigenvalue_entries(file: QubitFile) -> Iterator[Entries]:
    """One setting a row, and a column for each product of eigenvalues."""
    columns, qubits = _eigenvalue_columns(file), len(letters(_first_label(file)))
    outcomes = set((eigenvalue_bits(columns.values()) or {}).values())
    if not len(columns) == len(outcomes) == 2 ** min(qubits, 20):
        raise InputError(
            f"{file.table.place}: {qubits} qubit(s) need a column for each outcome from {'+' * qubits:.20} "
            f"to {'-' * qubits:.20}, but the table has {listing(list(columns.values()))}. "
            "The product of the eigenvalues is not enough"
        )
    return whole_table(file, grid_entries(file, _label_column(file), columns))


def _projector_columns(file: QubitFile) -> dict[int, str]:
    label = _label_column(file)
    names = {i: name for i, name in enumerate(file.table.names) if i != label and is_projector(name)}
    # Beside capitals, a small a, d or r is more likely the name of something else.
    return {i: name for i, name in names.items() if name.isupper()} or names


def has_projector_edges(file: QubitFile) -> bool:
    many = len(_projector_columns(file)) > 1
    return many and "counts" not in find_roles(file) and is_projector(_first_label(file))


def edge_entries(file: QubitFile) -> Iterator[Entries]:
    """The count in row H and column D is that of the projector HD."""

    def joined(entries: Entries) -> Entries:
        rows, columns = entries.settings, entries.outcomes
        assert columns is not None
        texts = [row + column for row in rows.texts for column in columns.texts]
        return replace(
            entries, settings=Labels(texts, rows.codes * len(columns.texts) + columns.codes), outcomes=None
        )

    names = _projector_columns(file)
    if len({len(letters(name)) for name in names.values()}) > 1:
        raise InputError(
            f"{file.table.place}: the projectors {listing(list(names.values()))} differ in length"
        )
    file.notes.append("each projector is read as its row's label followed by its column's")
    return whole_table(file, map(joined, grid_entries(file, _label_column(file), names, one_rate=True)))


def _columns_of_projectors(file: QubitFile) -> list[int]:
    rows = [cells for _, cells in file.first_rows]
    return [index for index in range(len(file.table.names)) if all(is_projector(row[index]) for row in rows)]


def has_unnamed_projectors(file: QubitFile) -> bool:
    found = find_roles(file)
    unnamed = "counts" in found and not found.keys() & {"setting", "outcome"}
    return unnamed and not has_outcome_columns(file, found) and len(_columns_of_projectors(file)) == 1


def unnamed_projector_entries(file: QubitFile) -> Iterator[Entries]:
    """One count a row, beside the only column whose cells are all projectors, whatever that is called."""
    (column,) = _columns_of_projectors(file)
    file.notes.append(
        f"{quote(file.table.names[column] or f'column {column + 1}')} is read as the projectors"
    )
    return whole_table(file, list_entries(file, find_roles(file) | {"setting": [column]}))

"""The layouts of qubit data, in the order in which they are tried. To read a new one, add it to the list."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import BIT_ORDER_ADVICE, Entries, is_projector, is_setting
from tomo_daq.measurements.qubits.files.layouts import (
    arrays,
    dictionaries,
    grids,
    kwiat_json,
    kwiat_matrix,
    other_data,
    shots,
)
from tomo_daq.measurements.qubits.files.text_counts import find_roles, table_entries


@dataclass(frozen=True)
class FileLayout:
    """One way in which qubit data are saved."""

    name: str
    description: str
    """One line, which reads well after "this file holds"."""
    recognises: Callable[[QubitFile], bool]
    """It may raise `InputError`, which means no."""
    read: Callable[[QubitFile], Iterable[Entries]] | None
    """None for data from which no state can be fitted."""
    needs: str = ""
    """What the user must add, or must give instead."""

    @property
    def readable(self) -> bool:
        return self.read is not None


def _has_labels(file: QubitFile) -> bool:
    column = find_roles(file).get("setting", [0])[0]
    return any(is_setting(cells[column]) or is_projector(cells[column]) for _, cells in file.first_rows[:2])


def _has_dictionary(file: QubitFile) -> bool:
    return isinstance(file.document, dict) and any(map(is_setting, file.document))


BITS = FileLayout(
    "bits of shots",
    "one shot a line, as 0 or 1 for each qubit",
    shots.has_bits,
    shots.bit_entries,
    "give the file of their bases with it",
)
BASES = FileLayout(
    "bases of shots",
    "one shot a line, as X, Y or Z for each qubit",
    shots.has_bases,
    shots.base_entries,
    "give the file of their bits with it",
)
DICTIONARY = FileLayout(
    "count dictionary",
    'counts by setting and outcome, as {"XZ": {"00": 512, ...}, ...}',
    _has_dictionary,
    dictionaries.plain_entries,
    BIT_ORDER_ADVICE,
)
TABLE = FileLayout(
    "table of counts",
    "counts by setting and outcome or by projector, with one count or one setting a row",
    _has_labels,
    table_entries,
)

LAYOUTS = (
    FileLayout(
        "count array",
        "an array of 3^n settings by 2^n outcomes",
        arrays.has_count_array,
        arrays.array_entries,
    ),
    FileLayout(
        "gate sequences",
        "counts after sequences of gates, as for gate set tomography",
        other_data.has_gate_sequences,
        None,
        "A state needs counts by measurement basis, and the gates' names do not say what they do. Take the "
        "rows that prepare one state, and save them as setting,0,1 with the basis X, Y or Z of each",
    ),
    FileLayout(
        "Kwiat JSON",
        "the Kwiat lab's JSON: named states, and the counts of each product of them",
        kwiat_json.has_named_states,
        kwiat_json.json_entries,
    ),
    FileLayout(
        "Kwiat tomo_input",
        "the Kwiat lab's data or eval file: tomo_input=[[...]], with intensities and settings",
        kwiat_matrix.has_tomo_input,
        kwiat_matrix.assignment_entries,
    ),
    FileLayout(
        "Kwiat settings",
        "the settings of the Kwiat lab's program, but no counts",
        kwiat_matrix.has_only_settings,
        None,
        "Add its lines to the file that has tomo_input, and give only that one",
    ),
    FileLayout(
        "Kwiat matrix",
        "the Kwiat lab's matrix of complex numbers: time, singles, coincidences and states in each row",
        kwiat_matrix.has_complex_cells,
        kwiat_matrix.cell_entries,
    ),
    FileLayout(
        "counts with metadata",
        "a dictionary of counts inside a larger JSON document",
        dictionaries.has_metadata,
        dictionaries.nested_entries,
        BIT_ORDER_ADVICE,
    ),
    FileLayout(
        "Qiskit result",
        "a Qiskit result whose circuits are named after their settings",
        dictionaries.is_qiskit_result,
        dictionaries.qiskit_entries,
        BIT_ORDER_ADVICE,
    ),
    FileLayout(
        "expectation values",
        "expectation values of Pauli operators, not counts",
        other_data.has_expectation_values,
        None,
        "The likelihood needs how often each outcome occurred in each setting: save the counts from which "
        "these values were worked out, as setting,outcome,counts",
    ),
    FileLayout(
        "distributions",
        "ready-made histograms or distributions on a grid, not counts by setting",
        other_data.has_distributions,
        None,
        "The likelihood needs the data behind them: for qubits the counts as setting,outcome,counts, and for "
        "light the phase and quadrature of each shot, which tomo-daq reconstruct homodyne reads",
    ),
    DICTIONARY,
    BITS,
    BASES,
    FileLayout(
        "shot a row",
        "one shot a row, as its setting and its outcome",
        shots.has_shot_rows,
        shots.shot_entries,
    ),
    FileLayout(
        "eigenvalue columns",
        "one setting a row, with the outcomes named by their eigenvalues: +1 and -1, or ++ to --",
        grids.has_eigenvalue_header,
        grids.eigenvalue_entries,
    ),
    FileLayout(
        "projectors on both edges",
        "a matrix of coincidences, with one qubit's projectors down the side and the other's along the top",
        grids.has_projector_edges,
        grids.edge_entries,
    ),
    FileLayout(
        "projector labels",
        "one count a row, beside a column of any name that holds projectors such as HV",
        grids.has_unnamed_projectors,
        grids.unnamed_projector_entries,
    ),
    TABLE,
)


def recognise(file: QubitFile) -> FileLayout | None:
    """The first layout that the file's content fits."""
    for layout in LAYOUTS:
        with suppress(InputError):
            if layout.recognises(file):
                return layout
    return None


def layout_of(path: Path, form: TableFormat | None = None) -> FileLayout | None:
    """Which layout of qubit data a file has, or None if it has none or cannot be read."""
    return recognise(QubitFile(Path(path), form or TableFormat()))

"""Counts on qubits from files of any layout, by Pauli setting and outcome or by projector."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, get_args

from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.shots import Paths, distinct_files
from tomo_daq.io.tables.base import TableFormat, one_for_each_code
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.measurements.qubits.files.data_file import QubitFile
from tomo_daq.measurements.qubits.files.entries import BIT_ORDER_ADVICE, BitOrder, Entries, letters
from tomo_daq.measurements.qubits.files.layouts.arrays import no_count_array
from tomo_daq.measurements.qubits.files.layouts.known import (
    BASES,
    BITS,
    DICTIONARY,
    TABLE,
    FileLayout,
    recognise,
)
from tomo_daq.measurements.qubits.files.pauli_counts import PauliCounts, with_y_reversed
from tomo_daq.measurements.qubits.files.projector_counts import ProjectorCounts
from tomo_daq.measurements.qubits.model import Pauli


@dataclass(frozen=True, eq=False)
class QubitCounts:
    """The arguments for `reconstruct(model, counts=counts)`."""

    model: Pauli | Povm
    counts: NDArray[Any]
    """Whole numbers, unless they are rates with no counting times."""
    notes: list[str]
    """What was skipped or assumed."""
    warnings: list[Notice] = field(default_factory=list)
    """Doubts about the files, for `Estimate.with_warnings`."""


def _layout(file: QubitFile) -> FileLayout:
    """The file's layout. If it has none, then the nearest, whose reader will name the fault."""
    if layout := recognise(file):
        return layout
    if not file.has_text_cells and file.arrays is not None:
        raise no_count_array(file)
    return DICTIONARY if file.is_json else TABLE


def _entries(files: Sequence[QubitFile], bit_order: BitOrder | None) -> Iterator[tuple[QubitFile, Entries]]:
    layouts = [_layout(file) for file in files]
    bits, bases = (
        [file for file, each in zip(files, layouts, strict=True) if each is kind] for kind in (BITS, BASES)
    )
    for first, second in zip(bits, bases, strict=False):
        first.partner, second.partner = second, first
    for file, layout in zip(files, layouts, strict=True):
        if layout.read is None:
            raise InputError(f"{file.path}: this file holds {layout.description}. {layout.needs}")
        needs_order, empty = bit_order is None and layout.needs == BIT_ORDER_ADVICE, layout is not BASES
        for entries in layout.read(file):
            if needs_order and any(len(letters(label)) > 1 for label in entries.settings.texts):
                raise InputError(
                    f"{file.path}: a dictionary does not say where qubit 0 is; {BIT_ORDER_ADVICE}"
                )
            empty = False
            yield file, entries
        if empty:
            raise InputError(f"{file.path}: there are no counts in this file")


def _gather(
    files: Sequence[QubitFile], bit_order: BitOrder | None, notes: list[str]
) -> tuple[PauliCounts | ProjectorCounts, bool]:
    """All entries added up, and whether they are rates with no times."""
    gathered, first = None, None
    for file, entries in _entries(files, bit_order):
        by_projector, rates = entries.outcomes is None, file.rates and not entries.counted
        if gathered is None or first is None:
            gathered = (ProjectorCounts if by_projector else PauliCounts)(entries, bit_order, notes.append)
            first = file.path, by_projector, rates
        if by_projector != first[1]:
            raise InputError(
                f"{file.path}: counts by setting and by projector cannot be joined, as with {first[0]}"
            )
        if rates != first[2]:
            raise InputError(
                f"{file.path}: rates with and without counting times cannot be joined, as with {first[0]}"
            )
        entries.check_values(rates)
        gathered.add(entries)
    assert gathered
    assert first
    return gathered, first[2]


def _pauli(gathered: PauliCounts, rates: bool, sign: int, errors: ArrayLike | None) -> tuple[Pauli, Vector]:
    model, counts = Pauli(gathered.qubits, errors, rates=rates), gathered.table()
    if sign == 1:
        return model, counts
    if any(up != down for up, down in model.readout_errors or ()):
        raise InputError(
            "`phase_sign=-1` exchanges the bits of Y, which unequal `readout_errors` do not allow; "
            "leave it out, and take the complex conjugate of the state"
        )
    return model, with_y_reversed(model, counts)


def read_qubits(
    path: Paths,
    *,
    bit_order: BitOrder | None = None,
    form: TableFormat | None = None,
    rates: bool = False,
    phase_sign: int = 1,
    readout_errors: ArrayLike | None = None,
) -> QubitCounts:
    """Read qubit counts from tables, arrays or JSON, and choose the model that fits them.

    Counts by setting and outcome, such as XZ and 01, get a `Pauli` model. Counts by projector, written in
    the letters H V D A R L or as states, get a `Povm`. Each file's layout is recognised by its content.

    Args:
        path: The file, or a list of files whose counts add up.
        bit_order: Where qubit 0 stands in the labels: "left"; "right", as in Qiskit; or "outcomes-right",
            for left in settings but right in outcomes. Tables default to "left". A dictionary of several
            qubits must be given one.
        form: What the file does not say of itself, such as what the columns hold or the decimal mark.
        rates: The numbers are rates. A column of counting times turns them into counts. Without one, the
            model gives a state, but no intervals and no test of fit.
        phase_sign: -1 if R is (H + iV) / sqrt 2, or if bit 0 of Y is |-i>. It conjugates the state.
        readout_errors: As for `Pauli`: (P(1 read, given 0), P(0 read, given 1)) for each qubit.

    Returns:
        The `model` and its `counts`, with `notes` of what was assumed and `warnings` about the files.

    Raises:
        InputError: If a file has no counts, or a label or count is wrong or ambiguous.

    Example:
        `data = read_qubits("counts.csv")`, and then `reconstruct(data.model, counts=data.counts)`.
    """
    if bit_order not in (None, *get_args(BitOrder)):
        raise InputError(f"`bit_order` is one of {', '.join(get_args(BitOrder))}, not {bit_order!r}")
    if phase_sign not in (1, -1):
        raise InputError(f"`phase_sign` is 1 or -1, not {phase_sign!r:.40}")
    paths = distinct_files(path)
    files = [QubitFile(each, form or TableFormat(), rates, alone=len(paths) == 1) for each in paths]
    shared_notes: list[str] = []
    gathered, are_rates = _gather(files, bit_order, shared_notes)
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"
    if not gathered.has_counts:
        raise InputError(f"{name}: there are no counts in this file")
    model: Pauli | Povm
    if isinstance(gathered, PauliCounts):
        model, counts = _pauli(gathered, are_rates, phase_sign, readout_errors)
    elif readout_errors is not None:
        raise InputError(f"{name}: `readout_errors` needs counts by setting and outcome, not by projector")
    else:
        operators, counts = gathered.operators_and_counts()
        model = Povm(operators if phase_sign == 1 else operators.conj(), rates=are_rates)
    notes = {str(file.path): file.notes for file in files}
    notes.setdefault(name, []).extend(shared_notes)
    return QubitCounts(
        model,
        model.check({"counts": counts})["counts"],
        [f"{source}: {'; '.join(texts)}" for source, texts in notes.items() if texts],
        one_for_each_code(notice for file in files for notice in file.warnings),
    )

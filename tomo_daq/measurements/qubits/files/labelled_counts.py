"""Counts under labels such as XXZ and 010, gathered into the Pauli model's table."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import quote
from tomo_daq.io.tables.cells import number
from tomo_daq.measurements.qubits.model import MAX_QUBITS, Pauli
from tomo_daq.models.columns import MAX_COUNT

BitOrder: TypeAlias = Literal["left", "right", "outcomes-right"]
"""Where qubit 0 stands: at the left of settings and outcomes, at the right of both, or of outcomes only."""

BIT_ORDER_ADVICE = (
    'give `bit_order="right"` if qubit 0 is the last letter of a setting and the last bit of an outcome, as '
    "in Qiskit; left if it is the first of both; or outcomes-right if it is the first letter but the last bit"
)

_OUTCOME = re.compile(r"""(?:counts?|[cnpx]|0b)?[_ ]?[=("'|]*(\d[\d .E+]*)[)"'>⟩]*""", re.IGNORECASE)


class Entry(NamedTuple):
    """One count in a file, with its labels as they were written and its `place` for messages."""

    place: str
    setting: str
    outcome: str | None
    """None where the setting is a projector."""
    shots: float
    time: float = 1.0
    """How long it was counted for, as a fraction of the longest time in the file."""


def outcome_digits(label: str) -> str | None:
    """The digits of a label such as 010, |010> or n_010, or a hexadecimal one as it is."""
    if re.fullmatch(r"0x[0-9a-fA-F]{1,8}", label):
        return label
    match = _OUTCOME.fullmatch(label[:80])
    digits = match[1].replace(" ", "") if match else ""
    if digits.isascii() and digits.isdigit():
        return digits
    # A spreadsheet may have written 100 as 100.0 or 1.00E+02.
    with suppress(ValueError):
        return f"{value:.0f}" if (value := number(digits)).is_integer() else None
    return None


def letters(label: str) -> str:
    return re.sub(r"[\s|<>⟩_'⊗,]", "", label).upper()


def whole_count(place: str, value: float) -> int:
    if not (0 <= value < MAX_COUNT and value == int(value)):
        raise InputError(f"{place}: the count {value:.10g} is not a whole number from 0 up")
    return int(value)


def _row(place: str, label: str, qubits: int, order: BitOrder | None) -> int:
    setting = letters(label)
    if not re.fullmatch("[XYZ]+", setting):
        raise InputError(f"{place}: the setting {quote(label)} is not a string of X, Y and Z")
    if len(setting) != qubits:
        raise InputError(f"{place}: the setting {quote(label)} is for {len(setting)} qubit(s), not {qubits}")
    if qubits > MAX_QUBITS:
        raise InputError(f"{place}: {qubits} qubits are too many; the limit is {MAX_QUBITS}")
    return int(setting[:: -1 if order == "right" else 1].translate(str.maketrans("XYZ", "012")), 3)


def _columns(
    places: dict[str, str], qubits: int, order: BitOrder | None, note: Callable[[str], None]
) -> dict[str, int]:
    """The column of the table for each outcome label in `places`."""
    digits = {label: outcome_digits(label) or "" for label in places}
    bits = {}
    for label, text in digits.items():
        bits[label] = f"{int(text, 16):0{qubits}b}" if text.startswith("0x") else text
        if not re.fullmatch(f"[01]{{1,{qubits}}}", bits[label]):
            raise InputError(
                f"{places[label]}: the outcome {quote(label)} is not {qubits} bit(s), each 0 or 1"
            )
    short = [label for label, text in bits.items() if len(text) < qubits]
    if short:
        # With a label of full length and no zero in front of any, they can only be bits read as numbers.
        if len(short) == len(bits) or any(re.match("0.", text) for text in bits.values()):
            raise InputError(
                f"{places[short[0]]}: the outcome {quote(short[0])} has fewer than {qubits} bits; "
                "a spreadsheet may have dropped its leading zeros, so write the labels in full, as text"
            )
        label = short[-1]
        note(f"the outcomes have lost their leading zeros, so {label} is read as {bits[label].zfill(qubits)}")
    step = 1 if order in (None, "left") else -1
    return {label: int(text.zfill(qubits)[::step], 2) for label, text in bits.items()}


def pauli_counts(
    entries: Sequence[Entry], order: BitOrder | None, note: Callable[[str], None]
) -> tuple[Pauli, NDArray[np.int64]]:
    """The model and its counts. Entries with the same labels add up."""
    qubits = len(letters(entries[0].setting))
    settings = {entry.setting: entry.place for entry in reversed(entries)}
    rows = {label: _row(place, label, qubits, order) for label, place in reversed(settings.items())}
    columns = _columns({str(entry.outcome): entry.place for entry in reversed(entries)}, qubits, order, note)
    model = Pauli(qubits)
    counts, seen = np.zeros(model.shape), np.zeros(model.shape, dtype=bool)
    times = np.zeros(model.shape)
    repeated = None
    for entry in entries:
        cell = rows[entry.setting], columns[str(entry.outcome)]
        repeated = repeated or (entry if seen[cell] else None)
        counts[cell] += whole_count(entry.place, entry.shots)
        times[cell] += entry.time
        seen[cell] = True
    if len({entry.time for entry in entries}) > 1:
        longest = times.max(axis=1, keepdims=True)
        uneven = np.asarray((seen & ~np.isclose(times, longest, rtol=1e-9, atol=0)).any(axis=1))
        if entry_of_uneven := next((entry for entry in entries if uneven[rows[entry.setting]]), None):
            raise InputError(
                f"{entry_of_uneven.place}: the outcomes of {quote(entry_of_uneven.setting)} were not counted "
                "for equally long. Write each as a projector (H V D A R L), with its counts and its time"
            )
    if repeated:
        note(f"repeated settings, such as {letters(repeated.setting)}, are added up")
    return model, model.check({"counts": counts})["counts"]

"""Counts under labels such as XXZ and 010, gathered into the Pauli model's table."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.base import quote
from tomo_daq.measurements.qubits.files.entries import (
    BitOrder,
    Entries,
    Labels,
    eigenvalue_bits,
    is_setting,
    letters,
    outcome_digits,
)
from tomo_daq.measurements.qubits.model import MAX_QUBITS, Pauli

_SPELLINGS = 4
"""How many labels an outcome may have on average, such as 01 and |01>. It bounds the memory."""


class PauliCounts:
    """Adds up entries as they are read. It keeps a column for each outcome label as it was written, since
    only all labels together show what they mean."""

    def __init__(self, first: Entries, order: BitOrder | None, note: Callable[[str], None]) -> None:
        self.qubits = len(letters(first.settings.texts[0]))
        self._order, self._note = order, note
        self._rows: dict[str, int] = {}
        self._row(first, 0)
        self._columns: dict[str, int] = {}
        self._places: dict[str, Callable[[], str]] = {}
        self._counts = np.zeros((2**self.qubits, 3**self.qubits))
        """At [outcome label, setting], as is `_exposures`."""
        self._exposures = np.zeros_like(self._counts)
        self._entries = np.zeros(3**self.qubits)
        self._distinct_exposures: set[float] = set()

    def add(self, entries: Entries) -> None:
        assert entries.outcomes is not None
        rows = np.array([self._row(entries, code) for code in range(len(entries.settings.texts))])
        rows = rows[entries.settings.codes]
        cells = self._label_columns(entries, entries.outcomes) * len(self._entries) + rows
        exposures = np.ones(1) if entries.exposures is None else entries.exposures
        np.add.at(self._counts.reshape(-1), cells, entries.values)
        np.add.at(self._exposures.reshape(-1), cells, np.broadcast_to(exposures, cells.shape))
        if not entries.counted:  # Single shots are meant to repeat.
            self._entries += np.bincount(rows, minlength=len(self._entries))
        self._distinct_exposures |= {exposures.min(), exposures.max()}

    @property
    def has_counts(self) -> bool:
        return bool(self._counts.any())

    def table(self) -> Vector:
        """The counts at [setting, outcome]. Entries with the same labels have been added up."""
        counts, exposures = (np.zeros((2**self.qubits, len(self._entries))) for _ in range(2))
        for label, outcome in self._outcomes().items():
            counts[outcome] += self._counts[self._columns[label]]
            exposures[outcome] += self._exposures[self._columns[label]]
        seen = exposures > 0
        if len(self._distinct_exposures) > 1:
            uneven = seen & ~np.isclose(exposures, exposures.max(axis=0), rtol=1e-9, atol=0)
            if setting := self._first_setting(uneven.any(axis=0)):
                path = next(iter(self._places.values()))().rpartition(", ")[0]
                raise InputError(
                    f"{path}: the outcomes of {quote(setting)} were not counted for equally long. "
                    "Write each as a projector (H V D A R L), with its counts and its time"
                )
        if setting := self._first_setting(self._entries > seen.sum(axis=0)):
            self._note(f"repeated settings, such as {letters(setting)}, are added up")
        return np.ascontiguousarray(counts.T)

    def _first_setting(self, chosen: NDArray[np.bool_]) -> str | None:
        return next((label for label, row in self._rows.items() if chosen[row]), None)

    def _row(self, entries: Entries, code: int) -> int:
        label = entries.settings.texts[code]
        if label not in self._rows:
            setting, fault = letters(label), ""
            if not is_setting(label):
                fault = f"the setting {quote(label)} is not a string of X, Y and Z"
            elif len(setting) != self.qubits:
                fault = f"the setting {quote(label)} is for {len(setting)} qubit(s), not {self.qubits}"
            elif self.qubits > MAX_QUBITS:
                fault = f"{self.qubits} qubits are too many; the limit is {MAX_QUBITS}"
            if fault:
                raise InputError(f"{entries.place_of_setting(code)}: {fault}")
            setting = setting[:: -1 if self._order == "right" else 1]
            self._rows[label] = int(setting.translate(str.maketrans("XYZ", "012")), 3)
        return self._rows[label]

    def _label_columns(self, entries: Entries, outcomes: Labels) -> NDArray[np.intp]:
        for code, label in enumerate(outcomes.texts):
            if label in self._columns:
                continue
            self._places[label] = partial(entries.locate, outcomes.first_row(code))
            self._columns[label] = len(self._columns)
            if len(self._columns) > max(_SPELLINGS * 2**self.qubits, 256):
                self._outcomes()  # Most likely, this names a label that is no outcome.
                raise InputError(f"{self._places[label]()}: the outcomes are spelled in too many ways")
        if (missing := len(self._columns) - len(self._counts)) > 0:
            self._counts = np.pad(self._counts, ((0, missing), (0, 0)))
            self._exposures = np.pad(self._exposures, ((0, missing), (0, 0)))
        return np.array([self._columns[label] for label in outcomes.texts])[outcomes.codes]

    def _outcomes(self) -> dict[str, int]:
        """The model's outcome for each label."""
        qubits, signs = self.qubits, eigenvalue_bits(self._columns)
        if signs:
            self._note("the outcomes are read as eigenvalues: +1 is bit 0, and -1 is bit 1")
        bits = {}
        for label in self._columns:
            text = signs[label] if signs else outcome_digits(label) or ""
            bits[label] = f"{int(text, 16):0{qubits}b}" if text.startswith("0x") else text
            if not re.fullmatch(f"[01]{{{qubits if signs else 1},{qubits}}}", bits[label]):
                rule = "eigenvalue(s), each +1 or -1" if signs else "bit(s), each 0 or 1"
                raise InputError(
                    f"{self._places[label]()}: the outcome {quote(label)} is not {qubits} {rule}"
                )
        if short := [label for label, text in bits.items() if len(text) < qubits]:
            # With a label of full length and no zero in front of any, they can only be bits read as numbers.
            if len(short) == len(bits) or any(re.match("0.", text) for text in bits.values()):
                raise InputError(
                    f"{self._places[short[0]]()}: the outcome {quote(short[0])} has fewer than {qubits} "
                    "bits; a spreadsheet may have dropped its leading zeros, so write the labels in full, "
                    "as text"
                )
            label, restored = short[0], bits[short[0]].zfill(qubits)
            self._note(f"the outcomes have lost their leading zeros, so {label} is read as {restored}")
        step = 1 if self._order in (None, "left") else -1
        return {label: int(text.zfill(qubits)[::step], 2) for label, text in bits.items()}


def with_y_reversed(model: Pauli, counts: Vector) -> Vector:
    """The table with the two bits of every Y measurement exchanged, which conjugates the state."""
    flips = [int(setting.translate(str.maketrans("XYZ", "010")), 2) for setting in model.settings]
    return np.take_along_axis(counts, np.arange(2**model.qubits) ^ np.array(flips)[:, None], axis=1)

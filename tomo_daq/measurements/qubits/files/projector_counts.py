"""Counts under labels such as HV and DR, gathered into the operators of a `Povm`."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.io.tables.base import quote
from tomo_daq.measurements.qubits.files.entries import BitOrder, Entries, is_projector, is_setting, letters
from tomo_daq.models.spaces.named_states import QUBIT_KETS

MAX_ELEMENTS = 2**24
"""In all the projectors' matrices together: 268 MB."""

MAX_SEPARATE_ROWS = 10_000
"""Up to here each row keeps its own operator, so that the test of fit compares a projector's repeats."""


class ProjectorCounts:
    """Collects entries as they are read. In a long table, those of one projector are added up."""

    def __init__(self, first: Entries, order: BitOrder | None, note: Callable[[str], None]) -> None:
        self.qubits = len(letters(first.settings.texts[0])) if first.kets is None else first.kets.shape[1]
        self._order, self._note = order, note
        self._timed = first.exposures is not None
        self._known: dict[str | bytes, int] = {}
        self._kets: list[Matrix] = []
        self._projectors: NDArray[np.intp] = np.zeros(0, dtype=np.intp)
        self._counts: Vector = np.zeros(0)
        self._exposures: Vector = np.zeros(0)
        self._rows = 0

    def add(self, entries: Entries) -> None:
        if self._timed != (entries.exposures is not None):
            raise InputError(
                f"{entries.locate(0)}: only some of the files have counting times; give all a column duration"
            )
        indices = np.array([self._index(entries, code) for code in range(len(entries.settings.texts))])
        exposures = np.ones(len(entries.values)) if entries.exposures is None else entries.exposures
        self._projectors = np.append(self._projectors, indices[entries.settings.codes])
        self._counts = np.append(self._counts, entries.values)
        self._exposures = np.append(self._exposures, exposures)
        self._rows += len(entries.values)
        if self._rows > MAX_SEPARATE_ROWS or self._too_many(len(self._counts)):
            self._counts = np.bincount(self._projectors, self._counts).astype(np.float64)
            self._exposures = np.bincount(self._projectors, self._exposures).astype(np.float64)
            self._projectors = np.arange(len(self._counts))

    @property
    def has_counts(self) -> bool:
        return bool(self._counts.any())

    def operators_and_counts(self) -> tuple[Matrix, Vector]:
        """The projectors, each scaled by its share of the longest exposure, and their counts."""
        if len(self._counts) < self._rows:
            self._note(f"the {self._rows:,} rows are added up into {len(self._counts):,} projectors")
        step = -1 if self._order == "right" else 1
        kets = np.array([reduce(np.kron, factors[::step]) for factors in self._kets])[self._projectors]
        weights = self._exposures / (self._exposures.max() or 1)
        return weights[:, None, None] * np.einsum("mi,mj->mij", kets, kets.conj()), self._counts

    def _too_many(self, projectors: int) -> bool:
        return bool(projectors * 4 ** min(self.qubits, 20) > MAX_ELEMENTS)

    def _index(self, entries: Entries, code: int) -> int:
        label = entries.settings.texts[code]
        key = letters(label) if entries.kets is None else entries.kets[code].tobytes()
        if key in self._known:
            return self._known[key]
        qubits, fault = len(key) if entries.kets is None else entries.kets.shape[1], ""
        if entries.kets is None and not is_projector(label):
            hint = "; a Pauli setting needs an outcome column" if is_setting(label) else ""
            fault = f"the projector {quote(label)} is not made of H V D A R L{hint}"
        elif qubits != self.qubits:
            fault = f"the projector {quote(label)} is for {qubits} qubit(s), not {self.qubits}"
        elif self._too_many(len(self._kets) + 1):
            limit = MAX_ELEMENTS // 4 ** min(qubits, 20)
            fault = f"there are too many projectors: on {qubits} qubits the limit is {limit:,}"
        if fault:
            raise InputError(f"{entries.place_of_setting(code)}: {fault}")
        if entries.kets is None:
            self._kets.append(np.array([QUBIT_KETS[letter] for letter in letters(label)], complex))
        else:
            self._kets.append(entries.kets[code])
        return self._known.setdefault(key, len(self._known))

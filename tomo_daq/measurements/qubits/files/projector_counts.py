"""Counts under labels such as HV and DR, gathered into a `Povm` of those projectors."""

import re
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.io.tables.base import quote
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.measurements.qubits.files.labelled_counts import (
    BitOrder,
    Entry,
    letters,
    whole_count,
)
from tomo_daq.models.spaces.named_states import QUBIT_KETS

MAX_ELEMENTS = 2**24
"""In all the projectors' matrices together: 268 MB."""


def projector_counts(entries: Sequence[Entry], order: BitOrder | None) -> tuple[Povm, NDArray[np.int64]]:
    """The model of the entries' projectors, each scaled by its counting time, and their counts."""
    qubits = len(letters(entries[0].setting))
    words = [letters(entry.setting)[:: -1 if order == "right" else 1] for entry in entries]
    for (place, label, *_), word in zip(entries, words, strict=True):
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
    times = np.array([entry.time for entry in entries])
    return Povm(times[:, None, None] * np.einsum("mi,mj->mij", kets, np.conj(kets))), counts

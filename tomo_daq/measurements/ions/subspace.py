"""What a set of ion settings fixes, found without a matrix for each outcome."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.maps import DenseSettings, PatternMeasurement
from tomo_daq.measurements.qubits.maps import PAULI
from tomo_daq.measurements.qubits.subspace import pauli_subspace
from tomo_daq.models.measured_subspace import (
    MAX_ELEMENTS,
    MeasuredSubspace,
    least_squares_residual,
    rank_of_operators,
    rank_of_rows,
)


@lru_cache(maxsize=16)
def ion_subspace(
    ideal: PatternMeasurement, detectors: Sequence[Sequence[int]], seen: bytes
) -> MeasuredSubspace:
    """The counts span the same operators as the numbers of bright ions behind them."""
    chosen = np.flatnonzero(np.frombuffer(seen, dtype=bool))
    if len(chosen) == 0:
        return MeasuredSubspace(1, np.copy)
    measured, d = ideal.select(chosen), ideal.dimension
    if isinstance(measured.settings, DenseSettings):
        unitaries = _thinned(measured.settings.unitaries, ideal.pattern_count * d * d)
        rows = [unitaries[:, ideal.patterns == pattern] for pattern in range(ideal.pattern_count)]
        rank = rank_of_operators(np.concatenate([part.conj().mT @ part for part in rows]))
        return MeasuredSubspace(rank, partial(least_squares_residual, measured))

    ions, detected = measured.settings.ions, [ion for group in detectors for ion in group]
    bright = measured.settings.rotations[:, :, 0]
    axes = np.einsum("sia,pab,sib->sip", bright, PAULI[1:], bright.conj()).real
    axes[:, np.setdiff1d(np.arange(ions), detected)] = 0
    if len(detected) == len(detectors) and np.abs(axes[:, detected]).max(axis=2).min() > 1 - 1e-12:
        flags = np.zeros((3,) * ions, dtype=bool)
        flags[tuple(np.abs(axes).argmax(axis=2).T)] = True
        return pauli_subspace(ions, flags.tobytes(), tuple(detected))
    return MeasuredSubspace(
        _rank_of_axes(_thinned(axes, d * d), detectors), partial(least_squares_residual, measured)
    )


def _thinned(settings: NDArray[Any], elements_each: int) -> NDArray[Any]:
    """An even selection of as many settings as fit in memory. Their rank is a lower bound."""
    room = max(MAX_ELEMENTS // elements_each, 1)
    return settings[np.linspace(0, len(settings) - 1, min(room, len(settings))).round().astype(int)]


def _rank_of_axes(axes: Vector, detectors: Sequence[Sequence[int]]) -> int:
    """`axes` (settings, ions, 3) is the direction on the Bloch sphere along which each ion is measured.

    A setting gives one operator for each choice of how many ions of each detector are not the identity,
    and different choices share no Pauli string, so their ranks add.
    """
    count, ions = axes.shape[:2]
    strings = np.ones((count, 1))
    for ion in range(ions):
        strings = (strings[:, :, None] * np.c_[np.ones(count), axes[:, ion]][:, None]).reshape(count, -1)
    active = np.indices((4,) * ions, dtype=np.int8).reshape(ions, -1) > 0
    degrees = tuple(active[list(group)].sum(axis=0) for group in detectors)
    choice = np.ravel_multi_index(degrees, [len(group) + 1 for group in detectors])
    used = np.abs(strings).max(axis=0) > 1e-12
    return sum(rank_of_rows(strings[:, used & (choice == each)]) for each in np.unique(choice[used]))

"""The changes to a state that an ion measurement cannot see, and the average over them.

Iterations from the mixed state keep these symmetries, but warm starts need not. Left alone, they would show
coherences that were never measured.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from tomo_daq.estimation.likelihood import Matrix, Measurement
from tomo_daq.models.spaces.base import qubit_count


@dataclass(frozen=True)
class Symmetry:
    """The changes that a measurement cannot see. Call it with a state to average over them."""

    dephased: tuple[int, ...]
    """Ions whose phase changes no probability."""
    swaps: tuple[tuple[int, int], ...]
    """Pairs of ions, the lower first, that cannot be told apart."""

    @classmethod
    def of(cls, measurement: Measurement) -> Self:
        """Find the symmetries of a measurement.

        One random matrix is tried: a change that keeps its probabilities keeps those of every state.
        """
        d = measurement.dimension
        probe = np.random.default_rng(0).normal(size=(d, 2 * d)).view(np.complex128)
        probe = probe + probe.conj().T
        reference = measurement.probabilities(probe)

        def unseen(change: Callable[[Matrix], Matrix]) -> bool:
            return bool(np.abs(measurement.probabilities(change(probe)) - reference).max() < 1e-12 * d)

        ions = range(qubit_count(d))
        return cls(
            tuple(ion for ion in ions if unseen(partial(_dephase, ion=ion))),
            tuple(pair for pair in itertools.combinations(ions, 2) if unseen(partial(_swap, pair=pair))),
        )

    def __call__(self, rho: Matrix) -> Matrix:
        for ion in self.dephased:
            rho = _dephase(rho, ion)
        # Letting each ion in turn stay, or swap with an earlier twin, reaches every permutation once.
        for later in sorted({pair[1] for pair in self.swaps}):
            images = [_swap(rho, pair) for pair in self.swaps if pair[1] == later]
            rho = sum(images, rho) / (len(images) + 1)
        return rho


def _dephase(rho: Matrix, ion: int) -> Matrix:
    bit = np.arange(len(rho)) & (len(rho) >> (ion + 1))
    return np.where(bit[:, None] == bit, rho, 0)


def _swap(rho: Matrix, pair: tuple[int, int]) -> Matrix:
    order = np.arange(len(rho)).reshape((2,) * qubit_count(len(rho))).swapaxes(*pair).ravel()
    return rho[np.ix_(order, order)]

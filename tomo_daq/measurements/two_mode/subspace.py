"""Which part of a state of two modes is fixed by the pairs of phases that were measured.

The operators a^dagger^m a^n, with m and n below the number of levels, are a basis for one mode. Measuring at
the phase t gives, for each degree j = m + n, their combination with the weights C(j, m) exp(i (m - n) t),
whatever the efficiency. For two modes these multiply. So each pair of degrees is a small problem of its own:
which combinations of the waves exp(i k a + i l b) do the measured phases a and b tell apart?
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb, factorial

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.measurements.homodyne.subspace import phases_suffice
from tomo_daq.measurements.two_mode.averaging import KnownPhases, averaged, survives
from tomo_daq.measurements.two_mode.space.negativity import reduced_states
from tomo_daq.models.measured_subspace import MeasuredSubspace

WEAK = 1e-3
"""A combination that would take over 1 / WEAK times the shots of the others counts as not measured. The
jitter of two phases that are scanned together then does not pass for a scan of each."""
DECIMALS = 4
"""Phases are rounded to this, so that locked ones give the same subspace at each update."""


def two_mode_subspace(levels: int, known: KnownPhases, phases: Vector | None) -> MeasuredSubspace:
    """What the pairs of phases at [setting, mode] fix. None stands for a full scan of each.

    If only their sum or difference is known, this speaks of the state averaged over the other.
    """
    if phases is None or _span(phases, _waves(levels, levels - 1, levels - 1, known)[0]) is None:
        return _of_full_scan(levels, known)
    return _of_phases(levels, known, phases.round(DECIMALS).tobytes())


@lru_cache(maxsize=16)
def _of_full_scan(levels: int, known: KnownPhases) -> MeasuredSubspace:
    rank = np.count_nonzero(averaged(np.ones((levels**2, levels**2), np.complex128), known))
    return MeasuredSubspace(int(rank), np.zeros_like, fixes_state=lambda rho: True)


@dataclass(frozen=True, eq=False)
class _DegreePair:
    """The operators of one pair of degrees, not all of whose combinations are measured."""

    places: NDArray[np.intp]
    """Of their coefficients, in the flattened matrix at [(m0, n0), (m1, n1)]."""
    span: Matrix
    """Orthonormal columns, which span the measured combinations."""


@lru_cache(maxsize=16)
def _of_phases(levels: int, known: KnownPhases, key: bytes) -> MeasuredSubspace:
    phases, blocks, rank, enough = np.frombuffer(key).reshape(-1, 2), [], 0, 0
    spans: dict[bytes, Matrix | None] = {}
    for degrees in product(range(2 * levels - 1), repeat=2):
        orders, places = _waves(levels, degrees[0], degrees[1], known)
        if not len(orders):
            continue
        if (shape := orders.tobytes()) not in spans:
            spans[shape] = _span(phases, orders)
        span = spans[shape]
        rank += len(orders) if span is None else span.shape[1]
        if span is not None:
            blocks.append(_DegreePair(places, span))
        elif degrees[0] == degrees[1] < levels:
            enough = degrees[0] + 1

    def fixes_state(rho: Matrix) -> bool:
        return all(phases_suffice(enough, state) for state in reduced_states(rho))

    return MeasuredSubspace(rank, partial(_unmeasured, blocks, known), fixes_state=fixes_state)


def _waves(
    levels: int, first: int, second: int, known: KnownPhases
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For two degrees, the orders (k, l) of their waves less the first one's, and their `places`."""
    m0, m1 = np.indices((levels, levels)).reshape(2, -1)
    n0, n1 = first - m0, second - m1
    kept = (np.minimum(n0, n1) >= 0) & (np.maximum(n0, n1) < levels) & survives(m0 - n0, m1 - n1, known)
    orders = np.stack([m0 - n0, m1 - n1], axis=1)[kept]
    return orders - orders[:1], (((m0 * levels + n0) * levels + m1) * levels + n1)[kept]


def _span(phases: Vector, orders: NDArray[np.intp]) -> Matrix | None:
    """The combinations of these waves that are measured, or None if all are."""
    waves = np.exp(1j * orders @ phases.T)
    values, vectors = np.linalg.eigh(waves @ waves.conj().T / len(phases))
    return None if values[0] > WEAK else vectors[:, values > WEAK]


def _unmeasured(blocks: list[_DegreePair], known: KnownPhases, observable: Matrix) -> Matrix:
    """The observable less a measured one. Nothing is left of a measured one, and a bound of any other."""
    levels = math.isqrt(len(observable))
    basis, inverse = _ordered_basis(levels)
    by_mode = averaged(observable, known).reshape((levels,) * 4).swapaxes(1, 2).reshape(observable.shape)
    coefficients = (inverse @ by_mode @ inverse.T).reshape(-1)
    rest = np.zeros_like(coefficients)
    for block in blocks:
        if (part := coefficients[block.places]).any():
            rest[block.places] = part - block.span @ (block.span.conj().T @ part)
    result = basis @ rest.reshape(observable.shape) @ basis.T
    return result.reshape((levels,) * 4).swapaxes(1, 2).reshape(observable.shape)


@lru_cache(maxsize=4)
def _ordered_basis(levels: int) -> tuple[Vector, Vector]:
    """The matrix whose column (m, n) is C(m + n, m) a^dagger^m a^n, flattened; and its inverse."""
    row, column, m, n = np.indices((levels,) * 4)
    rest = np.where((row - m == column - n) & (row >= m), row - m, -1)
    ratio = np.sqrt(factorial(row) * factorial(column))
    weight = (rest >= 0) / factorial(np.maximum(rest, 0))
    basis = comb(m + n, m) * ratio * weight
    # The inverse is known in closed form, which rounding would spoil if it were found numerically.
    inverse = (-1.0) ** rest * weight / (np.sqrt(factorial(m) * factorial(n)) * comb(row + column, row))
    return basis.reshape(levels**2, -1), inverse.reshape(levels**2, -1)

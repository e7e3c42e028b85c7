"""Two modes of light, and the results of measuring a quadrature of each in the same shot.

Mode 0 is the left tensor factor. Loss is modelled as vacuum mixed into the measured values, and not as a
map on the state, so that it checks the estimator's.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import expm

from tomo_daq.errors import InputError
from tomo_daq_simulators.mixtures import Floats, Mixture, cells, chunks
from tomo_daq_simulators.states import (
    NEGLIGIBLE,
    WORKING_DIMENSION,
    State,
    density_matrix,
    require_efficiency,
)

MAX_LEVELS = 40
"""In each mode. A density matrix then takes 40 MB."""
_MISSING_WEIGHT = 1e-7
"""What a named state may lose to its last level. It would take a hundred million shots to notice."""


def sample_two_modes(
    state: str | ArrayLike, phase: ArrayLike, *, efficiency: ArrayLike = 1, rng: np.random.Generator
) -> Floats:
    """Measure x cos(phase) + p sin(phase) of each of two modes, with a vacuum variance of 1/2.

    Args:
        state: A ket or a density matrix, with as many levels in mode 0 as in mode 1, or a name as
            `two_mode_state` takes it.
        phase: The local oscillators' phases in radians, of shape (shots, 2).
        efficiency: What reaches the detectors: one number, or one for each mode.
        rng: The source of randomness.

    Returns:
        The quadratures, of shape (shots, 2).

    Raises:
        InputError: If an argument is not as described.
    """
    return TwoModeSampler(two_mode_state(state), efficiency).sample(phase, rng)


class TwoModeSampler:
    """Picks one of the state's eigenvectors, measures mode 0, and then what that leaves of mode 1."""

    def __init__(self, state: State, efficiency: ArrayLike) -> None:
        self._efficiency = efficiency_pair(efficiency)
        self._levels = levels = math.isqrt(len(state))
        weights, kets = np.linalg.eigh(state) if state.ndim == 2 else (np.ones(1), state[:, None])
        kept = weights > NEGLIGIBLE
        self._weights = weights[kept] / weights[kept].sum()
        self._kets = kets.T[kept].reshape(-1, levels, levels)
        self._pairs = n, m = np.triu_indices(levels)
        self._reduced = (self._kets @ self._kets.conj().swapaxes(1, 2))[:, n, m]
        reach = np.sqrt(2 * levels) + 4
        edges, centres = cells(-reach, reach)
        psi = _wave_functions(centres, levels)
        self._densities = Mixture(edges, psi[:, n] * psi[:, m] * np.where(n == m, 1, 2))

    def sample(self, phase: ArrayLike, rng: np.random.Generator) -> Floats:
        """The two quadratures for each row of `phase`, in radians."""
        phase = np.asarray(phase, dtype=np.float64)
        if phase.ndim != 2 or phase.shape[1] != 2:
            raise InputError(f"phase must have the shape (shots, 2), not {phase.shape}")
        if not np.isfinite(phase).all():
            raise InputError("every phase must be finite")
        ideal = np.empty(phase.shape)
        for chunk in chunks(len(phase)):
            ideal[chunk] = self._without_loss(phase[chunk], rng)
        vacuum = rng.normal(0, 0.5**0.5, phase.shape)
        return np.asarray(np.sqrt(self._efficiency) * ideal + np.sqrt(1 - self._efficiency) * vacuum)

    def _without_loss(self, phase: Floats, rng: np.random.Generator) -> Floats:
        n, m = self._pairs
        which = rng.choice(len(self._weights), len(phase), p=self._weights)
        # <x, phase|n> = exp(-i n phase) psi_n(x)
        turn, other_turn = (np.vander(np.exp(-1j * each), self._levels, increasing=True) for each in phase.T)
        first = self._draw(self._reduced[which] * turn.conj()[:, m - n], rng)
        bra = turn * _wave_functions(first, self._levels)
        left = (bra[:, None] @ self._kets[which])[:, 0] * other_turn
        return np.stack([first, self._draw(left[:, n] * left.conj()[:, m], rng)], axis=1)

    def _draw(self, elements: NDArray[np.complex128], rng: np.random.Generator) -> Floats:
        """x for each row, which holds the upper triangle of one mode's density matrix."""
        return self._densities.draw(np.ascontiguousarray(elements.real), rng)


def efficiency_pair(efficiency: ArrayLike) -> Floats:
    """Each mode's efficiency, from one number or a pair. Raises `InputError` for anything else."""
    if np.shape(efficiency) not in ((), (2,)):
        raise InputError(f"the efficiency must be one number or a pair, not {efficiency!r:.60}")
    pair = np.full(2, efficiency, dtype=np.float64)
    for each in pair:
        require_efficiency(each)
    return pair


def two_mode_state(state: str | ArrayLike) -> State:
    """Return a checked ket or density matrix, or the ket named vacuum, tmsv:R[:PHASE] or noon:N[:PHASE].

    The amplitudes of "tmsv" on |n,n> are in proportion to (exp(i PHASE) tanh R)^n, and "noon" is
    exp(i PHASE) |N,0> + |0,N>.

    Raises:
        InputError: If it is not a state of two modes, or has more than 40 levels in each.
    """
    if isinstance(state, str):
        return _named(state)
    given = np.array(state, dtype=complex, ndmin=1)
    levels = math.isqrt(len(given))
    if levels**2 != len(given) or levels > MAX_LEVELS:
        raise InputError(
            f"a state of two modes needs the same number of levels in each, at most {MAX_LEVELS}, so it "
            f"cannot have the dimension {len(given)}"
        )
    if given.shape[1:] in ((), (1,)) and abs(np.vdot(given, given) - 1) < 1e-6:
        return given.ravel()
    return density_matrix(given)


def _named(name: str) -> State:
    try:
        match name.lower().replace(" ", "").split(":"):
            case ["vacuum"]:
                return np.ones(1, complex)
            case ["tmsv", *numbers]:
                return _squeezed(*map(float, numbers))
            case ["noon", photons, *phase]:
                return _noon(int(photons), *map(float, phase))
    except InputError:
        raise
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name!r:.60} is not a simulated state of two modes: give vacuum, tmsv:R[:PHASE] or noon:N[:PHASE]"
    )


def _squeezed(r: float, phase: float = 0.0) -> State:
    if not (abs(r) <= 1.1 and math.isfinite(phase)):
        raise InputError(f"the simulator squeezes two modes by at most r = 1.1, at a finite phase, not {r}")
    # Creating a photon in each mode takes |n,n> to (n + 1) |n+1,n+1>.
    create = np.exp(1j * phase) * np.diag(np.arange(1, WORKING_DIMENSION // 2), -1)
    amplitudes = expm(r * (create - create.conj().T))[:, 0]
    kept = amplitudes[np.cumsum(np.abs(amplitudes[::-1]) ** 2)[::-1] > _MISSING_WEIGHT]
    return np.asarray(np.diag(kept / np.linalg.norm(kept)).ravel())


def _noon(photons: int, phase: float = 0.0) -> State:
    if not (0 < photons < MAX_LEVELS and math.isfinite(phase)):
        raise InputError(f"a NOON state needs 1 to {MAX_LEVELS - 1} photons and a finite phase")
    ket = np.zeros((photons + 1, photons + 1), complex)
    ket[0, photons], ket[photons, 0] = 0.5**0.5, 0.5**0.5 * np.exp(1j * phase)
    return ket.ravel()


def _wave_functions(x: Floats, levels: int) -> Floats:
    """psi_n(x), with a column for each photon number n."""
    psi = [np.zeros_like(x), np.pi**-0.25 * np.exp(-(x**2) / 2)]
    for n in range(1, levels):
        psi.append((2 / n) ** 0.5 * x * psi[-1] - ((n - 1) / n) ** 0.5 * psi[-2])
    return np.stack(psi[1:], axis=1)

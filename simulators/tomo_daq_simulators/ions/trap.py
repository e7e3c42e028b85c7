"""The physics of a string of ions in front of photomultipliers.

Shots are drawn as they happen: a projection of each ion, its jumps between bright and dark, and the arrival
of single photons. No probability of a count is ever computed, so nothing here mirrors the estimator's model.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tomo_daq.errors import InputError
from tomo_daq_simulators.ions.sequence import PulseSequence
from tomo_daq_simulators.states import is_density_matrix

Counts = NDArray[np.int64]
Matrix = NDArray[np.complex128]
PerDetector = float | tuple[float, ...]

_X, _Y = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])
_KETS = {"0": (1, 0), "1": (0, 1), "+": (1, 1), "-": (1, -1), "r": (1, 1j), "l": (1, -1j)}


@dataclass(frozen=True, eq=False)
class TrapConditions:
    """Everything that may change during a run. Times are in units of the detection gate."""

    rho: Matrix
    white_noise: float = 0.0
    """The weight of the fully mixed state."""
    angle_error: float = 0.0
    """Every pulse's angle is too large by this fraction."""
    phase_offset: float = 0.0
    """Radians added to every pulse's phase."""
    phase_drift: float = 0.0
    """Radians that are added to the phase error with each shot."""
    bright_mean: PerDetector = 30.0
    dark_mean: PerDetector = 1.0
    """Photons per gate from one bright ion, and from one dark ion."""
    background: PerDetector = 0.0
    """Photons per gate that come from no ion, such as stray light."""
    bright_to_dark: PerDetector = 0.0
    dark_to_bright: PerDetector = 0.0
    """The rate of jumps between bright and dark, per gate."""
    dead_time: float = 0.0
    """How long a detector is blind after each photon that it counts."""
    crosstalk: float | tuple[tuple[float, ...], ...] = 0.0
    """At [g][h], the photons that detector g gets for each one that a bright ion adds to its own detector h.

    One number holds between the detectors of ions that are next to each other.
    """
    lost_ions: tuple[int, ...] = ()
    """Ions that give no light."""

    def prepared(self) -> Matrix:
        """The state before the pulses."""
        mixed = np.eye(len(self.rho)) / len(self.rho)
        return np.asarray((1 - self.white_noise) * self.rho + self.white_noise * mixed)


def ion_state(state: str | ArrayLike, ions: int) -> Matrix:
    """A density matrix from itself, a ket, "ghz", "bell", "w", or a letter of 0 1 + - r l for each ion."""
    size = 2**ions
    try:
        array = _named(state, ions) if isinstance(state, str) else np.array(state, dtype=complex)
    except (TypeError, ValueError):
        array = np.zeros(0, complex)
    if array.shape == (size,) and np.linalg.norm(array) > 0:
        array = np.outer(array, array.conj()) / np.vdot(array, array)
    if array.shape != (size, size) or not is_density_matrix(array):
        raise InputError(
            f'the state of {ions} ions is "ghz", "w", {ions} letters of 0 1 + - r l, a ket of length {size}, '
            f"or a density matrix of that size and trace 1, not {state!r:.60}"
        )
    return array


def _named(name: str, ions: int) -> Matrix:
    ket = np.zeros(2**ions, complex)
    if name in ("ghz", "bell"):
        ket[[0, -1]] = 1
    elif name == "w":
        ket[2 ** np.arange(ions)] = 1
    elif len(name) == ions and set(name) <= _KETS.keys():
        ket += reduce(np.kron, (np.array(_KETS[letter]) for letter in name))
    return ket


class _Spells(NamedTuple):
    """Stretches of time in which one source gives steady light, as arrays of equal length."""

    shot: NDArray[Any]
    start: NDArray[np.float64]
    length: NDArray[np.float64]
    rate: NDArray[np.float64]
    """Photons per gate."""
    fluorescence: NDArray[np.float64]
    """The part of `rate` that is there only because an ion is bright."""


def _joined(parts: list[_Spells]) -> _Spells:
    return _Spells(*(np.concatenate(column) for column in zip(*parts, strict=True)))


class IonTrap:
    """Takes shots. Replace `conditions` at any time, from any thread: it holds from the next call on."""

    def __init__(self, sequence: PulseSequence, conditions: TrapConditions, rng: np.random.Generator) -> None:
        self.sequence, self.conditions, self.rng = sequence, conditions, rng
        self._drifted = 0.0

    def shoot(self, setting: int, shots: int) -> Counts:
        """Take shots, and return their photon counts, of shape (shots, detectors)."""
        now, sequence = self.conditions, self.sequence
        outcomes = self.rng.choice(2**sequence.ions, shots, p=self._populations(setting, now))
        self._drifted += now.phase_drift * shots
        bits = outcomes[:, np.newaxis] >> np.arange(sequence.ions)[::-1] & 1
        bright = bits == sequence.bright_state
        light: Iterable[_Spells] = (
            self._shine(bright[:, [ion for ion in group if ion not in now.lost_ions]], detector, now)
            for detector, group in enumerate(sequence.detectors)
        )
        if np.any(now.crosstalk):
            light = self._with_stray_light(list(light), now)
        return np.column_stack([self._count(spells, shots, now) for spells in light])

    def _with_stray_light(self, own: list[_Spells], now: TrapConditions) -> Iterator[_Spells]:
        """Each detector's own light, and its share of other ions' for just as long as those are bright."""
        groups = self.sequence.detectors
        for here, group in enumerate(groups):
            parts = [own[here]]
            for there, spells in enumerate(own):
                if isinstance(now.crosstalk, tuple):
                    share = now.crosstalk[here][there]
                else:
                    share = now.crosstalk * any(abs(a - b) == 1 for a in group for b in groups[there])
                if share and there != here:
                    parts.append(spells._replace(rate=share * spells.fluorescence))
            yield _joined(parts)

    def _populations(self, index: int, now: TrapConditions) -> NDArray[np.float64]:
        """Detecting one ion commutes with pulses on the others, so all projections can wait until last."""
        ions, setting = self.sequence.ions, self.sequence.settings[index]
        rho = now.prepared()
        if setting.unitary is not None:
            rho = setting.unitary @ rho @ setting.unitary.conj().T
        for pulse in setting.pulses:
            half, phase = (
                pulse.angle * (1 + now.angle_error) / 2,
                pulse.phase + now.phase_offset + self._drifted,
            )
            turn = np.cos(half) * np.eye(2) - 1j * np.sin(half) * (np.cos(phase) * _X + np.sin(phase) * _Y)
            for ion in set(pulse.ions).difference(*self.sequence.detectors[: pulse.after]):
                rho = turn @ rho.reshape(2**ion, 2, -1)
                rho = turn.conj() @ rho.reshape(2**ions * 2**ion, 2, -1)
        populations = np.maximum(rho.reshape(2**ions, -1).diagonal().real, 0)
        return np.asarray(populations / populations.sum())

    def _shine(self, bright: NDArray[np.bool_], detector: int, now: TrapConditions) -> _Spells:
        """One detector's own light, given which of its ions begin the gate bright; shape (shots, ions)."""

        def level(value: PerDetector) -> float:
            return value[detector] if isinstance(value, tuple) else value

        shots, ions = bright.shape
        glow = np.array([level(now.dark_mean), level(now.bright_mean)])
        leave = np.array([level(now.dark_to_bright), level(now.bright_to_dark)])
        background = np.full(shots, level(now.background))
        spells = [_Spells(np.arange(shots), np.zeros(shots), np.ones(shots), background, np.zeros(shots))]
        shot, state, start = (
            np.repeat(np.arange(shots), ions),
            bright.ravel().astype(int),
            np.zeros(shots * ions),
        )
        while len(shot):
            end = np.minimum(
                start + self.rng.exponential(size=len(shot)) / np.maximum(leave[state], 1e-100), 1
            )
            spells.append(_Spells(shot, start, end - start, glow[state], state * max(glow[1] - glow[0], 0)))
            jumped = end < 1
            shot, state, start = shot[jumped], 1 - state[jumped], end[jumped]
        return _joined(spells)

    def _count(self, spells: _Spells, shots: int, now: TrapConditions) -> Counts:
        """The photons that a detector registers of this light in each shot."""
        shot, start, length, rate, _ = spells
        photons = self.rng.poisson(rate * length)
        if not now.dead_time:
            return np.bincount(shot, photons, shots).astype(np.int64)
        times = np.repeat(start, photons) + np.repeat(length, photons) * self.rng.random(photons.sum())
        return _registered(np.repeat(shot, photons), times, shots, now.dead_time)


def _registered(shot: NDArray[Any], times: NDArray[np.float64], shots: int, dead_time: float) -> Counts:
    """The photons that a non-paralysable detector counts in each shot."""
    order = np.lexsort((times, shot))
    shot, times = shot[order], times[order]
    rank = np.arange(len(shot)) - np.searchsorted(shot, shot)
    arrivals = np.full((rank.max(initial=0) + 1, shots), -1.0)
    arrivals[rank, shot] = times
    counts, ready = np.zeros(shots, np.int64), np.zeros(shots)
    for arrival in arrivals:
        seen = arrival >= ready
        counts += seen
        ready = np.where(seen, arrival + dead_time, ready)
    return counts

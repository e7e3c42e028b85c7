"""States to compare an estimate with."""

import cmath
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.measurements.povm.model import Povm
from tomo_daq.models.arrays import complex_array
from tomo_daq.models.base import Model

MODE_NAMES = "vacuum, fock:N, coherent:ALPHA, squeezed:R[:ANGLE], cat:ALPHA[:even|odd]"
QUBIT_NAMES = "ghz[:PHASE], w, bell[:phi+|phi-|psi+|psi-], ket:LETTERS (of 0 1 + - H V D A R L)"

_HALF = 0.5**0.5
QUBIT_KETS = {
    **dict.fromkeys("0H", (1, 0)),
    **dict.fromkeys("1V", (0, 1)),
    **dict.fromkeys("+D", (_HALF, _HALF)),
    **dict.fromkeys("-A", (_HALF, -_HALF)),
    "R": (_HALF, -1j * _HALF),
    "L": (_HALF, 1j * _HALF),
}
_BELL = {"phi+": (1, 0, 0, 1), "phi-": (1, 0, 0, -1), "psi+": (0, 1, 1, 0), "psi-": (0, 1, -1, 0)}

MAX_TRUNCATION = 0.05
"""The largest share of a target that may lie above the cutoff."""
MAX_ROUNDING = 0.05
"""A total probability further from 1 than this is a mistake, and not the rounding of typed digits."""
NOTICEABLE = 1e-3
"""A smaller change to a target is not worth a warning: 0.707 for the root of 1/2 passes without one."""


def target_state(target: str | ArrayLike, model: Model) -> Matrix:
    """A named state, a ket or a density matrix, checked and brought to the model's dimension.

    A rounded array is normalised. The part of a target above the cutoff is dropped and the rest is not
    renormalised, so the fidelity is the one to the whole target. ALPHA may be complex (`1+0.5j`). ANGLE is
    the phase of the squeezed quadrature.
    """
    return prepare_target(target, model)[0]


def prepare_target(target: str | ArrayLike, model: Model) -> tuple[Matrix, list[Notice]]:
    """`target_state`, and a warning if the total probability of an array was noticeably off."""
    d, notices = model.dimension, []
    state = _named(target, model) if isinstance(target, str) else target_array(target)
    if not isinstance(target, str):
        weight = _weight(state)
        if weight < 1 and isinstance(model, Homodyne) and _reaches_cutoff(state, d):
            action = "The rest is taken to lie above the cutoff. If it was only rounded, normalise it"
        else:
            state, action = state / weight ** (state.ndim / 2), "It was normalised"
        if abs(weight - 1) > NOTICEABLE:
            notices.append(Notice("target", f"The target's total probability is {weight:.4g}. {action}."))
    if isinstance(model, Homodyne):
        state = np.pad(state, (0, max(d - len(state), 0)))[(slice(d),) * state.ndim]
    elif len(state) != d:
        raise InputError(f"the target has dimension {len(state)}, but the model has {d}")
    if (lost := 1 - _weight(state)) > MAX_TRUNCATION:
        advice = "raise the cutoff" if isinstance(model, Homodyne) else "the model has too few levels for it"
        raise InputError(f"{lost:.0%} of the target lies above cutoff {d - 1}: {advice}")
    return complex_array(state), notices


def _reaches_cutoff(state: Matrix, dimension: int) -> bool:
    """Whether an array may be the start of a longer one. Two levels are tried, since parity can empty one."""
    return len(state) >= dimension and bool(np.abs(state[-2:]).max() > 0)


def _weight(state: Matrix) -> float:
    return float(np.vdot(state, state).real if state.ndim == 1 else state.trace().real)


def target_array(target: ArrayLike) -> Matrix:
    """A ket or density matrix as it was given, once it is known to be one."""
    try:
        state = complex_array(target)
    except InputError as error:
        raise InputError(f"target: {error}") from None
    if state.ndim == 2 and 1 in state.shape:
        state = state.reshape(-1)
    if state.ndim not in (1, 2) or len(set(state.shape)) != 1 or not state.size:
        raise InputError(f"a target is a ket or a square matrix, not an array of shape {state.shape}")
    if state.ndim == 2 and (
        np.abs(state - state.conj().T).max() > 1e-5 or np.linalg.eigvalsh(state)[0] < -1e-5
    ):
        raise InputError("the target is not a density matrix: it must be Hermitian and positive")
    weight = _weight(state)
    if abs(weight - 1) > MAX_ROUNDING:
        raise InputError(f"the target must be normalised, but its total probability is {weight:.4g}")
    return state


def _named(target: str, model: Model) -> Matrix:
    name, *arguments = (word.strip() for word in target.split(":"))
    d = model.dimension
    # A general POVM may act on a mode or on qubits.
    mode = isinstance(model, Homodyne | Povm)
    qubits = not isinstance(model, Homodyne) and d & (d - 1) == 0
    builders = (_MODE if mode else {}) | (_QUBITS if qubits else {})
    try:
        return np.asarray(builders[name.lower()](d, *arguments), dtype=np.complex128)
    except (KeyError, OverflowError, TypeError, ValueError):
        names = ", ".join([MODE_NAMES] * mode + [QUBIT_NAMES] * qubits)
        raise InputError(f"{target!r:.60} is not a target for this model, which takes {names}") from None


def _number(text: str) -> complex:
    value = complex(text.replace("i", "j"))
    if not cmath.isfinite(value) or abs(value) > 100:
        raise ValueError(text)
    return value


def _real(text: str) -> float:
    _number(text)
    return float(text)


def _fock(d: int, photons: str) -> ArrayLike:
    if int(photons) < 0:
        raise ValueError(photons)
    return np.arange(d) == min(int(photons), d)


def _coherent(d: int, amplitude: str) -> Matrix:
    alpha, n = _number(amplitude), np.arange(d)
    logarithm = xlogy(n, abs(alpha)) - 0.5 * (abs(alpha) ** 2 + gammaln(n + 1))
    return np.asarray(np.exp(logarithm) * np.exp(1j * n * cmath.phase(alpha)))


def _cat(d: int, amplitude: str, parity: str = "even") -> ArrayLike:
    sign = {"even": 1, "odd": -1}[parity.lower()]
    norm = 2 + 2 * sign * np.exp(-2 * abs(_number(amplitude)) ** 2)
    if norm < 1e-9:
        raise ValueError(amplitude)
    return _coherent(d, amplitude) * (1 + sign * (-1.0) ** np.arange(d)) / np.sqrt(norm)


def _squeezed(d: int, squeezing: str, angle: str = "0") -> ArrayLike:
    r, n = _real(squeezing), np.arange(2, d, 2)
    ratios = -np.exp(2j * _real(angle)) * np.tanh(r) * np.sqrt((n - 1) / n)
    ket = np.zeros(d, dtype=np.complex128)
    ket[::2] = np.cumprod([1, *ratios]) / np.sqrt(np.cosh(r))
    return ket


def _ghz(d: int, phase: str = "0") -> ArrayLike:
    return _HALF * np.array([1, *[0] * (d - 2), np.exp(1j * _real(phase))])


def _w(d: int) -> ArrayLike:
    return (np.bitwise_count(np.arange(d)) == 1) / np.sqrt(np.log2(d))


def _product(d: int, letters: str) -> ArrayLike:
    if len(letters) != d.bit_length() - 1:
        raise ValueError(letters)
    return reduce(np.kron, [np.array(QUBIT_KETS[letter]) for letter in letters.upper()])


_MODE: dict[str, Callable[..., ArrayLike]] = {
    "vacuum": lambda d: _fock(d, "0"),
    "fock": _fock,
    "coherent": _coherent,
    "cat": _cat,
    "squeezed": _squeezed,
}
_QUBITS: dict[str, Callable[..., ArrayLike]] = {
    "ghz": _ghz,
    "w": _w,
    "bell": lambda d, which="phi+": _HALF * np.array(_BELL[which.lower()]),
    "ket": _product,
}

"""The states that a target can name, such as "fock:1" or "ghz".

Each builder takes the dimension and the words after the name. It raises `ValueError` for words that it cannot
use. A state of light is cut at that dimension, and is not normalised again.
"""

import cmath
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.angle_text import parse_angle


@dataclass(frozen=True)
class NamedState:
    """A target that can be given by name. A space lists these in `named_states`.

    Args:
        usage: How the name is written in a message, such as "fock:N".
        build: Takes the dimension and, as strings, the words after each colon. It returns a ket or a density
            matrix, and raises `ValueError` for words that it cannot use.
    """

    usage: str
    build: Callable[..., ArrayLike]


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


def _number(text: str) -> complex:
    value = complex(text.replace("i", "j"))
    if not cmath.isfinite(value) or abs(value) > 100:
        raise ValueError(text)
    return value


def real_word(text: str) -> float:
    """A real number from a target's name. Anything else raises `ValueError`."""
    _number(text)
    return float(text)


def angle_word(text: str) -> float:
    """Radians. A plain number is taken as radians, and other text needs a unit, as in "pi/2" or "90deg"."""
    try:
        return real_word(text.replace("\u2212", "-"))
    except ValueError:
        return parse_angle("its angle", text)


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
    r, n = real_word(squeezing), np.arange(2, d, 2)
    ratios = -np.exp(2j * angle_word(angle)) * np.tanh(r) * np.sqrt((n - 1) / n)
    ket = np.zeros(d, dtype=np.complex128)
    ket[::2] = np.cumprod([1, *ratios]) / np.sqrt(np.cosh(r))
    return ket


def _ghz(d: int, phase: str = "0") -> ArrayLike:
    return _HALF * np.array([1, *[0] * (d - 2), np.exp(1j * angle_word(phase))])


def _w(d: int) -> ArrayLike:
    return (np.bitwise_count(np.arange(d)) == 1) / np.sqrt(np.log2(d))


def _bell(d: int, which: str = "phi+") -> ArrayLike:
    return _HALF * np.array(_BELL[which.lower()])


def _product(d: int, letters: str) -> ArrayLike:
    if 2 ** len(letters) != d:
        raise ValueError(letters)
    return reduce(np.kron, [np.array(QUBIT_KETS[letter]) for letter in letters.upper()])


LIGHT_STATES = {
    "vacuum": NamedState("vacuum", lambda d: _fock(d, "0")),
    "fock": NamedState("fock:N", _fock),
    "coherent": NamedState("coherent:ALPHA", _coherent),
    "squeezed": NamedState("squeezed:R[:ANGLE]", _squeezed),
    "cat": NamedState("cat:ALPHA[:even|odd]", _cat),
}
QUBIT_STATES = {
    "ghz": NamedState("ghz[:PHASE]", _ghz),
    "w": NamedState("w", _w),
    "bell": NamedState("bell[:phi+|phi-|psi+|psi-]", _bell),
    "ket": NamedState("ket:LETTERS (of 0 1 + - H V D A R L)", _product),
}

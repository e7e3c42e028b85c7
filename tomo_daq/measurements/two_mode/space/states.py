"""The states of two modes that a target can name. They are cut at the cutoff, and not normalised again."""

import cmath
import math

import numpy as np

from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.models.spaces.named_states import LIGHT_STATES, NamedState, angle_word, real_word


def _product(name: str, dimension: int, first: str, second: str) -> Matrix:
    build, levels = LIGHT_STATES[name].build, math.isqrt(dimension)
    left, right = (np.asarray(build(levels, word), np.complex128) for word in (first, second))
    return (left[:, None] * right).reshape(-1)


def _squeezed(dimension: int, squeezing: str, phase: str = "0") -> Matrix:
    """With a phase of 0, x0 - x1 and p0 + p1 are squeezed."""
    r = real_word(squeezing)
    ratio = cmath.exp(1j * angle_word(phase)) * math.tanh(r)
    return np.diag(ratio ** np.arange(math.isqrt(dimension)) / math.cosh(r)).reshape(-1)


def _noon(dimension: int, photons: str, phase: str = "0") -> Matrix:
    """The phase is on the half that has its photons in mode 0, since `best_phase` rotates that mode."""
    if int(photons) < 1:
        raise ValueError(photons)
    first, second = _product("fock", dimension, photons, "0"), _product("fock", dimension, "0", photons)
    return (cmath.exp(1j * angle_word(phase)) * first + second) / math.sqrt(2)


TWO_MODE_STATES = {
    "vacuum": NamedState("vacuum", lambda d: _product("fock", d, "0", "0")),
    "tmsv": NamedState("tmsv:R[:PHASE]", _squeezed),
    "single-photon": NamedState("single-photon[:PHASE]", lambda d, phase="0": _noon(d, "1", phase)),
    "noon": NamedState("noon:N[:PHASE]", _noon),
    "fock": NamedState("fock:N:M", lambda d, n, m: _product("fock", d, n, m)),
    "coherent": NamedState("coherent:ALPHA:BETA", lambda d, a, b: _product("coherent", d, a, b)),
}

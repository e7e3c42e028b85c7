"""What is left of a state if only the sum, or only the difference, of the two phases is known."""

import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Matrix

KnownPhases: TypeAlias = Literal["known", "sum", "difference"]
SIGNS = {"sum": 1, "difference": -1}
"""The phase that is known is that of mode 0, plus this sign times that of mode 1."""


def survives(first: NDArray[np.intp], second: NDArray[np.intp], known: KnownPhases) -> NDArray[np.bool_]:
    """Whether a coherence is measured whose two states differ by these photon numbers in the two modes."""
    if known == "known":
        return np.ones(np.broadcast(first, second).shape, bool)
    return np.asarray(second == SIGNS[known] * first)


def averaged(matrix: Matrix, known: KnownPhases) -> Matrix:
    """A state or an observable, averaged over the phase that is not known."""
    photons = np.divmod(np.arange(len(matrix)), math.isqrt(len(matrix)))
    first, second = (np.subtract.outer(each, each) for each in photons)
    return matrix * survives(first, second, known)

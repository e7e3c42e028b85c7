"""The Wigner function of one mode."""

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.models.columns import real_column
from tomo_daq.models.spaces.fock import wave_functions
from tomo_daq.models.spaces.metrics import density_matrix


def wigner(rho: ArrayLike, x: ArrayLike, p: ArrayLike | None = None) -> Vector:
    """The Wigner function of a mode of light, on a grid.

    W(x, p) = (1 / pi) * integral of <x + y|rho|x - y> exp(-2 i p y) dy. It integrates to 1, and the vacuum
    has W(0, 0) = 1 / pi. The integrand is band-limited, so the sum over a fine enough grid of y is exact.

    Args:
        rho: A density matrix or ket in the photon-number basis.
        x: The grid's values of x, in units in which the vacuum has the variance 1/2.
        p: Its values of p, in the same units. By default they are those of `x`.

    Returns:
        W at [p index, x index], the order in which images are drawn.

    Raises:
        InputError: If `x` or `p` is not a one-dimensional array of finite numbers.
    """
    matrix = density_matrix(rho)
    xs = real_column("x", x)
    ps = xs if p is None else real_column("p", p)
    if xs.ndim != 1 or ps.ndim != 1:
        raise InputError("x and p must be the axes of the grid, each of one dimension")
    reach = np.sqrt(2 * len(matrix) + 1) + 5
    step = np.pi / (2 * reach)
    y = np.arange(0, reach, step)
    weights = np.where(y > 0, 2, 1) * step / np.pi  # -y gives the complex conjugate of y
    coherence = np.empty((len(y), len(xs)), dtype=np.complex128)
    for start in range(0, len(xs), 32):
        centres = np.clip(xs[start : start + 32], -2 * reach, 2 * reach)
        left, right = (wave_functions(len(matrix), centres + sign * y[:, None]) for sign in (1, -1))
        coherence[:, start : start + 32] = (left * np.tensordot(matrix, right, 1)).sum(axis=0)
    kernel = weights * np.exp(-2j * np.outer(ps, y)) * (np.abs(ps) < reach)[:, None]
    return np.ascontiguousarray((kernel @ coherence).real)

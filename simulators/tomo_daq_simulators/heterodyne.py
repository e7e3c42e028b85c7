"""The results of heterodyne detection, which measures both quadratures of one mode in each shot."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from tomo_daq.errors import InputError
from tomo_daq_simulators.mixtures import Floats, Mixture, cells, chunks
from tomo_daq_simulators.states import State, density_matrix, require_efficiency


def sample_heterodyne(
    state: str | ArrayLike,
    shots: int,
    *,
    efficiency: float = 1,
    added_noise: float = 0,
    gain: tuple[float, float] = (1, 1),
    skew: float = 0,
    offset: tuple[float, float] = (0, 0),
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Measure x and p together. For an ideal detector, (x + i p) / sqrt(2) follows the Husimi function.

    The values are scaled so that the vacuum has variance 1 in each, also with `added_noise`. The faults
    `skew`, `gain` and `offset` act after that, in this order.

    Args:
        state: A name such as "cat:1.8:odd", a ket or a density matrix, in the Fock basis.
        shots: How many pairs to draw.
        efficiency: What reaches the detector or its amplifier.
        added_noise: The thermal photons that an amplifier adds, referred to its input, beyond the least
            noise that quantum mechanics allows.
        gain: The factors on x and on p.
        skew: Radians by which the arms are more than a quarter turn apart. The second then reads
            p cos(skew) - x sin(skew).
        offset: What is added to x and to p.
        rng: The source of randomness.

    Returns:
        x and p, each with a value for each shot.

    Raises:
        InputError: If an argument is not as described.
    """
    require_efficiency(efficiency)
    if not (shots >= 0 and float(shots).is_integer()):
        raise InputError(f"`shots` must be a whole number that is not negative, not {shots}")
    if not 0 <= added_noise < np.inf:
        raise InputError(f"`added_noise` must be a number of photons from 0 upwards, not {added_noise}")
    if np.shape(gain) != (2,) or np.shape(offset) != (2,) or not np.isfinite([*gain, *offset, skew]).all():
        raise InputError("`gain` and `offset` must each be a pair of finite numbers, and `skew` one")
    alpha = _husimi(density_matrix(state), int(shots), rng)
    noise = rng.normal(0, np.sqrt(1 - efficiency + added_noise), (2, len(alpha)))
    x, p = (np.sqrt(2 * efficiency) * np.stack([alpha.real, alpha.imag]) + noise) / np.sqrt(1 + added_noise)
    return gain[0] * x + offset[0], gain[1] * (p * np.cos(skew) - x * np.sin(skew)) + offset[1]


def _husimi(rho: State, shots: int, rng: np.random.Generator) -> State:
    """Draw alpha with the density <alpha|rho|alpha> / pi: first its modulus, and then its angle."""
    n = np.arange(len(rho))
    # Coherences average out around a circle, and for |n> the square of the modulus has a gamma distribution.
    populations = np.maximum(rho.diagonal().real, 0)
    modulus = np.sqrt(rng.gamma(1 + rng.choice(n, shots, p=populations / populations.sum())))
    edges, centres = cells(0, 2 * np.pi)
    waves = np.exp(1j * np.outer(centres, n)) * np.where(n == 0, 1, 2)
    around, angle = Mixture(edges, np.hstack([waves.real, -waves.imag])), np.empty(shots)
    for chunk in chunks(shots):
        r = modulus[chunk]
        overlap = np.exp(np.outer(n, np.log(r)) - r**2 / 2 - gammaln(n + 1)[:, None] / 2)
        products = ((rho.diagonal(k), overlap[k:] * overlap[: len(n) - k]) for k in range(len(n)))
        harmonics = np.array([np.stack([band.real, band.imag]) @ both for band, both in products])
        angle[chunk] = around.draw(np.ascontiguousarray(harmonics.T.reshape(len(r), -1)), rng)
    return modulus * np.exp(1j * angle)

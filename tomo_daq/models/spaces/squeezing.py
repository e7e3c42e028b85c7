"""The squeezing of a mode of light: how the variance of the quadrature depends on the phase."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.estimation.likelihood import Matrix, Vector
from tomo_daq.models.spaces.figures import Figure, Nonlinear
from tomo_daq.models.spaces.metrics import purity

VACUUM_VARIANCE = 0.5
CLEARLY_SQUEEZED_DB = 1.0
"""A state is plainly squeezed this far below the vacuum's noise, and plainly not this far above it."""
NEARLY_GAUSSIAN = 1.2
"""A state counts as Gaussian if it is at most this many times as pure as the Gaussian with its variances."""


@dataclass(frozen=True)
class NoiseEllipse:
    """The variance of the quadrature at each phase, which is `mean` + Re(`swing` exp(-2i phase)).

    The moments are normally ordered, so they are exact even for a state that fills its highest level.
    """

    amplitude: complex
    """The mean field <a>."""
    mean: float
    """The variance averaged over the phase: 1/2 + <a^dagger a> - |<a>|^2."""
    swing: complex
    """<a^2> - <a>^2."""

    @classmethod
    def of(cls, rho: Matrix) -> Self:
        """The ellipse of a density matrix in the photon-number basis."""
        roots = np.sqrt(np.arange(1, len(rho)))
        amplitude = complex(roots @ rho.diagonal(-1))
        photons = float(roots**2 @ rho.diagonal()[1:].real)
        pairs = complex((roots[:-1] * roots[1:]) @ rho.diagonal(-2))
        return cls(amplitude, VACUUM_VARIANCE + photons - abs(amplitude) ** 2, pairs - amplitude**2)

    @property
    def least(self) -> float:
        return self.mean - abs(self.swing)

    @property
    def greatest(self) -> float:
        return self.mean + abs(self.swing)

    @property
    def angle(self) -> float:
        """The phase at which the variance is least, from -pi/2 to pi/2."""
        return cmath.phase(-self.swing) / 2

    def variance(self, phase: Vector) -> Vector:
        return np.asarray(self.mean + (self.swing * np.exp(-2j * phase)).real)


def decibels(variance: ArrayLike) -> Vector:
    """A variance of the quadrature in dB above the vacuum's."""
    return np.asarray(10 * np.log10(np.asarray(variance) / VACUUM_VARIANCE))


def looks_like_squeezed_light(rho: Matrix) -> bool:
    """Whether the squeezing is what a user would watch.

    That holds for a squeezed state, and still when its squeezing is turned down to none. It does not hold for
    a Fock state, or for a cat, whose narrow quadrature also has about the vacuum's noise.
    """
    ellipse = NoiseEllipse.of(rho)
    gaussian_purity = VACUUM_VARIANCE / math.sqrt(ellipse.least * ellipse.greatest)
    is_gaussian = purity(rho) < NEARLY_GAUSSIAN * gaussian_purity
    return bool(decibels(ellipse.least) < (CLEARLY_SQUEEZED_DB if is_gaussian else -CLEARLY_SQUEEZED_DB))


def squeezing_figures(dimension: int) -> dict[str, Figure]:
    """The figures "squeezing_db", "antisqueezing_db" and "squeezing_angle" of a mode with so many levels."""
    # The two variances add up to at most 2 cutoff + 1, and their product is at least 1/4.
    total = 2 * dimension - 1
    widest = float(decibels((total + math.sqrt(total**2 - 1)) / 2))
    moments = partial(_moment_observables, dimension)

    def level(side: int, limits: tuple[float, float]) -> Nonlinear:
        return Nonlinear(
            partial(_level, side), limits, partial(_level_gradient, side), unit="dB", depends_on=moments
        )

    return {
        "squeezing_db": level(-1, (-widest, float(decibels(total / 2)))),
        "antisqueezing_db": level(+1, (0.0, widest)),
        "squeezing_angle": Nonlinear(
            _angle,
            (-math.pi / 2, math.pi / 2),
            _angle_gradient,
            period=math.pi,
            unit="rad",
            depends_on=moments,
            contrast=_contrast,
        ),
    }


def _level(side: int, rho: Matrix) -> float:
    """The least variance in dB for `side` -1, and the greatest for +1."""
    ellipse = NoiseEllipse.of(rho)
    return float(decibels(ellipse.mean + side * abs(ellipse.swing)))


def _level_gradient(side: int, rho: Matrix) -> Matrix:
    ellipse = NoiseEllipse.of(rho)
    shifted = _shifted_lowering(rho)
    variance_gradient = shifted.conj().T @ shifted + side * _contrast(rho)
    return np.asarray(10 / math.log(10) * variance_gradient / (ellipse.mean + side * abs(ellipse.swing)))


def _angle(rho: Matrix) -> float:
    return NoiseEllipse.of(rho).angle


def _angle_gradient(rho: Matrix) -> Matrix:
    size = max(abs(NoiseEllipse.of(rho).swing), 1e-12)  # A round ellipse has no angle to move.
    return _hermitian_part(-1j * _aligned_swing(rho)) / (2 * size)


def _contrast(rho: Matrix) -> Matrix:
    """The observable whose mean is half the difference between the greatest and the least variance."""
    return _hermitian_part(_aligned_swing(rho))


def _aligned_swing(rho: Matrix) -> Matrix:
    """(a - <a>)^2, times the phase factor that makes its mean positive."""
    shifted = _shifted_lowering(rho)
    return np.asarray(shifted @ shifted * cmath.exp(-1j * cmath.phase(NoiseEllipse.of(rho).swing)))


def _shifted_lowering(rho: Matrix) -> Matrix:
    return np.asarray(_lowering(len(rho)) - NoiseEllipse.of(rho).amplitude * np.eye(len(rho)))


def _lowering(dimension: int) -> Matrix:
    return np.diag(np.sqrt(np.arange(1, dimension)), 1).astype(np.complex128)


def _hermitian_part(operator: Matrix) -> Matrix:
    return np.asarray((operator + operator.conj().T) / 2)


@lru_cache(maxsize=4)
def _moment_observables(dimension: int) -> tuple[Matrix, ...]:
    """The five observables that give the first and second moments of x and p."""
    lowering = _lowering(dimension)
    parts = [
        _hermitian_part(factor * power) for power in (lowering @ lowering, lowering) for factor in (1j, 1)
    ]
    return (*parts, np.diag(np.arange(dimension, dtype=np.complex128)))

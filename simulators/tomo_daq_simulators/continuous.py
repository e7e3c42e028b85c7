"""Continuous-wave light: the output of a cavity, such as an optical parametric oscillator below threshold."""

from typing import Self

import numpy as np
import scipy.signal
from numpy.typing import NDArray
from scipy.special import entr

from tomo_daq.errors import InputError
from tomo_daq_simulators.states import State

Floats = NDArray[np.float64]
COHERENT_SECONDS = 1e-6
"""A beam's coherent amplitude grows with the root of the time. The state gives that of so long a stretch."""
_ENTROPY_TOLERANCE = 1e-3
"""In nats. A Gaussian state that is cut off at a finite photon number misses its entropy by less."""


class RunningFilter:
    """A first-order filter whose memory carries over from one call to the next."""

    def __init__(self) -> None:
        self._memory = np.zeros(1)

    def __call__(self, values: Floats, numerator: list[float], denominator: list[float]) -> Floats:
        filtered, self._memory = scipy.signal.lfilter(numerator, denominator, values, zi=self._memory)
        return np.asarray(filtered)


class GaussianBeam:
    """A beam whose slow fluctuations are those of a Gaussian state, and whose fast ones are vacuum.

    Each principal quadrature has the noise spectrum 1 - 4 e / ((1 + e)^2 + (f / bandwidth)^2), relative to
    vacuum. For a parametric oscillator, e is plus or minus the root of the pump power over its threshold.

    Args:
        amplitude: The mean of the annihilation operator.
        variances: The least and the greatest quadrature variance, over the vacuum's.
        angle: The phase in radians at which the variance is least.
    """

    def __init__(self, amplitude: complex, variances: tuple[float, float], angle: float) -> None:
        self._amplitude, self._variances, self._angle = amplitude, variances, angle
        self._cavities = RunningFilter(), RunningFilter()

    @classmethod
    def of(cls, rho: State) -> Self:
        """Return the beam for a density matrix. Raises `InputError` if the state is not Gaussian."""
        lower = np.diag(np.sqrt(np.arange(1, len(rho))), 1)
        amplitude = complex(np.trace(rho @ lower))
        pairs = complex(np.trace(rho @ lower @ lower)) - amplitude**2
        photons = np.trace(rho @ lower.T @ lower).real - abs(amplitude) ** 2
        least, greatest = (1 + 2 * (photons + sign * abs(pairs)) for sign in (-1, 1))
        # Of all states with these variances, the Gaussian one alone has the entropy of a thermal state.
        thermal = max(np.sqrt(least * greatest) - 1, 0) / 2
        entropy = entr(np.maximum(np.linalg.eigvalsh(rho), 0)).sum()
        if entr(thermal) - entr(thermal + 1) - entropy > _ENTROPY_TOLERANCE:
            raise InputError(
                "a continuous beam needs a Gaussian state, such as vacuum, squeezed or coherent light: "
                "any other exists only in the temporal mode that a herald picks out"
            )
        return cls(amplitude, (least, greatest), float(np.angle(-pairs)) / 2)

    def quadratures(
        self, phases: Floats, interval: float, bandwidth: float, rng: np.random.Generator
    ) -> Floats:
        """Return the next samples of the beam's quadrature, in units in which vacuum has variance 1/2.

        Args:
            phases: The local oscillator's phase at each sample, in radians.
            interval: Seconds between samples.
            bandwidth: The cavity's half width at half maximum, in Hz.
            rng: The source of the vacuum that enters the cavity.
        """
        mean = self._amplitude * np.sqrt(2 * interval / COHERENT_SECONDS)
        field = abs(mean) * np.cos(phases - np.angle(mean))
        for cavity, variance, share in zip(self._cavities, self._variances, (np.cos, np.sin), strict=True):
            pump = (1 - variance**0.5) / (1 + variance**0.5)
            zero, pole = (_taps(bandwidth * interval * (1 + sign * pump)) for sign in (-1, 1))
            vacuum = rng.normal(0, 0.5**0.5, len(phases))
            field += share(phases - self._angle) * cavity(vacuum, zero, pole)
        return np.asarray(field)


def _taps(corner: float) -> list[float]:
    """Two taps for a factor corner^2 + f^2 of a spectrum, with frequencies in cycles a sample.

    The ratio of two such factors is exact at zero frequency and at half the sample rate. Between them f is
    distorted alike in every factor, so the two spectra of a pure state still have the product 1.
    """
    slow, fast = np.pi * corner, np.hypot(1, 2 * corner)
    return [slow + fast, slow - fast]

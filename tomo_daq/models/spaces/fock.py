"""The harmonic oscillator in the photon-number basis: wave functions and loss."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from tomo_daq.estimation.likelihood import Matrix, Vector


def wave_functions(count: int, x: Vector) -> Vector:
    """psi_n(x) for n < count, shape (count, *x.shape), with vacuum variance 1/2.

    The normalised recurrence is used because Hermite polynomials overflow. It holds for |x| < 37.
    """
    psi = np.empty((count, *x.shape))
    psi[0] = np.pi**-0.25 * np.exp(-0.5 * x * x)
    for n in range(1, count):
        np.multiply((2 / n) ** 0.5 * x, psi[n - 1], out=psi[n])
        if n > 1:
            psi[n] -= ((n - 1) / n) ** 0.5 * psi[n - 2]
    return psi


def survival_amplitudes(dimension: int, efficiency: float) -> Vector:
    """At [m, n], the square root of the probability that m of n photons are detected."""
    kept, sent = np.ogrid[:dimension, :dimension]
    lost = np.maximum(sent - kept, 0)
    log_factorial = gammaln(np.arange(dimension) + 1)
    log_binomial = log_factorial[sent] - log_factorial[kept] - log_factorial[lost]
    logarithm = log_binomial + xlogy(kept, efficiency) + xlog1py(lost, -efficiency)
    return np.triu(np.exp(0.5 * logarithm))


@dataclass(frozen=True, eq=False)
class Loss:
    """The Bernoulli loss channel and its adjoint."""

    amplitudes: Vector

    def apply(self, rho: Matrix) -> Matrix:
        result = np.zeros_like(rho, dtype=np.complex128)
        for lost in range(len(rho)):
            kraus = self.amplitudes.diagonal(lost)
            result[: len(kraus), : len(kraus)] += np.outer(kraus, kraus) * rho[lost:, lost:]
        return result

    def adjoint(self, operator: Matrix) -> Matrix:
        result = np.zeros_like(operator)
        for lost in range(len(operator)):
            kraus = self.amplitudes.diagonal(lost)
            result[lost:, lost:] += np.outer(kraus, kraus) * operator[: len(kraus), : len(kraus)]
        return result

"""Plain RrhoR, well vectorised, with the product's stopping rule. The product is timed against these."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tomo_daq import Homodyne
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix
from tomo_daq.models.spaces.fock import Loss, survival_amplitudes, wave_functions


class Reached(NamedTuple):
    rho: Matrix
    iterations: int
    gap: float


def rrr(
    operator: Callable[[Matrix], Matrix], dimension: int, shots: float, limit: int, gap: float
) -> Reached:
    """Iterate rho <- R rho R, with R = operator(rho), to `gap`, or `limit` times if `gap` is zero."""
    rho = np.eye(dimension, dtype=np.complex128) / dimension
    for iteration in range(limit + 1):
        r = operator(rho)
        reached = shots * (np.linalg.eigvalsh(r)[-1] - 1) if gap else np.inf
        if reached <= gap or iteration == limit:
            break
        rho = r @ rho @ r
        rho /= rho.trace().real
    return Reached(rho, iteration, reached)


def unbinned_rrr(model: Homodyne, batch: Batch, gap: float = 0.1) -> Reached:
    """`dense_rrr` on the samples of one mode."""
    d = model.dimension
    kets = np.exp(1j * np.outer(batch["phase"], np.arange(d))) * wave_functions(d, batch["quadrature"]).T
    loss = Loss(survival_amplitudes(d, model.efficiency)) if model.efficiency < 1 else None
    return dense_rrr(kets, loss, gap)


def dense_rrr(kets: Matrix, loss: Loss | None = None, gap: float = 0.1) -> Reached:
    """Two complex matrix products over all shots' `kets` in each iteration, into arrays made once."""
    shots, d = kets.shape
    bras, work = kets.conj(), np.empty_like(kets)

    def operator(rho: Matrix) -> Matrix:
        np.matmul(kets, (loss.apply(rho) if loss else rho).T, out=work)
        probabilities = np.einsum("jn,jn->j", kets.view(np.float64), work.view(np.float64))
        np.multiply(bras.view(np.float64), (1 / (shots * probabilities))[:, None], out=work.view(np.float64))
        return loss.adjoint(kets.T @ work) if loss else kets.T @ work

    return rrr(operator, d, shots, 100_000, gap)


def mapped_rrr(likelihood: Likelihood, limit: int = 100_000, gap: float = 0.1) -> Reached:
    """RrhoR on the product's own fast map, with none of the solver's bookkeeping."""
    measurement, shots = likelihood.measurement, likelihood.counts.sum()
    frequencies, unseen = likelihood.counts / shots, 1.0 * (likelihood.counts == 0)
    return rrr(
        lambda rho: measurement.operator(frequencies / (measurement.probabilities(rho) + unseen)),
        measurement.dimension,
        shots,
        limit,
        gap,
    )

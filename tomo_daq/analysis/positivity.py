"""How far an observable can move among the positive states that predict the same data as rho.

For every v in the span of the measured operators, any such state has Tr(A sigma) <= lambda_max(A - v) +
Tr(v rho). A search for a good v can therefore be cut short: the bound is then only looser.
"""

import numpy as np
import scipy

from tomo_daq.estimation.likelihood import Matrix, Measurement, Vector

STEPS = 80
"""The most evaluations in each stage of the search. It keeps the check quick enough for a live run."""
PRECISION = 1e-4
"""Probabilities this close count as equal, so that no bound rests on digits that a run cannot resolve."""
SOFTNESS = (0.03, 0.003)
"""The search needs a smooth lambda_max, so it uses T log sum exp(lambda / T) with each of these T in turn."""


def leeway_operator(measurement: Measurement, observable: Matrix, rho: Matrix, enough: float) -> Matrix:
    """B such that Tr(B rho) bounds the range of Tr(A sigma), at any rho, and is small at this one.

    The search ends early once the bound is below `enough`.
    """
    scale = float(np.ptp(np.linalg.eigvalsh(observable))) or 1.0
    above, below = (
        _ceiling(measurement, sign * observable / scale, rho, enough / scale / 2) for sign in (1, -1)
    )
    return scale * (above + below)


def _ceiling(measurement: Measurement, observable: Matrix, rho: Matrix, enough: float) -> Matrix:
    """An operator in the span that is nowhere below `observable`."""
    data, value = measurement.probabilities(rho), np.vdot(observable, rho).real
    best_excess, best_weights, best_top = np.inf, np.zeros(len(data)), 0.0

    def cost(weights: Vector, softness: float) -> tuple[float, Vector]:
        nonlocal best_excess, best_weights, best_top
        levels, vectors = np.linalg.eigh(observable - measurement.operator(weights))
        length = np.sqrt(weights @ weights + 1)
        top = levels[-1] + PRECISION * length
        if (excess := top + weights @ data - value) < best_excess:
            best_excess, best_weights, best_top = excess, weights.copy(), top
        shares = np.exp((levels - levels[-1]) / softness)
        sigma = (vectors * (shares / shares.sum())) @ vectors.conj().T
        slope = data - measurement.probabilities(sigma) + PRECISION * weights / length
        return excess + softness * np.log(shares.sum()), slope

    def stop(intermediate_result: scipy.optimize.OptimizeResult) -> None:
        if best_excess <= enough:
            raise StopIteration

    weights = best_weights
    options = {"maxfun": STEPS, "ftol": 0, "gtol": 0}
    for softness in SOFTNESS:
        if best_excess > enough:
            weights = scipy.optimize.minimize(
                cost, weights, (softness,), "L-BFGS-B", True, callback=stop, options=options
            ).x
    return measurement.operator(best_weights) + best_top * np.eye(len(rho))

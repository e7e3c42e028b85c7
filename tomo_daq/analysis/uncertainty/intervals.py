"""Confidence intervals: by likelihood ratio for linear figures, and by the bootstrap for the others."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from tomo_daq.analysis.uncertainty.bias import mean_of_quarters
from tomo_daq.analysis.uncertainty.bootstrap import bootstrap
from tomo_daq.analysis.uncertainty.profile import profile_interval
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Likelihood, Matrix
from tomo_daq.estimation.options import DEFAULT_GAP
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import solve
from tomo_daq.models.spaces.figures import Figure, Linear

Interval: TypeAlias = tuple[float, float]

DEFAULT_RESAMPLES = 100
"""This many resamples give a standard deviation to about 7%."""
MIN_RESAMPLES = 2
"""A standard deviation needs two values."""
FITS_PER_PROFILE = 5
"""The fits that the interval of a linear figure typically takes. It serves only to report progress."""
BIAS_FACTOR = 1 / (math.sqrt(2) - 1)
"""From the bootstrap's bias to the estimate's. A resample has sqrt(2) times the noise of the data, and so
sqrt(2) times the bias that positivity causes. The bootstrap sees only the increase, sqrt(2) - 1 of it."""
LOG_NO_NOISE = -40
"""The logarithm of a share of white noise that is too small to change a state beyond rounding."""
LOG_NOISE_TOLERANCE = 0.01
"""The largest share of white noise that the data allow is found to 1%."""


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r:.40}")


def check_resampling(resamples: int, seed: int) -> None:
    if not isinstance(resamples, Integral) or resamples < MIN_RESAMPLES:
        raise InputError(f"resamples must be a whole number from {MIN_RESAMPLES}, not {resamples!r:.40}")
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0, not {seed!r:.40}")


def at_maximum(likelihood: Likelihood, fit: Fit) -> Fit:
    """`fit`, continued if it was stopped early."""
    return fit if fit.gap <= DEFAULT_GAP else solve(likelihood, start=fit.rho)


def confidence_intervals(
    likelihood: Likelihood,
    fit: Fit,
    figures: Mapping[str, Figure],
    *,
    confidence: float,
    complete: bool,
    resamples: int,
    seed: int,
    executor: Executor | None,
    progress: Callable[[float], object] | None,
) -> tuple[dict[str, Interval], dict[str, float]]:
    """The intervals, and the bootstrap bias of those figures that were resampled.

    Resampled fits leave what was not measured where it started, so unless the measurement is `complete`, a
    nonlinear figure gets its whole range.
    """
    z = float(ndtri(0.5 + confidence / 2))
    linear = {name: figure for name, figure in figures.items() if isinstance(figure, Linear)}
    others = {name: figure for name, figure in figures.items() if name not in linear and resamples}
    work = FITS_PER_PROFILE * len(linear) + (resamples if others and complete else 0)

    def report(fits: float) -> None:
        if progress is not None:
            progress(fits / work if work else 1.0)

    report(0)
    best = at_maximum(likelihood, fit)
    intervals, bias = {name: figure.limits for name, figure in others.items()}, {}
    if linear:
        quartered = mean_of_quarters(likelihood, best.rho, seed)
        for done, (name, figure) in enumerate(linear.items(), start=1):
            plain = profile_interval(likelihood, best, figure, z * z / 2)
            intervals[name] = _widened(plain, figure(quartered) - figure(best.rho), figure.limits)
            report(FITS_PER_PROFILE * done)
    if others and complete:
        spreads = bootstrap(
            likelihood, best.rho, others, resamples, seed, executor, lambda left: report(work - left)
        )
        noisier = _noisiest(likelihood, best, z * z / 2)
        for name, spread in spreads.items():
            other = others[name]
            error = max(z * spread.deviation, abs(other(noisier) - spread.value))
            normal = spread.value - error, spread.value + error
            intervals[name], bias[name] = (
                _widened(normal, BIAS_FACTOR * spread.bias, other.limits),
                spread.bias,
            )
    # Rounding, or a fit that was stopped early, must not leave the reported value outside its interval.
    points = {name: (*intervals[name], figures[name](fit.rho)) for name in figures if name in intervals}
    return {name: (min(each), max(each)) for name, each in points.items()}, bias


def _widened(interval: Interval, bias: float, limits: Interval) -> Interval:
    """Move one end of `interval` outwards to allow for `bias`. The other stays, as `bias` is uncertain."""
    return max(interval[0] - max(bias, 0), limits[0]), min(interval[1] - min(bias, 0), limits[1])


def _noisiest(likelihood: Likelihood, best: Fit, drop: float) -> Matrix:
    """The estimate with as much white noise as `drop` nats allow.

    An error that was never seen is in no resample, so the bootstrap alone would call such a state perfect.
    """

    def mixed(log_share: float) -> Matrix:
        return best.rho + math.exp(log_share) * (np.eye(len(best.rho)) / len(best.rho) - best.rho)

    def margin(log_share: float) -> float:
        return likelihood(mixed(log_share)) - (peak - drop)

    peak = likelihood(mixed(LOG_NO_NOISE))
    return mixed(0 if margin(0) >= 0 else brentq(margin, LOG_NO_NOISE, 0, xtol=LOG_NOISE_TOLERANCE))

"""Confidence intervals: by likelihood ratio for linear figures, and by the bootstrap for the others."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import TypeAlias

from scipy.special import ndtri

from tomo_daq.analysis.bootstrap import bootstrap
from tomo_daq.analysis.figures import Figure, Linear
from tomo_daq.analysis.profile import profile_interval
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Likelihood
from tomo_daq.estimation.options import DEFAULT_GAP
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import solve

Interval: TypeAlias = tuple[float, float]

DEFAULT_RESAMPLES = 100
MIN_RESAMPLES = 2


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
    z = float(ndtri(0.5 + confidence / 2))
    best = at_maximum(likelihood, fit)
    intervals, bias = {}, {}
    for name, figure in figures.items():
        if isinstance(figure, Linear):
            intervals[name] = profile_interval(likelihood, best, figure, z * z / 2)
        elif not complete:
            intervals[name] = figure.limits
    rest = {name: figure for name, figure in figures.items() if name not in intervals}
    if rest and resamples:
        for name, spread in bootstrap(
            likelihood, best.rho, rest, resamples, seed, executor, progress
        ).items():
            bias[name] = spread.bias
            intervals[name] = spread.value - z * spread.deviation, spread.value + z * spread.deviation
    return intervals, bias

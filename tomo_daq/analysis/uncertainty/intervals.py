"""Confidence intervals: by likelihood ratio, or by the bootstrap on request or for want of a gradient."""

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral, Real

from tomo_daq.analysis.uncertainty.bias import Quarters
from tomo_daq.analysis.uncertainty.bootstrap import bootstrap, bootstrap_interval, noisiest
from tomo_daq.analysis.uncertainty.linearised import linearised_interval
from tomo_daq.analysis.uncertainty.profile import Interval, Profile
from tomo_daq.analysis.uncertainty.threshold import standard_errors
from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Likelihood
from tomo_daq.estimation.options import DEFAULT_GAP
from tomo_daq.estimation.result import Fit
from tomo_daq.estimation.solver import solve
from tomo_daq.models.spaces.figures import Figure, Linear

__all__ = [
    "DEFAULT_RESAMPLES",
    "Interval",
    "at_maximum",
    "check_confidence",
    "check_resampling",
    "confidence_intervals",
]

DEFAULT_RESAMPLES = 100
"""This many resamples give a standard deviation to about 7%."""
MIN_RESAMPLES = 2
"""A standard deviation needs two values."""
FITS_PER_PROFILE = 2
"""The resamples that cost as much as one likelihood-ratio interval. It serves only to report progress."""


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
    anytime: bool,
    fixed: Collection[str],
    complete: bool,
    trust_bias: bool = True,
    resamples: int | None,
    seed: int,
    executor: Executor | None,
    progress: Callable[[float], object] | None,
) -> tuple[dict[str, Interval], dict[str, float]]:
    """The interval of each figure from the noise of the shots, and the bias of the nonlinear ones.

    The arguments are those of `Estimate.with_intervals`. `complete` is whether the data fix the whole state,
    and `fixed` names the nonlinear figures that they are known to fix. `trust_bias` is the model's.
    """
    if resamples == 0:
        figures = {name: figure for name, figure in figures.items() if isinstance(figure, Linear)}
    profiled, resampled = _by_method(figures, fixed, complete, resamples)
    resamples = resamples or DEFAULT_RESAMPLES
    work = FITS_PER_PROFILE * len(profiled) + (resamples if resampled else 0)

    def report(fits: float) -> None:
        if progress is not None:
            progress(fits / work if work else 1.0)

    report(0)
    z = standard_errors(confidence, float(likelihood.counts.sum()), anytime)
    best = at_maximum(likelihood, fit)
    intervals: dict[str, Interval] = {}
    biases = {}
    if profiled:
        quarters = Quarters.fit(likelihood, best.rho, seed)
        profile = Profile(likelihood, best, z * z / 2, samples=quarters.states)
        if complete:  # Otherwise a fit can have far to go, through states that the data do not tell apart.
            profile = replace(profile, reach=quarters.reach, average=likelihood.symmetrise)
        for done, (name, figure) in enumerate(profiled.items(), start=1):
            bias = quarters.bias(figure)
            # The bias is noisy, and many looks would catch it at its worst.
            if anytime or not complete or not trust_bias:
                bias = replace(bias, trust=0.0)
            if isinstance(figure, Linear):
                plain = profile.interval(figure, bias.moves)
            else:
                plain, biases[name] = linearised_interval(profile, figure, quarters, bias.moves), bias.likely
            intervals[name] = bias.corrected(plain, figure.limits)
            report(FITS_PER_PROFILE * done)
    if resampled:
        spreads = bootstrap(
            likelihood, best.rho, resampled, resamples, seed, executor, lambda left: report(work - left)
        )
        noisier = noisiest(likelihood, best.rho, z * z / 2)
        for name, spread in spreads.items():
            intervals[name], biases[name] = (
                bootstrap_interval(resampled[name], spread, z, noisier),
                spread.bias,
            )
    return {
        name: _reported(figure, intervals.get(name, figure.limits), figure(fit.rho))
        for name, figure in figures.items()
    }, biases


def _by_method(
    figures: Mapping[str, Figure], fixed: Collection[str], complete: bool, resamples: int | None
) -> tuple[dict[str, Figure], dict[str, Figure]]:
    """The figures for the likelihood ratio, and those for the bootstrap. The rest get their whole range.

    Neither resampling nor a tangent sees far into what was not measured.
    """
    profiled: dict[str, Figure] = {}
    resampled: dict[str, Figure] = {}
    for name, figure in figures.items():
        if isinstance(figure, Linear) or (
            name in fixed and resamples is None and figure.gradient is not None
        ):
            profiled[name] = figure
        elif name in fixed and complete:
            resampled[name] = figure
    return profiled, resampled


def _reported(figure: Figure, interval: Interval, value: float) -> Interval:
    """`interval` within the figure's limits, and holding the reported `value`.

    Rounding, or a fit that was stopped early, could leave that value outside.
    """
    low, high = interval
    if isinstance(figure, Linear) or figure.period is None:
        low, high = max(low, figure.limits[0]), min(high, figure.limits[1])
    elif high - low >= figure.period:
        low, high = figure.limits
    else:  # The value and the interval may have been wrapped differently.
        turns = figure.period * round((value - (low + high) / 2) / figure.period)
        low, high = low + turns, high + turns
    return min(low, value), max(high, value)

"""The share of simulated runs in which an interval holds the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import chi2

from tests.support import scenarios
from tests.support.scenarios import Scenario
from tomo_daq import Estimate, OnlineEstimator
from tomo_daq.analysis.uncertainty.bias import Quarters
from tomo_daq.analysis.uncertainty.linearised import linearised_interval
from tomo_daq.analysis.uncertainty.profile import Interval, Profile
from tomo_daq.models.spaces.figures import Figure, Linear

ROUNDING = 1e-9
DROP = chi2.ppf(0.95, 1) / 2


@dataclass(frozen=True)
class Coverage:
    """The share of runs whose interval held the truth, and the intervals' mean width."""

    share: float
    width: float

    @classmethod
    def of(cls, intervals: Sequence[Interval], truth: float) -> "Coverage":
        return cls(float(np.mean(_hold(intervals, truth))), float(np.ptp(intervals, axis=1).mean()))


@dataclass(frozen=True)
class Watched:
    """The share of runs in which the interval missed at some look, and its mean width at each look."""

    missed: float
    widths: np.ndarray


def coverage(scenario: Scenario, names: list[str], seeds: range) -> dict[str, Coverage]:
    """The coverage of each figure, over one run for each seed. "heralded" is the four ions' fidelity."""
    found = []
    for seed in seeds:
        estimate = scenario.estimate(seed)
        if names == ["heralded"]:
            observable, given = scenarios.heralded_fidelity()
            found.append({"heralded": estimate.interval(observable, given=given)})
        else:
            found.append(estimate.with_intervals(figures=names).intervals)
    return {
        name: Coverage.of([each[name] for each in found], _figure(estimate, name)(scenario.rho))
        for name in names
    }


def plain_coverage(scenario: Scenario, name: str, seeds: range) -> Coverage:
    """The coverage of the likelihood-ratio interval with no correction for bias."""
    found = []
    for seed in seeds:
        estimate = scenario.estimate(seed)
        figure, likelihood = _figure(estimate, name), estimate.statistics.likelihood()
        profile = Profile(likelihood, estimate, DROP)
        if isinstance(figure, Linear):
            found.append(profile.interval(figure))
        else:
            found.append(linearised_interval(profile, figure, Quarters.fit(likelihood, estimate.rho, 0)))
    return Coverage.of(found, figure(scenario.rho))


def watch(stretches: Sequence[Scenario], name: str, seeds: range, anytime: bool) -> Watched:
    """Look at the interval of one figure after each of the `stretches` of a run."""
    first, found = stretches[0], []
    for seed in seeds:
        online, rng = OnlineEstimator(first.model, target=first.target), np.random.default_rng(seed)
        found.append([])
        for stretch in stretches:
            online.add(**stretch.draw(rng))
            estimate = online.update()
            found[-1].append(estimate.interval(name, anytime=anytime))
    held = _hold(found, _figure(estimate, name)(first.rho)).all(axis=1)
    return Watched(1 - float(held.mean()), np.ptp(found, axis=2).mean(axis=0))


def stretch_sizes(first: int, last: int, looks: int) -> list[int]:
    """The shots between looks, if the total grows by the same factor from each look to the next."""
    return np.diff(np.geomspace(first, last, looks).round().astype(int), prepend=0).tolist()


def _figure(estimate: Estimate, name: str) -> Figure:
    return Linear(*scenarios.heralded_fidelity()) if name == "heralded" else estimate.metric_figures[name]


def _hold(intervals: Sequence, truth: float) -> np.ndarray:
    low, high = np.moveaxis(intervals, -1, 0)
    return (low - ROUNDING <= truth) & (truth <= high + ROUNDING)

"""The share of simulated runs in which an interval holds the truth."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2

from tests.support import scenarios
from tests.support.scenarios import Scenario
from tomo_daq import target_state
from tomo_daq.analysis.figures import requested_figures
from tomo_daq.analysis.uncertainty.intervals import Interval
from tomo_daq.analysis.uncertainty.profile import Profile
from tomo_daq.models.spaces.figures import Figure, Linear

RESAMPLES = 50
ROUNDING = 1e-9
DROP = chi2.ppf(0.95, 1) / 2


def _share(intervals: list[Interval], truth: float) -> tuple[float, str]:
    low, high = np.transpose(intervals)
    share = float(np.mean((low - ROUNDING <= truth) & (truth <= high + ROUNDING)))
    return share, f"{share:.1%} of {len(low)} runs, mean width {np.mean(high - low):.3f}"


def coverage(scenario: Scenario, names: list[str], runs: int) -> Iterator[tuple[str, float, str]]:
    """For each figure its name, its coverage and that as text. "heralded" is the four ions' fidelity."""
    if names == ["heralded"]:
        figures: dict[str, Figure] = {"heralded": Linear(*scenarios.heralded_fidelity())}
    else:
        figures = requested_figures(names, scenario.model, target_state(scenario.target, scenario.model))
    first, found, plain = figures[names[0]], [], []
    for seed in range(runs):
        estimate = scenario.estimate(seed)
        if isinstance(first, Linear):
            plain.append(Profile(estimate.statistics.likelihood(), estimate, DROP).interval(first))
        if "heralded" in figures:
            found.append({"heralded": estimate.interval(first.observable, given=first.given)})
        else:
            found.append(estimate.with_intervals(figures=names, resamples=RESAMPLES).intervals)
    for name, figure in figures.items():
        share, text = _share([intervals[name] for intervals in found], figure(scenario.rho))
        if figure is first and plain:
            text += f" (plain likelihood ratio: {_share(plain, figure(scenario.rho))[0]:.1%})"
        yield name, share, text

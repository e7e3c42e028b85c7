"""How often the 95% intervals hold the truth, beside the plain likelihood-ratio interval."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import chi2

from benchmarks import scenarios
from benchmarks.harness import Row
from benchmarks.scenarios import Scenario
from tomo_daq import Homodyne, target_state
from tomo_daq.analysis.figures import Figure, Linear, requested_figures, spoken
from tomo_daq.analysis.uncertainty.intervals import Interval
from tomo_daq.analysis.uncertainty.profile import profile_interval
from tomo_daq_simulators import states

RUNS = 400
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
            plain.append(profile_interval(estimate.statistics.likelihood(), estimate, first, DROP))
        if "heralded" in figures:
            found.append({"heralded": estimate.interval(first.observable, given=first.given)})
        else:
            found.append(estimate.with_intervals(figures=names, resamples=RESAMPLES).intervals)
    for name, figure in figures.items():
        share, text = _share([intervals[name] for intervals in found], figure(scenario.rho))
        if figure is first and plain:
            text += f" (plain likelihood ratio: {_share(plain, figure(scenario.rho))[0]:.1%})"
        yield name, share, text


def run(runs: int = RUNS) -> Iterator[Row]:
    of_light = ["fidelity", "wigner_origin", "mean_photon_number"]
    pure = scenarios.light(states.fock(1), Homodyne(cutoff=10), 5000, "fock:1")
    w_state = scenarios.pauli_counts(scenarios.noisy("w", 4, 0.9), 100, "w")
    bell = "Bell state of fidelity 0.99, 9,000 shots"
    # The last item is the highest coverage allowed, or None where there is no target.
    cases = [
        ("lossy cat, 10,000 shots", scenarios.lossy_cat(), of_light, 0.99),
        ("98% single photon, 10,000 shots", scenarios.single_photon(), of_light, 1.0),
        (bell, scenarios.bell_pair(), ["fidelity"], 1.0),
        ("four ions, 21,832 shots", scenarios.four_ions(), ["heralded"], 0.99),
        ("pure single photon, 5,000 shots", pure, ["fidelity"], None),
        ("four-qubit W state of fidelity 0.9, 8,100 shots", w_state, ["fidelity"], None),
        (f"{bell}, by bootstrap", scenarios.bell_pair(), ["purity", "concurrence", "negativity"], 1.0),
    ]
    for case, scenario, names, most in cases:
        for name, share, text in coverage(scenario, names, runs):
            figure = "heralded Bell fidelity" if name == "heralded" else spoken(name)
            target = {None: "", 1.0: "92% or more", 0.99: "92% to 99%"}[most]
            yield Row(f"Coverage, {case}: {figure}", text, target, most and 0.92 <= share <= most)

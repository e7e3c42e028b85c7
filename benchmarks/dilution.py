"""The paper's two figures on simulated data: iterations against epsilon. Writes docs/images/dilution.png."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import ions, workloads
from benchmarks.harness import Row
from tomo_daq import PoissonReadout, purification_experiment
from tomo_daq.estimation.diluted import diluted_rule
from tomo_daq.estimation.likelihood import Batch, Likelihood, Matrix
from tomo_daq.estimation.objective import Objective
from tomo_daq.estimation.solver import SolverOptions, solve
from tomo_daq.models.base import Model

TOLERANCES = (1e-3, 1e-5, 1e-7)
EPSILONS = (0.1, 0.3, 1, 3, 10, 30, 100, math.inf)
FINAL_GAP = 1e-7
FIGURE = Path(__file__).parents[1] / "docs" / "images" / "dilution.png"


def diluted_states(likelihood: Likelihood, epsilon: float) -> list[Matrix]:
    objective, rule = Objective(likelihood), diluted_rule(epsilon, seed=0)
    point = objective.at(objective.identity)
    states = [point.rho]
    while not point.within(FINAL_GAP):
        point = rule(point)
        states.append(point.rho)
    return states


def accelerated_states(likelihood: Likelihood) -> list[Matrix]:
    steps = solve(likelihood, SolverOptions(gap=FINAL_GAP)).iterations
    return [solve(likelihood, SolverOptions(gap=FINAL_GAP, max_iterations=n)).rho for n in range(steps + 1)]


def iterations_within(states: list[Matrix]) -> list[int]:
    """For each tolerance, the iteration from which every element stays that close to the final matrix.

    Each method is compared with its own limit, since an incomplete measurement has many maxima.
    """
    distances = np.array([np.abs(rho - states[-1]).max() for rho in states])
    return [int(np.flatnonzero(distances >= tolerance)[-1]) + 1 for tolerance in TOLERANCES]


def panel(axes: Axes, title: str, model: Model, batch: Batch) -> Row:
    statistics = model.statistics()
    statistics.add(model.check(batch))
    likelihood = statistics.likelihood()
    diluted = np.array([iterations_within(diluted_states(likelihood, eps)) for eps in EPSILONS])
    accelerated = iterations_within(accelerated_states(likelihood))
    for tolerance, counts, ours in zip(TOLERANCES, diluted.T, accelerated, strict=True):
        (line,) = axes.loglog(EPSILONS[:-1], counts[:-1], "o-", label=f"within 1e{math.log10(tolerance):.0f}")
        axes.plot(600, counts[-1], "s", 5000, ours, "*", color=line.get_color(), markersize=9)
    axes.set_xticks([0.1, 1, 10, 100, 600, 5000], ["0.1", "1", "10", "100", "∞\n(RρR)", "accelerated"])  # noqa: RUF001
    axes.set_xticks([], minor=True)
    axes.set(title=f"{title} (simulated)", xlabel="ε", ylabel="iterations", xlim=(0.06, 14_000))
    axes.grid(alpha=0.3)
    axes.legend()
    listed = (", ".join(f"{count:,}" for count in counts) for counts in (accelerated, diluted[-1]))
    return Row(f"{title}: iterations to within 1e-3, 1e-5, 1e-7", "accelerated {}; RrhoR {}".format(*listed))


def run() -> Iterator[Row]:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    source = workloads.superposition()
    yield panel(left, "Homodyne, 14,153 samples", source.model, source.draw(14_153))
    model = purification_experiment(PoissonReadout(bright_mean=ions.BRIGHT, dark_mean=ions.DARK))
    yield panel(right, f"Four ions, {ions.SHOTS:,} shots", model, ions.draw(model, ions.SHOTS))
    figure.savefig(FIGURE, dpi=100)

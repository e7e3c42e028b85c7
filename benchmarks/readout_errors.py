"""Intervals for two dim ions with 50 times more shots than references: their coverage, width and cost."""

import time
from collections.abc import Iterator

from benchmarks.harness import Row
from tests.support.ion_calibration import CalibratedRun
from tomo_daq import reconstruct
from tomo_daq.analysis.figures import requested_figures
from tomo_daq.analysis.uncertainty.response import Response
from tomo_daq.estimation.solver import solve

RUNS, ROUNDS = 100, 30
CASES = {
    "Poisson, one PMT": CalibratedRun(),
    "Decay, one PMT": CalibratedRun(kind="decay", jumps=0.02),
    "Histograms, a count for each ion": CalibratedRun(kind="histogram", detectors="each"),
    "Poisson, a count for each ion, fidelity 0.998": CalibratedRun(detectors="each", fidelity=0.998),
    "Decay, one PMT, refined": CalibratedRun(kind="decay", jumps=0.02, refine=True),
    "Histograms, one PMT": CalibratedRun(kind="histogram"),
    "Histograms, a count for each ion, refined": CalibratedRun(
        kind="histogram", detectors="each", refine=True
    ),
}


def cost(case: CalibratedRun) -> float:
    """What the readout's error adds to the intervals of all metrics, in cold fits of CPU time."""
    model, shots = case.take(0)
    estimate = reconstruct(model, target="bell", **shots).with_intervals()
    statistics, (error,) = estimate.statistics, model.calibration_errors()
    assert statistics is not None
    figures = requested_figures(list(estimate.metrics), model, estimate.target)
    widths = {name: high - low for name, (low, high) in estimate.intervals.items()}
    likelihood = statistics.likelihood()
    seconds = [0.0, 0.0]
    jobs = (
        lambda: solve(statistics.likelihood()),
        lambda: Response(statistics, likelihood, estimate.rho, 1.96).moves(error, figures, widths),
    )
    for _ in range(ROUNDS):
        for index, job in enumerate(jobs):
            start = time.process_time()
            job()
            seconds[index] += time.process_time() - start
    return seconds[1] / seconds[0]


def run(runs: int = RUNS) -> Iterator[Row]:
    for name, case in CASES.items():
        held, width, needed = case.coverage(runs)
        yield Row(
            f"Bell fidelity, {runs} runs. {name}",
            f"{held:.1%} at a width of {width:.4f}, {width / needed:.2f} times that needed",
            "92%, 1.4 times",
            held >= 0.92 and width <= 1.4 * needed,
        )
    for name, case in CASES.items():
        if not case.refine:
            fits = cost(case)
            yield Row(f"Cost of the readout's error. {name}", f"{fits:.1f} cold fits", "3", fits <= 3)

"""Homodyne intervals with 50 times more shots than calibration shots: their coverage, width and cost."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import Row, in_turns
from tests.support.homodyne_calibration import CalibratedLight, photon, squeezed
from tomo_daq import reconstruct
from tomo_daq.analysis.figures import requested_figures
from tomo_daq.analysis.uncertainty.response import Response
from tomo_daq.estimation.solver import solve

RUNS = 200
CASES = {
    "Photon of 0.7, random phases": photon(),
    "Photon of 0.7, clearance 5 dB": photon(clearance=5.0),
    "Photon of 0.7, efficiency 0.80 +- 0.02": photon(efficiency_error=0.02),
    "Photon of 0.7, five vacuum records": photon(records=5),
    "Squeezing of 3.5 dB": squeezed(),
}


def costs(case: CalibratedLight) -> dict[str, float]:
    """What each calibration's error adds to the intervals of all metrics, in cold fits."""
    model, shots = case.take(0)
    estimate = reconstruct(model, target="fock:1", **shots).with_intervals()
    statistics, errors = estimate.statistics, model.calibration_errors()
    assert statistics is not None
    figures = requested_figures(list(estimate.intervals), model, estimate.target)
    widths = {name: high - low for name, (low, high) in estimate.intervals.items()}
    response = Response(statistics, statistics.likelihood(), estimate.rho, 1.96)
    jobs = [partial(response.moves, error, figures, widths) for error in errors]
    cold, *added = in_turns(lambda: solve(statistics.likelihood()), *jobs, rounds=15)
    return {error.name: seconds / cold for error, seconds in zip(errors, added, strict=True)}


def run(runs: int = RUNS) -> Iterator[Row]:
    for name, case in CASES.items():
        held, width, needed = case.coverage(runs)
        yield Row(
            f"{name}, {runs} runs",
            f"{held:.1%} at a width of {width:.3f}, {width / needed:.2f} times that needed",
            "92%, 1.4 times",
            held >= 0.92 and width <= 1.4 * needed,
        )
    for name, make in {"photon": photon, "squeezed light": squeezed}.items():
        fits = costs(make(efficiency_error=0.02))
        measured = ", ".join(f"{source} {cost:.1f}" for source, cost in fits.items())
        yield Row(f"Cost in cold fits, {name}", measured, "3 each", max(fits.values()) <= 3)

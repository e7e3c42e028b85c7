"""Whether intervals cover when `samples_per_shot="auto"` cuts records that SciPy's filters made."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row
from tests.support.filtered_records import CASES, Beam
from tomo_daq import reconstruct
from tomo_daq.measurements.homodyne.calibration.continuous import SEARCHED_SAMPLES
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, calibrate

RUNS, SHOTS = 100, 2000
LEAST_COVERED = 89
"""An interval that covers 95% of the time falls below this in one trial of 200."""


def _trial(beam: Beam, calibration: HomodyneCalibration, rng: np.random.Generator) -> tuple[int, str]:
    """How often the less reliable of two intervals held the truth, and all figures in words."""
    length = calibration.samples_per_shot or 1
    # The truths include this calibration's errors, so that only the correlation is on trial.
    photons = (sum(beam.variances(calibration)) - 1) / 2
    reducer = Reducer(calibration, lambda code, message: None, phase_mode="random")
    photons_held, correlation, means, errors = 0, 0.0, [], []
    for _ in range(RUNS):
        reducer.add(*beam.record(rng, SHOTS * length, fringe=SHOTS * length))
        quadrature = reducer.take()["quadrature"]
        phase = 2 * np.pi * np.arange(len(quadrature)) / SHOTS
        estimate = reconstruct(calibration.model(8), phase=phase, quadrature=quadrature)
        low, high = estimate.interval("mean_photon_number")
        photons_held += bool(low <= photons <= high)
        correlation += np.corrcoef(quadrature[1:], quadrature[:-1])[0, 1] / RUNS
        means.append(quadrature.mean())
        errors.append(quadrature.std() / len(quadrature) ** 0.5)
    mean_held = int(np.sum(np.abs(np.subtract(means, np.mean(means))) < 1.96 * np.array(errors)))
    return min(photons_held, mean_held), (
        f"photon number {photons_held} and mean {mean_held} of {RUNS}; {length} samples a shot, "
        f"neighbours correlated by {correlation:.3f}"
    )


def run() -> Iterator[Row]:
    for seed, (name, (beam, sideband)) in enumerate(CASES.items()):
        rng = np.random.default_rng(seed)
        vacuum, light = beam.record(rng, SEARCHED_SAMPLES), beam.record(rng, SEARCHED_SAMPLES, fringe=1e6)
        calibration = calibrate(vacuum, signal=light, samples_per_shot="auto", sideband=sideband)
        held, figures = _trial(beam, calibration, rng)
        yield Row(
            f"95% intervals, unbroken record: {name}", figures, f"{LEAST_COVERED}", held >= LEAST_COVERED
        )
    # The last beam again, to show why the signal is looked at.
    _, figures = _trial(beam, calibrate(vacuum, samples_per_shot="auto"), rng)
    yield Row("The same, cut by the vacuum alone", figures, "none", None)

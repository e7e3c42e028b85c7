"""Drift in homodyne data: whether the mean and the variance follow the same curves throughout the run."""

from functools import partial

import numpy as np

from tomo_daq.analysis.checks.drift import Comparison, check_drift
from tomo_daq.analysis.checks.regression import compare_regressions, fitted
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.checks.harmonics import harmonic_bases
from tomo_daq.measurements.homodyne.description import HomodyneDescription
from tomo_daq.measurements.homodyne.histogram import Grid

SECTORS = 16
"""Half a turn is cut into this many sectors. A residual's usual variance is that of the shots in its own."""
OVER_A_TURN = 6.2832
"""Slightly more than 2 pi, so that rounding cannot put a phase past the last sector."""


def check_quadrature_drift(model: HomodyneDescription, sample: Batch) -> Notice | None:
    """Warn if the mean or the variance at a given phase changes during the run.

    Glitches beyond the reach of the model are left out, as they are from the fit.
    """
    in_reach = np.abs(sample["quadrature"]) < Grid.for_cutoff(model.cutoff).reach
    sample = sample if in_reach.all() else {name: column[in_reach] for name, column in sample.items()}
    if "phase" not in sample:  # Shots at unknown phases are all compared with one another.
        sample = {**sample, "phase": np.zeros(len(sample["quadrature"]))}
    return check_drift(sample, _comparisons, model.advice("drift"))


def _comparisons(sample: Batch) -> list[Comparison]:
    first, second = harmonic_bases(sample["phase"])
    sector = (
        np.arctan2(second[2], second[1], dtype=np.float32) * (SECTORS / OVER_A_TURN) + SECTORS / 2
    ).astype(np.intp)
    deviation = sample["quadrature"] - fitted(first, sample["quadrature"])
    square = deviation * deviation
    return [
        partial(compare_regressions, first, deviation, sector),
        partial(compare_regressions, second, square - fitted(second, square), sector),
    ]

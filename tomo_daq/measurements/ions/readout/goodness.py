"""How well a readout describes a reference run."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, gammainc

from tomo_daq.measurements.ions.readout.bins import bin_probabilities
from tomo_daq.measurements.ions.readout.distributions import Readout

POOR_FIT = 1e-3
"""The p-value below which a fit is called poor."""
_MIN_EXPECTED = 10
"""Shots that each bin must expect, for Pearson's statistic to follow the chi-square distribution."""


@dataclass(frozen=True)
class ReferenceFit:
    """One reference run beside what the readout predicts for it."""

    name: str
    shots: int
    mean: float
    chi_square: float
    """Pearson's, over bins that are joined until each expects ten shots."""
    degrees: int
    misread: int
    """Shots whose count is likelier to come from another number of bright ions."""
    misread_expected: float
    p_value: float
    """Of the chi-square and of the excess of misread shots together. Those few shots decide a fidelity."""

    def __str__(self) -> str:
        return (
            f"{self.name} reference: {self.shots:,} shots of mean {self.mean:.4g}, chi-square "
            f"{self.chi_square:.1f} for {self.degrees} degrees of freedom, {self.misread:,} shots that look "
            f"like another state where {self.misread_expected:.2g} are expected, p = {self.p_value:.2g}"
        )


def compare(name: str, shots: NDArray[np.int64], readout: Readout, bright: int, ions: int) -> ReferenceFit:
    """Test `shots`, the histogram of a run with `bright` of `ions` ions bright, against `readout`."""
    photons = np.arange(max(len(shots), len(readout.log_table(ions))))
    observed = np.pad(shots, (0, len(photons) - len(shots)))
    expected = shots.sum() * bin_probabilities(readout, ions, photons)[:, bright]

    starts, filled = [0], 0.0
    for count, (here, above) in enumerate(zip(expected, shots.sum() - np.cumsum(expected), strict=True)):
        filled += here
        if min(filled, above) >= _MIN_EXPECTED:
            starts.append(count + 1)
            filled = 0.0
    seen, predicted = np.add.reduceat(observed, starts), np.add.reduceat(expected, starts)
    chi_square = float(np.sum((seen - predicted) ** 2 / predicted))
    # One degree goes to the total, and one to the fitted mean.
    degrees = max(len(starts) - 2, 1)

    wrong = readout.log_probabilities(photons, ions).argmax(axis=1) != bright
    misread, misread_expected = int(observed[wrong].sum()), float(expected[wrong].sum())
    excess = gammainc(misread, misread_expected) if misread else 1.0
    p_value = min(2 * min(float(chdtrc(degrees, chi_square)), float(excess)), 1.0)
    mean = float(np.average(photons, weights=observed))
    return ReferenceFit(name, int(shots.sum()), mean, chi_square, degrees, misread, misread_expected, p_value)

"""The bright population of one run, from the whole distribution of its counts."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.ions.readout.calibration import distinct_counts
from tomo_daq.measurements.ions.readout.distributions import Readout


@dataclass(frozen=True)
class Population:
    """How many of a detector's ions were bright."""

    bright: float
    """The mean fraction of the ions that is bright: for one ion, its bright population."""
    error: float
    """The standard error of `bright`, with the readout taken as exact."""
    probabilities: tuple[float, ...]
    """That 0, 1, ... ions are bright."""
    shots: int

    def __str__(self) -> str:
        return f"bright population {self.bright:.4f} +- {self.error:.4f} from {self.shots:,} shots"


def bright_population(
    photons: ArrayLike, readout: Readout, *, ions: int = 1, histogram: bool = False
) -> Population:
    """Estimate how many ions were bright in one run, from the whole distribution of its counts.

    No threshold is used: the weights w maximise the sum over shots of log sum_k w_k P(photons | k bright).

    Args:
        photons: One detector's photon count for each shot.
        readout: That detector's readout, which is taken to be exact.
        ions: How many ions the detector sees.
        histogram: Whether `photons` holds the number of shots that gave 0, 1, 2, ... photons instead.

    Returns:
        A `Population`: the mean fraction of ions that is `bright`, its standard `error`, and the
        `probabilities` of 0, 1, ... bright ions.

    Raises:
        InputError: If there are no shots, a count is not a whole number from zero up, or the readout does not
            suit `ions`.

    Example:
        `bright_population([0, 21, 18, 1], PoissonReadout(bright_mean=20, dark_mean=0.5)).bright` is 0.5.
    """
    values, shots = distinct_counts("photons", photons, histogram)
    total = int(shots.sum())
    if total == 0:
        raise InputError("there are no shots")
    logs = readout.log_probabilities(values, ions)
    response, share = np.exp(logs - logs.max(axis=1, keepdims=True)), shots / total

    def cost(roots: Vector) -> tuple[float, Vector]:
        # With the sum of the weights added to the cost, they come out normalised with no constraint.
        mixture = response @ roots**2 + 1e-300
        return roots @ roots - share @ np.log(mixture), 2 * roots * (1 - (share / mixture) @ response)

    start = np.sqrt(share @ (response / response.sum(axis=1, keepdims=True)))
    weights = scipy.optimize.minimize(cost, start, jac=True, method="BFGS", options={"gtol": 1e-10}).x ** 2
    weights /= weights.sum()

    # The error comes from the Fisher information. Half a shot is first added to each weight, or a run that
    # was all dark would claim an error of zero.
    inside = (total * weights + 0.5) / (total + (ions + 1) / 2)
    table = np.exp(readout.log_table(ions))
    information = table.T @ (table / np.maximum(table @ inside, 1e-300)[:, None])
    fraction = np.arange(ions + 1) / ions
    deviation = fraction - fraction @ inside
    variance = deviation @ np.linalg.pinv(information, hermitian=True) @ deviation / total
    return Population(float(fraction @ weights), float(np.sqrt(variance)), tuple(weights.tolist()), total)

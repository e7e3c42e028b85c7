"""The bright population of one run, from the whole distribution of its counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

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
    """The weights w that maximise sum over shots of log sum_k w_k P(photons | k bright). No threshold.

    `photons` holds a count for each shot or, with `histogram`, the shots that gave 0, 1, 2, ... photons.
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
    weights = minimize(cost, start, jac=True, method="BFGS", options={"gtol": 1e-10}).x ** 2
    weights /= weights.sum()

    # Fisher's information, half a shot inside the boundary, where a run of all dark would claim no error.
    inside = (total * weights + 0.5) / (total + (ions + 1) / 2)
    table = np.exp(readout.log_table(ions))
    information = table.T @ (table / np.maximum(table @ inside, 1e-300)[:, None])
    fraction = np.arange(ions + 1) / ions
    deviation = fraction - fraction @ inside
    variance = deviation @ np.linalg.pinv(information, hermitian=True) @ deviation / total
    return Population(float(fraction @ weights), float(np.sqrt(variance)), tuple(weights.tolist()), total)

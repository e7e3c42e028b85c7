"""`scale` and `arms`: a covariance of x and p that no state can give.

A state with the covariance S gives the columns the covariance V = efficiency S + (1 - efficiency / 2) I. The
uncertainty relation, det S >= 1/4, says that for any two perpendicular directions and any weight w,

    (V_1 + w^2 V_2) / (1 + w^2) >= 1 - efficiency / 2 + efficiency w / (1 + w^2).

At w = 1 the mean variance is at least the vacuum's. At w = 0 no squeezing removes the detector's own noise.
"""

import math

import numpy as np

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.heterodyne.statistics import HeterodyneStatistics

MIN_SHOTS = 100
"""With fewer shots the standard errors are themselves too uncertain for a test."""
SIGMAS = 4.5
"""A shortfall must be this many standard errors. The direction and the weight are chosen to make it largest,
and so chance gives that about once in 10,000 runs."""
MIN_SHORTFALL = 0.01
"""A smaller relative error of a variance is within that of any calibration."""
WEIGHTS = np.linspace(0, 1, 41)
"""The values of w that are tried."""
TINY_VARIANCE = 1e-30
"""Stands in for the variance of a constant column, which has no logarithm."""
ADVICE = "Record the vacuum, and scale the columns with it (`calibrate_arms` in Python, `vacuum` for files)"


def check_covariance(statistics: HeterodyneStatistics, error_factor: float = 1.0) -> Notice | None:
    """Warn with `scale` if the noise is too small in every direction, and otherwise with `arms`.

    `error_factor` widens the margin for correlated shots.
    """
    model, shots = statistics.model, statistics.fitted_shots / error_factor**2
    if shots < MIN_SHOTS:
        return None
    mean, covariance = statistics.moments()
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, TINY_VARIANCE)
    shares = np.stack([np.ones(len(WEIGHTS)), WEIGHTS**2]) / (1 + WEIGHTS**2)
    least = 1 - model.efficiency / 2 + model.efficiency * WEIGHTS / (1 + WEIGHTS**2)
    measured = variances @ shares
    # Few shots underrate the scatter, so it is taken as at least that of Gaussian noise on the bound.
    scatter = np.einsum("iw,ij,jw->w", shares, _scatter_of_squares(statistics, mean, directions), shares)
    gaussian = 2 * variances**2 @ shares**2 / measured**2
    squared_errors = (
        np.maximum(scatter / least**2, gaussian) / shots
        + (2 * (model.scale_error or 0)) ** 2
        + model.balance_error**2
        + (model.efficiency_error * (0.5 - WEIGHTS / (1 + WEIGHTS**2)) / least) ** 2
    )
    failed = np.log(least / measured) > np.maximum(SIGMAS * np.sqrt(squared_errors), MIN_SHORTFALL)
    if not failed.any():
        return None
    elongation = math.log(variances[1] / variances[0]) / 2
    margin = max(SIGMAS * math.hypot(shots**-0.5, model.balance_error), MIN_SHORTFALL)
    if elongation < margin or math.log(variances[1]) < -2 * margin:
        return Notice(
            "scale",
            f"The columns have a variance of {variances.mean():.3g}, but no state gives less than the "
            f"vacuum, which must have 1 in each (and not 1/2, as for homodyne data). {ADVICE}.",
        )
    (xx, xp), (_, pp) = covariance
    also = " Otherwise `efficiency` is too low." if model.efficiency < 1 and variances.mean() > 1 else ""
    return Notice(
        "arms",
        f"x and p have variances of {xx:.3f} and {pp:.3f} and a covariance of {xp:.3f}. That is only "
        f"{np.min(measured / least):.1%} of the least noise that the uncertainty relation allows any state. "
        "Either the arms are unequal or skewed, or they are not scaled to a vacuum variance of 1. "
        f"{ADVICE}.{also}",
    )


def _scatter_of_squares(statistics: HeterodyneStatistics, mean: Vector, directions: Vector) -> Vector:
    """The covariance matrix of a shot's squared deviations along the two columns of `directions`."""
    sector, ring = np.nonzero(statistics.counts)
    shares = statistics.counts[sector, ring] / statistics.fitted_shots
    squares = (directions.T @ (statistics.grid.centres(sector, ring) - mean[:, None])) ** 2
    squares -= (squares @ shares)[:, None]
    return np.asarray((squares * shares) @ squares.T)

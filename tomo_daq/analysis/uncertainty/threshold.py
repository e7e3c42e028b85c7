"""How many standard errors an interval spans: for one look at the data, or for any number of looks.

Someone who watches a run and stops on a pleasing answer gives a plain interval many chances to miss. The
remedy is Robbins's method of mixtures. If z is the error of a mean in standard errors after n shots, then

    M = exp(z^2 q / (2 + 2q)) / sqrt(1 + q),    q = n / scale

is a martingale that starts at 1, so the chance that it ever reaches 1 / alpha is at most alpha. One scale
gives narrow intervals only for runs of about ten times that many shots. An average of M over several scales
is a martingale too, and serves short and long runs alike. Like the plain interval, it takes errors as normal.
"""

import math

import numpy as np
import scipy
from scipy.special import ndtri

SCALES = 20 * 10.0 ** np.arange(9)
"""In shots. They cover runs from a hundred shots to 1e10; outside that range the interval slowly widens."""
WEIGHTS = 0.75 ** np.arange(len(SCALES))
"""Most runs are short, so the small scales count for more."""


def standard_errors(confidence: float, shots: float, anytime: bool) -> float:
    """The half width z of an interval. The log-likelihood at its ends is z^2 / 2 below the maximum."""
    if not anytime:
        return float(ndtri(0.5 + confidence / 2))
    q = shots / SCALES
    offsets, rates = np.log(WEIGHTS / WEIGHTS.sum() * (1 - confidence) / np.sqrt(1 + q)), q / (2 + 2 * q)
    enough = float(np.min(-offsets / rates))  # Here one term alone reaches 1 / alpha.
    return math.sqrt(
        scipy.optimize.brentq(lambda square: np.logaddexp.reduce(offsets + rates * square), 0, enough + 1)
    )

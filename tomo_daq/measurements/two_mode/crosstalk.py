"""`crosstalk`: a covariance of the two quadratures that is the same at all phases.

A state's covariance changes sign when either phase moves by pi. So a constant part comes from the apparatus,
as an offset does for one detector. The fit cannot show it, since its histogram folds the phases.
"""

import math

import numpy as np

from tomo_daq.analysis.checks.regression import fitted
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.checks.harmonics import harmonic_bases
from tomo_daq.measurements.homodyne.checks.moments import SIGMAS, SOUND_LEVERAGE
from tomo_daq.models.spaces.squeezing import VACUUM_VARIANCE

MIN_SHOTS = 500
"""Products of quadratures have long tails, so with fewer shots their standard error is too uncertain."""
MIN_SHARE = 0.02
"""Of the vacuum's variance. A smaller covariance is within the errors of any calibration."""


def check_crosstalk(sample: Batch) -> Notice | None:
    """Warn of a constant covariance, if the phases are varied enough to tell it from the state's."""
    if len(sample["phase"]) < MIN_SHOTS:
        return None
    first, second = (harmonic_bases(phase)[0] for phase in sample["phase"].T)
    x, y = sample["quadrature"].T
    product = (x - fitted(first, x)) * (y - fitted(second, y))
    of_state = (first[1:, None] * second[1:]).reshape(4, -1)
    lever = 1 - fitted(of_state, np.ones(len(product)))  # The part of a constant that no state can mimic.
    weight = lever @ lever
    if weight < SOUND_LEVERAGE * len(lever):
        return None
    constant = lever @ product / weight
    scatter = lever * (product - fitted(of_state, product) - constant * lever)
    if abs(constant) <= max(SIGMAS * math.sqrt(scatter @ scatter) / weight, MIN_SHARE * VACUUM_VARIANCE):
        return None
    return Notice(
        "crosstalk",
        f"The two quadratures have a covariance of {constant / VACUUM_VARIANCE:+.1%} of the vacuum's "
        "variance at all phases, which no state has. Look for crosstalk between the channels, or for noise "
        "that both detectors share, such as that of the local oscillator.",
    )

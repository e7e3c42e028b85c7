"""The size of Fock space that heterodyne data need, found without a fit.

A share exp(-L) of the vacuum's shots has t = (x^2 + p^2) / 2 above L. For thermal light of n photons before
the loss, that share lies above L (1 + efficiency n), and the same share of the state lies above the level
L (n + 1/2). So the tail of any data gives the n of the thermal light that reaches as far, and that gives the
cutoff. Most states' photon numbers fall off faster, so this errs on the large side.
"""

import math
from collections.abc import Iterable

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.heterodyne.description import MAX_CUTOFF
from tomo_daq.measurements.homodyne.cutoff import (
    BINS,
    GLITCH_FACTOR,
    MIN_BEYOND,
    MIN_CUTOFF,
    SHARE_BEYOND,
    STEP,
    TAIL_SHARE,
    count_sizes,
)

MAX_TAIL = 0.1
"""However low the efficiency, the tail that is judged holds at most this share of the shots."""
POISSON_SIGMAS = 4
"""A coherent state needs so many standard deviations of its photon number above the mean."""
RADII = (np.arange(BINS) + 0.5) * STEP
"""The middles of the bins of `count_radii`."""


def cutoff_for_batches(batches: Iterable[Batch], efficiency: float) -> int:
    """The cutoff for checked batches. It raises `InputError` if they are empty or need over `MAX_CUTOFF`."""
    counts = sum(map(count_radii, batches), np.zeros(BINS))
    if not counts.any():
        raise InputError("there are no data from which to choose a cutoff")
    cutoff = cutoff_for_radii(RADII, counts, efficiency)
    if cutoff > MAX_CUTOFF:
        raise InputError(
            f"these shots need a cutoff above the limit of {MAX_CUTOFF}: check `efficiency`, and that the "
            "vacuum has a mean of 0 and a variance of 1 in each column"
        )
    return cutoff


def count_radii(batch: Batch) -> Vector:
    """How many of the shots are at each of the `RADII` from the origin. The last counts all beyond it too."""
    with np.errstate(over="ignore"):
        return count_sizes(np.hypot(batch["x"], batch["p"]))


def cutoff_for_radii(radii: Vector, counts: Vector, efficiency: float) -> int:
    """The cutoff for rising `radii` that were each seen `counts` times, or one above `MAX_CUTOFF`."""
    beyond = counts[::-1].cumsum()
    shots = beyond[-1]
    few = min(max(MIN_BEYOND, SHARE_BEYOND * shots), MAX_TAIL * shots)
    # Dividing by the efficiency magnifies the scatter of the tail, so a low one needs more shots in it.
    tail = few / max(efficiency**2, few / (MAX_TAIL * shots))
    extreme, bulk = radii[::-1][beyond.searchsorted([tail, max(tail, TAIL_SHARE * shots)])]
    extreme = min(extreme, GLITCH_FACTOR * bulk)  # What lies further past the bulk of the data is a glitch.
    photons = max(float(extreme**2 / 2 / math.log(shots / tail)) - 1, 0) / efficiency
    cutoff = max(math.log(shots / few) * (photons + 0.5), MIN_CUTOFF)
    # The rule overrates bright coherent light, so it passes the limit only if even such light would.
    mean = max(float(np.average(radii**2, weights=counts)) / 2 - 1, 0) / efficiency
    too_bright = mean + POISSON_SIGMAS * math.sqrt(mean) > MAX_CUTOFF
    return math.ceil(min(cutoff, MAX_CUTOFF + too_bright))

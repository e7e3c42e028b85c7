"""The size of Fock space that homodyne data need, found without a fit.

Averaged over the phase, n photons put a share of their probability beyond the classical turning point
sqrt(2 n + 1) that falls only slowly with n, from 16% for the vacuum to 3% at 100. So if only a few samples
lie beyond that point, the levels above n hold no more than some tens of the shots.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.description import MAX_CUTOFF
from tomo_daq.models.columns import real_column

STEP = 0.01
BINS = 4000
"""The sizes of the quadratures are counted in bins of `STEP` up to 40, twice what any cutoff reaches."""
MIN_CUTOFF = 2

MIN_BEYOND, SHARE_BEYOND = 3, 1e-6
"""So many samples, or this share if it is more, may lie beyond the turning point of the highest level."""
TAIL_SHARE, GLITCH_FACTOR = 1e-3, 1.5
"""The bulk of the data ends where this share lies further out. Samples 1.5 times as far out are glitches."""
MAX_QUADRATURE = 1e6
"""Keeps the square of an absurd sample finite."""


def suggest_cutoff(batches: Iterable[Mapping[str, ArrayLike]], efficiency: float = 1.0) -> int:
    """Choose the cutoff that homodyne data need, without fitting them.

    Args:
        batches: Dictionaries with the column `quadrature`, scaled to a vacuum variance of 1/2, or one such
            dictionary. They are read once.
        efficiency: The loss that will be corrected for, since the state before it has more photons.

    Returns:
        The highest photon number, for `Homodyne(cutoff)`.

    Raises:
        InputError: If there are no data, or if they need a cutoff above 200.
    """
    if not isinstance(efficiency, Real) or not 0 < efficiency <= 1:
        raise InputError(f"efficiency must be greater than 0 and at most 1, not {efficiency!r:.40}")
    counts = np.zeros(BINS)
    for batch in [batches] if isinstance(batches, Mapping) else batches:
        if "quadrature" not in batch:
            raise InputError("each batch must have the column quadrature")
        counts += count_sizes(real_column("quadrature", batch["quadrature"]))
    return cutoff_for_sizes(counts, efficiency, MAX_CUTOFF)


def count_sizes(quadrature: Vector) -> Vector:
    """How many of the quadratures have a size in each of the `BINS`."""
    size = np.minimum(np.abs(quadrature).ravel(), STEP * (BINS - 1))
    return np.bincount((size / STEP).astype(np.intp), minlength=BINS).astype(float)


def cutoff_for_sizes(counts: Vector, efficiency: float, limit: int) -> int:
    """The cutoff for a sum of `count_sizes`. Raises `InputError` if that is empty or needs over `limit`."""
    if not counts.any():
        raise InputError("there are no data from which to choose a cutoff")
    cutoff = needed_cutoff((np.arange(BINS) + 0.5) * STEP, counts, efficiency)
    if cutoff > limit:
        raise InputError(
            f"these quadratures need a cutoff above the limit of {limit}: check `vacuum_variance`"
        )
    return cutoff


def needed_cutoff(quadratures: Vector, counts: Vector, efficiency: float) -> int:
    """The cutoff for `quadratures` that were each seen `counts` times. It may exceed `MAX_CUTOFF`."""
    order = np.argsort(-np.abs(quadratures))
    sizes, beyond = np.abs(quadratures[order]), counts[order].cumsum()
    shots = beyond[-1]
    few = min(max(MIN_BEYOND, SHARE_BEYOND * shots), shots / 2)
    extreme, bulk = sizes[beyond.searchsorted([few, max(few, TAIL_SHARE * shots)])]
    # No Gaussian tail reaches this far past the bulk of the data: what does is a glitch.
    extreme = min(extreme, GLITCH_FACTOR * bulk, MAX_QUADRATURE)
    # Loss mixes in vacuum, whose share of the extreme is taken out as it would be from a variance.
    vacuum = ndtri(few / shots / 2) ** 2 / 2
    turning_point_squared = max((extreme**2 - (1 - efficiency) * vacuum) / efficiency, extreme**2)
    return max(math.ceil((turning_point_squared - 1) / 2), MIN_CUTOFF)

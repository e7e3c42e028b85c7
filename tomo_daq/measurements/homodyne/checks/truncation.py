"""`cutoff`: the Fock space is too small for the data."""

import numpy as np
from scipy.special import pdtrc

from tomo_daq.analysis.checks.misfit import NEGLIGIBLE, Goodness
from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Batch, Matrix
from tomo_daq.measurements.homodyne.checks.misfit import quadrature_counts
from tomo_daq.measurements.homodyne.cutoff import needed_cutoff
from tomo_daq.measurements.homodyne.description import MAX_CUTOFF
from tomo_daq.measurements.homodyne.statistics import HomodyneStatistics

LEVEL = 0.005
TAIL_LEVEL = 1e-4
"""For each of some dozens of overlapping tails."""
CROWDED = 1e-3
"""The population of the top two levels, or the share of samples beyond the reach of any level."""


def check_cutoff(
    statistics: HomodyneStatistics, rho: Matrix, goodness: Goodness, sample: Batch
) -> Notice | None:
    """A full top level is no fault in itself: the fit must also fail, and the data must reach further."""
    model, histogram = statistics.model, statistics.histogram
    top = float(rho.diagonal()[-2:].real.sum())
    if statistics.outliers > max(CROWDED * statistics.shots, 10):
        needed = needed_cutoff(sample["quadrature"], np.ones(len(sample["quadrature"])), model.efficiency)
        seen = f"{statistics.outliers / statistics.shots:.1%} of the samples are beyond its reach"
    elif top > CROWDED and (goodness.fails(statistics.shots, LEVEL) or _tails_exceed(statistics, rho)):
        needed = needed_cutoff(histogram.grid.quadrature_centres, histogram.counts.sum(0), model.efficiency)
        seen = f"its top two levels hold {top:.1%} of the state, and the data reach further than the fit"
    else:
        return None
    if needed <= model.cutoff:
        return None
    if needed > MAX_CUTOFF:
        return Notice(
            "scale",
            f"The quadratures are larger than any state up to the highest cutoff, {MAX_CUTOFF}, allows. "
            "Unless those beyond its reach are glitches, give the variance of the vacuum in the data's units "
            "with `vacuum_variance`.",
        )
    return Notice(
        "cutoff",
        f"Raise the cutoff to about {needed} (`cutoff={needed}`). The Fock space is too "
        f"small: {seen}. If the state cannot be so bright, check `vacuum_variance`.",
    )


def _tails_exceed(statistics: HomodyneStatistics, rho: Matrix) -> bool:
    """Too many samples far out. A mixed state that is cut short shows little else."""
    marginals = np.sum(quadrature_counts(statistics, rho), axis=1)
    first = int(np.searchsorted(marginals[1].cumsum(), 0.01 * statistics.shots))
    last = int(np.searchsorted(marginals[1, ::-1].cumsum(), 0.01 * statistics.shots))
    lower, upper = (
        marginals[:, : first + 1].cumsum(axis=1),
        marginals[:, ::-1][:, : last + 1].cumsum(axis=1),
    )
    # Every pair of a lower and an upper tail that the fit makes about equally heavy.
    partner = np.minimum(np.searchsorted(upper[1], lower[1]), upper.shape[1] - 1)
    observed, expected = lower + upper[:, partner]
    # The counts end at the farthest sample, beyond which about one more was to be expected on each side.
    unlikely = pdtrc(np.maximum(observed - 1, 0), expected + 2) < TAIL_LEVEL
    return bool(np.any(unlikely & (observed - expected > NEGLIGIBLE * statistics.shots)))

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
"""The chance that the test of the whole fit fails on good data."""
TAIL_LEVEL = 1e-4
"""The same for the test of one tail. It is lower because some dozens of overlapping tails are tested."""
CROWDED = 1e-3
"""The cutoff is in doubt if the top two levels hold more than this share of the state, or if this share of
the samples lies beyond the reach of every level. Two levels count, since a state may have only even ones."""
MAX_GLITCHES = 10
"""So few samples out of reach are taken for glitches, however short the run."""
TAIL_SHARE = 0.01
"""The share of the shots on each side that counts as the tail, where a missing level shows first."""


def check_cutoff(
    statistics: HomodyneStatistics, rho: Matrix, goodness: Goodness, sample: Batch
) -> Notice | None:
    """Warn if the data need a larger Fock space than the model has.

    Population in the top levels is no fault in itself. The fit must also fail, and the data must reach
    further than the cutoff allows.
    """
    model, histogram = statistics.model, statistics.histogram
    top = float(rho.diagonal()[-2:].real.sum())
    if statistics.outliers > max(CROWDED * statistics.usable_shots, MAX_GLITCHES):
        needed = needed_cutoff(sample["quadrature"], np.ones(len(sample["quadrature"])), model.efficiency)
        seen = f"{statistics.outliers / statistics.usable_shots:.1%} of the samples are beyond its reach"
    elif top > CROWDED and (goodness.fails(statistics.usable_shots, LEVEL) or _tails_exceed(statistics, rho)):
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
    """Whether more samples lie far out than the fit predicts, often the only sign for a mixed state."""
    marginals = np.sum(quadrature_counts(statistics, rho), axis=1)
    first = int(np.searchsorted(marginals[1].cumsum(), TAIL_SHARE * statistics.usable_shots))
    last = int(np.searchsorted(marginals[1, ::-1].cumsum(), TAIL_SHARE * statistics.usable_shots))
    lower, upper = (
        marginals[:, : first + 1].cumsum(axis=1),
        marginals[:, ::-1][:, : last + 1].cumsum(axis=1),
    )
    # Every pair of a lower and an upper tail that the fit makes about equally heavy.
    partner = np.minimum(np.searchsorted(upper[1], lower[1]), upper.shape[1] - 1)
    observed, expected = lower + upper[:, partner]
    # The counts end at the farthest sample, beyond which about one more was to be expected on each side.
    unlikely = pdtrc(np.maximum(observed - 1, 0), expected + 2) < TAIL_LEVEL
    return bool(np.any(unlikely & (observed - expected > NEGLIGIBLE * statistics.usable_shots)))

"""`cutoff`: squeezed light has a noticeable part of its negativity above the cutoff.

The negativity adds up amplitudes, and not probabilities. So levels that are too empty for the data to miss
them can still hold more of it than its interval allows for.
"""

import math

from tomo_daq.errors import Notice
from tomo_daq.estimation.likelihood import Matrix
from tomo_daq.measurements.two_mode.space.moments import correlation, moments

STANDARD_ERROR = 5.0
"""About that of the log negativity, times the square root of the shots. A larger missing part is reported."""
NEGLIGIBLE = 0.005
"""A smaller missing part is never reported, however long the run."""


def check_negativity_cutoff(rho: Matrix, shots: int) -> Notice | None:
    """Warn if a two-mode squeezed state with the variances of `rho` would need more levels."""
    levels, covariance = math.isqrt(len(rho)), moments(rho)[1]
    mean, swing = covariance.trace() / 2, 2 * abs(correlation(covariance, 1))
    squeezed, antisqueezed = mean - swing, mean + swing  # The vacuum has 1.
    if not 0 < squeezed < 1 < antisqueezed:
        return None
    # The factor by which each level adds less than the last. For a pure state it is exactly tanh(r). After
    # loss it gives a missing part that is somewhat too small.
    ratio = math.sqrt((1 - squeezed) / (1 + squeezed) * (antisqueezed - 1) / (antisqueezed + 1))
    missing, allowed = 2 / math.log(2) * ratio**levels, max(STANDARD_ERROR / math.sqrt(shots), NEGLIGIBLE)
    if missing <= allowed:
        return None
    needed = levels - 1 + math.ceil(math.log(allowed / missing) / math.log(ratio))
    return Notice(
        "cutoff",
        f"Raise the cutoff to about {needed} (`cutoff={needed}`) before you quote the log negativity. Light "
        f"that is squeezed so strongly has about {missing:.2g} or more of it above the cutoff, and the "
        "interval does not include that.",
    )

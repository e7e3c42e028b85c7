"""Going round an experiment's settings in blocks, so that each setting sees the whole of a run.

If the settings were measured one after another, a drift of the trap would look like a difference between
them, which is just how a coherence looks.
"""

import itertools
import math
import threading
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from tomo_daq_drivers.counter import Tally

Round = tuple[Sequence[int], int]
"""Every setting once, in the order of measuring, and the most shots to take at each."""

_FIRST_ENDLESS_BLOCK = 5
"""A stream with no set length may be stopped at any time, so its blocks start this short and then double."""


def blocks_of(rounds: Iterable[Round], tally: Tally, stop: threading.Event) -> Iterator[tuple[int, int]]:
    """Yield each block's setting and number of shots, until `tally` has enough or `stop` is set."""
    for order, most in rounds:
        for place, setting in enumerate(order):
            if tally.done or stop.is_set():
                return
            # The last round is shared evenly, so that a short acquisition still sees every setting.
            yield setting, math.ceil(min(most, _shots_left(tally) / (len(order) - place)))


def mirrored_rounds(tally: Tally, most: int, min_rounds: int, rng: np.random.Generator) -> Iterator[Round]:
    """Yield rounds in pairs: the settings in a random order, and then in the reverse of that order.

    Over a pair, every setting is measured at the same mean time, so a steady drift moves them all alike.
    A new order for each pair keeps a periodic disturbance from staying in step with one setting.

    Args:
        tally: The acquisition, to which each block must be added before the next is asked for.
        most: The most shots in a block.
        min_rounds: An acquisition of a set length has at least so many rounds, if it has the shots for them.
        rng: Chooses the orders.
    """
    size = _FIRST_ENDLESS_BLOCK
    for pair in itertools.count():
        if tally.wanted is not None:
            left_for_each = _shots_left(tally) / tally.settings
            pairs_left = max(math.ceil(left_for_each / (2 * most)), math.ceil(min_rounds / 2) - pair, 1)
            size = math.ceil(left_for_each / (2 * pairs_left))
        order, size = rng.permutation(tally.settings).tolist(), min(size, most)
        yield order, size
        yield order[::-1], size
        size *= 2


def _shots_left(tally: Tally) -> float:
    return math.inf if tally.wanted is None else tally.wanted - tally.shots

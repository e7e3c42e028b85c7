import itertools
import threading
from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tomo_daq_drivers.interleaving import blocks_of, mirrored_rounds


def plan(count, wanted, most=100, min_rounds=10):
    """Yields the blocks of an acquisition of `count` settings."""
    tally = SimpleNamespace(settings=count, wanted=wanted, shots=0, done=False)
    rounds = mirrored_rounds(tally, most, min_rounds, np.random.default_rng(0))
    for setting, shots in blocks_of(rounds, tally, threading.Event()):
        yield setting, shots
        tally.shots += shots
        tally.done = tally.shots == wanted


@settings(max_examples=60, deadline=None)
@given(st.integers(1, 30), st.integers(1, 3000), st.integers(1, 200), st.integers(1, 20))
def test_the_shots_are_shared_evenly_in_enough_short_blocks(count, wanted, most, min_rounds):
    setting, shots = np.transpose(list(plan(count, wanted, most, min_rounds)))
    assert shots.sum() == wanted
    assert 1 <= shots.min() <= shots.max() <= most
    assert np.ptp(np.bincount(setting, shots, count)) <= 1
    assert np.bincount(setting, minlength=count).min() >= min(min_rounds - 1, wanted // count)


def test_every_setting_is_measured_at_the_same_mean_time_and_in_changing_orders():
    blocks = np.array(list(plan(9, 9000)))
    setting = np.repeat(*blocks.T)
    assert {np.flatnonzero(setting == each).mean() for each in range(9)} == {8999 / 2}
    assert len({tuple(order) for order in blocks[:, 0].reshape(-1, 9)}) == 10


def test_an_endless_stream_begins_with_short_blocks_and_is_never_more_than_a_block_uneven():
    totals, sizes = np.zeros(9), []
    for setting, shots in itertools.islice(plan(9, None), 9 * 14):
        totals[setting] += shots
        sizes.append(shots)
        assert np.ptp(totals) <= shots
    assert sizes[::18] == [5, 10, 20, 40, 80, 100, 100]

import pickle
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq.analysis.checks.shot_sample import SIZE, Record


def recorded(edges):
    record = Record()
    for start, stop in pairwise(edges):
        record = record.plus({"number": np.arange(start, stop)}, stop - start, ordered=True)
    return record


@given(
    st.lists(
        st.integers(0, 300_000) | st.sampled_from([SIZE - 1, SIZE, SIZE + 1, 89_071, 89_072]), max_size=6
    )
)
def test_the_batches_do_not_matter(cuts):
    sample = recorded([0, *sorted(cuts), 300_000]).sample()
    np.testing.assert_array_equal(sample["shot"], recorded([0, 300_000]).sample()["shot"])
    np.testing.assert_array_equal(sample["number"], sample["shot"])


def test_a_short_run_is_held_whole_even_shot_by_shot():
    np.testing.assert_array_equal(recorded(range(500)).sample()["number"], np.arange(499))


def test_a_long_run_is_held_evenly_in_bounded_memory():
    record = recorded(range(0, 10**7 + 1, 50_000))
    shot = record.sample()["shot"]
    assert np.all(np.diff(shot) > 0)
    for classes in (shot * 16 // 10**7, shot % 16):
        np.testing.assert_allclose(np.bincount(classes), SIZE / 16, rtol=0.08)
    assert len(pickle.dumps(record)) < 2.2 * SIZE * 24


def test_tables_are_sampled_without_replacement_once_there_are_two():
    tables = np.array([[[3, 0], [1, 7]], [[0, 2], [5, 0]]])
    record = Record().plus({"counts": tables[0]}, 11, ordered=False)
    assert record.sample() == {}
    sample = record.plus({"counts": tables[1]}, 7, ordered=False).sample()
    found = np.zeros_like(tables)
    np.add.at(found, ((sample["shot"] >= 11).astype(int), sample["setting"], sample["outcome"]), 1)
    np.testing.assert_array_equal(found, tables)

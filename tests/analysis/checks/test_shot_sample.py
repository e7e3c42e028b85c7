import pickle
from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tomo_daq import Homodyne, Pauli
from tomo_daq.analysis.checks.shot_sample import SIZE, ShotSample


def recorded(edges):
    record = ShotSample()
    for start, stop in pairwise(edges):
        record = record.plus({"number": np.arange(start, stop)}, Homodyne(1))
    return record


@given(
    st.lists(
        st.integers(0, 300_000) | st.sampled_from([SIZE - 1, SIZE, SIZE + 1, 89_071, 89_072]), max_size=6
    )
)
def test_the_batches_do_not_matter(cuts):
    sample = recorded([0, *sorted(cuts), 300_000]).columns()
    np.testing.assert_array_equal(sample["shot"], recorded([0, 300_000]).columns()["shot"])
    np.testing.assert_array_equal(sample["number"], sample["shot"])


def test_a_short_run_is_held_whole_even_shot_by_shot():
    np.testing.assert_array_equal(recorded(range(500)).columns()["number"], np.arange(499))


def test_a_long_run_is_held_evenly_in_bounded_memory():
    record = recorded(range(0, 10**7 + 1, 50_000))
    shot = record.columns()["shot"]
    assert np.all(np.diff(shot) > 0)
    for classes in (shot * 16 // 10**7, shot % 16):
        np.testing.assert_allclose(np.bincount(classes), SIZE / 16, rtol=0.08)
    assert len(pickle.dumps(record)) < 2.2 * SIZE * 24


def test_tables_are_sampled_without_replacement_once_there_are_two():
    tables = np.array([[[3, 0], [1, 7], [0, 0]], [[0, 2], [5, 0], [0, 0]]])
    record = ShotSample().plus({"counts": tables[0]}, Pauli(1))
    assert record.columns() == {}
    sample = record.plus({"counts": tables[1]}, Pauli(1)).columns()
    found = np.zeros_like(tables)
    np.add.at(found, ((sample["shot"] >= 11).astype(int), sample["setting"], sample["outcome"]), 1)
    np.testing.assert_array_equal(found, tables)

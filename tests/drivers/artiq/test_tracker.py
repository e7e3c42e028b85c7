"""Which writes become shots, and with which setting."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.pyon_strategies import EDITS, VALUES, damaged
from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.layouts import Datasets, OutOfStepError
from tomo_daq_drivers.artiq.schedule import Schedule
from tomo_daq_drivers.artiq.sync_struct import StructChange, parse
from tomo_daq_drivers.artiq.tracker import Tracker
from tomo_daq_simulators.artiq.pyon import encode


def reset(name, value):
    return StructChange("setitem", (), name, (False, value, {}))


def append(name, value):
    return StructChange("append", (name, 1), value=value)


def fill(name, key, value):
    return StructChange("setitem", (name, 1), key, value)


LISTS = [reset("s", []), reset("c", [])]


def arrays(counts, settings):
    return [reset("s", np.zeros(settings, np.int32)), reset("c", np.zeros(counts, np.int32))]


def tracker(old=(), detectors=1, settings="s", **options):
    struct = {name: (False, value, {}) for name, value in dict(old).items()}
    return Tracker(Datasets("c", settings, detectors, 9), struct, **options)


def shots(follower, changes):
    """Rows of (setting, photons...)."""
    rows = []
    for change in changes:
        follower.update(change)
        rows += [tuple(row) for block in follower.take() for row in np.column_stack(block).tolist()]
    return rows


@pytest.mark.parametrize(
    "changes",
    [
        [
            *LISTS,
            append("s", 1),
            append("c", 7),
            append("s", 1),
            append("c", 0),
            append("s", 2),
            append("c", 9),
        ],
        [*LISTS, append("c", [7, 0]), append("s", 1), append("c", np.int32(9)), append("s", 2)],
        [*LISTS, append("s", np.array([1, 1, 2])), append("c", np.array([7, 0, 9]))],
        [*LISTS, *(append("s", s) for s in (1, 1, 2)), *(append("c", c) for c in (7, 0, 9))],
        [reset("s", []), append("s", [1, 1, 2]), reset("c", []), append("c", [7.0, 0.0, 9.0])],
        [*arrays(5, 5), fill("c", slice(0, 3), [7, 0, 9]), fill("s", slice(0, 2), 1), fill("s", 2, 2)],
        [*arrays((4, 2), 4), fill("c", 3, [7, 0]), fill("s", 3, 1), fill("s", 0, 2), fill("c", (0, 1), 9)],
        [
            reset("s", [0] * 4),
            reset("c", [0] * 4),
            fill("s", slice(3), [1, 1, 2]),
            fill("c", slice(3), [7, 0, 9]),
        ],
    ],
)
def test_every_way_of_publishing_gives_the_same_shots(changes):
    assert shots(tracker(), changes) == [(1, 7), (1, 0), (2, 9)]


def test_a_shot_of_several_detectors_is_complete_with_its_last_count():
    follower = tracker(detectors=2)
    assert shots(follower, [*arrays((3, 2), 3), fill("s", 1, 4), fill("c", (1, 0), 30)]) == []
    assert shots(follower, [fill("c", (1, 1), 0)]) == [(4, 30, 0)]
    appends = [append("s", 1), append("c", [5, 6]), append("s", 2), append("c", [[1, 2], [3, 4]])]
    assert shots(follower, LISTS + appends) == [(1, 5, 6), (2, 1, 2), (2, 3, 4)]


def test_without_a_settings_dataset_the_row_is_the_setting():
    assert shots(tracker(settings=None), [*arrays((3, 2), 3), fill("c", 2, [5, 6])]) == [(2, 5), (2, 6)]
    assert shots(tracker({"c": [[1]]}, settings=None), [append("c", [5])]) == [(1, 5)]
    with pytest.raises(InstrumentError, match="its rows are single shots"):
        shots(tracker(settings=None), [*LISTS, append("c", 5)])


def test_old_and_preallocated_values_are_not_shots():
    follower = tracker({"s": [1, 2], "c": [30, 31]})
    assert shots(follower, [append("s", 3), append("c", 5)]) == [(3, 5)]
    assert shots(follower, [reset("s", [1, 2]), reset("c", [30, 31]), *arrays(4, 4)]) == []
    assert shots(follower, [fill("c", 0, 8)]) == []
    assert follower.unpaired == 1


@pytest.mark.parametrize("old", [{"s": [1], "c": [4]}, {"s": [1, 2], "c": [4]}])
def test_the_block_in_flight_on_joining_is_skipped(old):
    changes = [append("s", 2), append("c", [5, 5]), append("s", 3), append("c", [6])][len(old["s"]) - 1 :]
    assert shots(tracker(old, in_flight=True), changes) == [(3, 6)]
    assert shots(tracker(old, in_flight=True), [*LISTS, append("s", 2), append("c", 5)]) == [(2, 5)]


def test_a_row_that_is_sent_again_as_it_grows_counts_once():
    changes = [
        *arrays((1, 3), 1),
        fill("s", 0, 1),
        fill("c", (0, slice(1)), [4]),
        fill("c", (0, slice(2)), [4, 5]),
    ]
    assert shots(tracker(), changes) == [(1, 4), (1, 5)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([*arrays(3, 3), fill("c", 0, 0), fill("c", 0, 5)], "overwritten"),
        ([*arrays(3, 3), fill("c", slice(3), 0)], "do not fit"),
        ([*arrays(3, 3), fill("c", 3, 1)], "do not fit"),
        ([*arrays(3, 4), fill("c", 0, 1)], "out of step"),
        ([*LISTS, append("s", [1, 2]), append("c", [1, 2, 3])], "out of step"),
        ([*LISTS, append("s", "XY"), append("c", 1)], "not whole numbers"),
        ([*LISTS, append("c", np.ones((1,) * 64))], "not whole numbers"),
        ([*LISTS, append("c", ["x" * 10**6] + [0] * 10**6)], "not whole numbers"),
        ([*LISTS, append("s", 0), append("c", True)], "not whole numbers"),
        ([*LISTS, append("s", 0), append("c", 1), fill("c", 0, 2)], "cannot follow a setitem"),
        ([*LISTS, append("s", 0), append("c", 1), StructChange("pop", ("c", 1), 0)], "cannot follow a pop"),
        ([reset("c", []), append("c", 1)], "no dataset 's'.*broadcast=True"),
    ],
)
def test_writes_that_cannot_be_trusted_are_refused(changes, message):
    with pytest.raises(InstrumentError, match=message):
        shots(tracker(), changes)


@given(st.sampled_from(["sc", "cs"]), st.integers(2, 9), st.booleans())
def test_a_skipped_append_never_shifts_a_pair(order, skipped, joined):
    writes = [append(name, shot) for shot in range(8) for name in order]
    del writes[skipped]
    follower, rows = tracker({"s": [0], "c": [0]}), []
    with pytest.raises(OutOfStepError):  # noqa: PT012 - the rows before the error are the point
        for change in writes if joined else LISTS + writes:
            rows += shots(follower, [change])
    assert rows == [(shot, shot) for shot in range(skipped // 2)]


NAMES = st.sampled_from("cs")
SMALL = st.integers(-2, 3)
INDICES = SMALL | st.builds(slice, SMALL, SMALL, st.none() | SMALL)
ITEMS = SMALL | st.lists(SMALL, max_size=3) | st.lists(st.integers(0, 3), max_size=3).map(np.ones) | VALUES
PATHS = st.tuples(NAMES, st.just(1)).map(list) | st.lists(NAMES | SMALL, max_size=3)
MESSAGES = st.one_of(
    st.builds(
        dict, action=st.just("setitem"), path=st.just([]), key=NAMES | SMALL, value=st.tuples(SMALL, ITEMS)
    ),
    st.builds(
        dict,
        action=st.just("setitem"),
        path=PATHS,
        key=INDICES | st.tuples(INDICES, INDICES) | VALUES,
        value=ITEMS,
    ),
    st.builds(dict, action=st.just("append"), path=PATHS, x=ITEMS),
    st.builds(dict, action=st.just("pop"), path=PATHS, i=ITEMS),
    st.builds(dict, action=st.just("delitem"), path=PATHS, key=ITEMS),
    st.builds(dict, action=st.just("init"), struct=st.dictionaries(NAMES | SMALL, VALUES, max_size=2)),
)
LINES = st.builds(damaged, st.builds(encode, MESSAGES, st.sampled_from([1, 2])), st.just([]) | EDITS)


@settings(max_examples=100)
@given(st.lists(LINES, max_size=6), st.sampled_from([1, 2]), st.sampled_from(["s", None]), st.booleans())
def test_any_notifications_give_shots_or_our_error(lines, detectors, name, filled):
    old = {"c": np.zeros((3, 2)), "s": np.zeros(3)} if filled else {"c": [], "s": []}
    follower, schedule = tracker(old, detectors, name), Schedule()
    for line in lines:
        schedule.note(line)
        with suppress(InstrumentError):
            schedule.update(parse(line))
    with suppress(InstrumentError):
        rows = shots(follower, map(parse, lines))
        assert all(len(row) == 1 + detectors for row in rows)
    assert follower.explain_silence()

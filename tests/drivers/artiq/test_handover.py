"""Writes that arrive together with a change of the running run, so that their order is unknown."""

import itertools
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.ion_lab import LABELLED
from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq.collectors import RunCollector
from tomo_daq_drivers.artiq.feed import Arrival
from tomo_daq_drivers.artiq.layouts import Datasets
from tomo_daq_drivers.artiq.mirror import Mirror
from tomo_daq_drivers.artiq.subscription import Subscription
from tomo_daq_drivers.counter import Tally
from tomo_daq_drivers.source import Recording
from tomo_daq_simulators.artiq.pyon import encode

THEM, US = 0, 1
PAUSE = "pause"
"""A moment in which the driver catches up, so that what follows is known to be later."""


def line(channel, **message):
    return channel, encode(message, 2).strip()


def becomes(rid, status):
    return [line("schedule", action="setitem", path=[rid], key="status", value=status)]


def shots(*counts):
    """Each count is labelled: its setting is the count modulo 3."""
    pairs = ((name, value) for count in counts for name, value in (("s", count % 3), ("c", count)))
    return [line("datasets", action="append", path=[name, 1], x=value) for name, value in pairs]


RESET = [line("datasets", action="setitem", path=[], key=name, value=(False, [], {})) for name in "sc"]
TAKE_TURN = becomes(THEM, "paused") + becomes(US, "running")
GIVE_TURN = becomes(US, "run_done") + becomes(THEM, "running")


def collect(events, wanted=None):
    """The photons and warnings when everything between two pauses arrives at once."""
    subscription, sink = Subscription(None), Recording()
    runs = {
        THEM: {"status": "running", "pipeline": "main"},
        US: {"status": "prepare_done", "pipeline": "main"},
    }
    state = {"action": "init", "struct": {name: (False, [], {}) for name in "cs"}}
    subscription._follow_schedule(Arrival(0, schedule=[encode({"action": "init", "struct": runs}, 2)]))
    subscription.mirror = Mirror(["c", "s"], encode(state, 2))
    run = SimpleNamespace(rid=US, told_shots=wanted is not None)
    collector = RunCollector(subscription, Datasets("c", "s", 1, 3), Tally(LABELLED, sink, wanted), run)
    try:
        for _, group in itertools.groupby(events, lambda event: event == PAUSE):
            lines = {"datasets": [], "schedule": []}
            for channel, text in (event for event in group if event != PAUSE):
                lines[channel].append(text)
            collector.take(subscription._digest(Arrival(0, complete=True, **lines)))
        collector.conclude()
    except InstrumentError as error:
        sink.warn("error", str(error))
    columns = sink.columns()
    photons = columns["photons"].tolist() if columns else []
    assert not columns or columns["setting"].tolist() == [count % 3 for count in photons]
    return photons, set(sink.warnings)


SHARING = [*shots(100), PAUSE, *TAKE_TURN, PAUSE, *RESET, *shots(1), PAUSE]


def test_a_last_block_that_may_be_the_resumed_runs_is_left_out_with_a_warning():
    assert collect([*SHARING, *shots(2), *GIVE_TURN, *shots(101)]) == ([1], {"shared_datasets"})


@pytest.mark.parametrize(("wanted", "expected"), [(2, ([1, 2], set())), (9, ([1], {"shared_datasets"}))])
def test_a_run_that_succeeds_has_taken_the_shots_that_it_was_told_to(wanted, expected):
    assert collect([*SHARING, *shots(2), *GIVE_TURN, *shots(101)], wanted) == expected


def test_an_unrelated_run_costs_no_shots_even_if_everything_arrives_at_once():
    assert collect([*TAKE_TURN, *RESET, *shots(1, 2), *GIVE_TURN]) == ([1, 2], set())


def test_our_reset_tells_our_first_shots_from_their_last():
    events = [*shots(100), PAUSE, *shots(101), *TAKE_TURN, *RESET, *shots(1), PAUSE, *shots(2)]
    assert collect(events) == ([1, 2], set())


def test_a_run_that_publishes_just_before_ours_is_not_taken_for_it():
    events = [*RESET, *shots(101), *TAKE_TURN, PAUSE, PAUSE, *RESET, *shots(1)]
    assert collect(events) == ([1], {"shared_datasets"})


def test_a_run_that_overtakes_ours_at_once_is_not_taken_for_it():
    overtaking = [*becomes(US, "paused"), *becomes(THEM, "running"), *shots(102), *TAKE_TURN]
    events = [
        *shots(100),
        PAUSE,
        *TAKE_TURN,
        *RESET,
        *shots(1),
        *overtaking,
        PAUSE,
        *shots(2),
        PAUSE,
        *shots(3),
    ]
    photons, warnings = collect(events)
    assert 102 not in photons
    assert warnings == {"shared_datasets"}


def test_a_pause_that_nobody_uses_does_not_let_the_next_runs_prepare_shift_the_settings():
    pause = [*becomes(US, "paused"), *becomes(US, "running")]
    setting, count = shots(2)
    events = [*becomes(THEM, "preparing"), *becomes(US, "running"), PAUSE, *RESET, *shots(1), *pause, setting]
    events += [PAUSE, *RESET, PAUSE, count, *pause, *shots(3, 4)]
    assert collect(events) == ([1, 2, 3, 4], set())


@given(st.data(), st.booleans(), st.booleans())
def test_however_news_is_bunched_no_shot_is_foreign_mislabelled_or_silently_lost(data, in_prepare, overtaken):
    events = [*becomes(US, "preparing"), *(RESET if in_prepare else []), *becomes(US, "prepare_done")]
    events += [*shots(101), *TAKE_TURN, *([] if in_prepare else RESET), *shots(1, 2)]
    if overtaken:
        events += [*becomes(US, "paused"), *becomes(THEM, "running"), *shots(102), *TAKE_TURN]
    events += [*shots(3, 4), *GIVE_TURN, *shots(103, 104)]
    pauses = data.draw(st.lists(st.booleans(), min_size=len(events), max_size=len(events)))
    bunched = [
        item for event, pause in zip(events, pauses, strict=True) for item in [event, PAUSE][: 1 + pause]
    ]
    photons, warnings = collect([*shots(100), PAUSE, *bunched])
    assert photons == sorted(set(photons) & {1, 2, 3, 4})
    assert warnings or photons == [1, 2, 3, 4]

"""Any bytes give a message or our own error, and no series of messages breaks a run."""

import copy
import json
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from tests.support.example_runs import example_runs
from tests.support.stream_rig import MODEL, numbered, stored_run
from tomo_daq import InputError, Window
from tomo_daq.stream import messages as m
from tomo_daq.stream.protocol.limits import MAX_NESTING
from tomo_daq.stream.protocol.wire import check_limits, decode_incoming, decode_reply, encode
from tomo_daq.stream.service.store import FromSender, Store

SETTINGS = m.Settings(target="fock:1", window=Window(shots=5), intervals=0.9, calibration={"a": [1]})
OPENING = m.Open(run="r", seq=0, model=MODEL.model_dump(mode="json"))
GOOD = [
    *(
        encode(m.Open(run="new", seq=0, model=model.model_dump(mode="json")))
        for model, _, _ in example_runs()
    ),
    encode(OPENING.model_copy(update={"run": "new", "settings": SETTINGS})),
    encode(OPENING.model_copy(update={"run": "new"}), {"target": np.eye(4)[1] + 0j}),
    encode(m.BatchRecord(run="r", seq=1), numbered(0, 2)),
    encode(m.Warn(run="r", seq=1, code="c", message="m")),
    encode(m.Calibrate(run="r", seq=1, calibration={"a": 1})),
    encode(m.Close(run="r", seq=1, total=0)),
    encode(m.Sync(run="r", seq=0)),
    encode(m.GetEstimate(run="r", shots=1, intervals=0.9)),
    encode(m.SetWindow(run="r", window=Window(seconds=1))),
]

edges = st.sampled_from(
    [0, -1, 1, 255, 2**31, 2**63, 10**400, 1e308, 5e-324, "", "\0", "fock:99999999999", "cat:1e308"]
)
values = st.recursive(
    edges | st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=5,
)


def places(node):
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from places(node[key])


@st.composite
def altered(draw):
    """A good message with one of its JSON values replaced."""
    first, *frames = draw(st.sampled_from(GOOD))
    fields = json.loads(first)
    node, key = draw(st.sampled_from(list(places(fields))))
    node[key] = copy.deepcopy(draw(values))
    return [json.dumps(fields).encode(), *frames]


@st.composite
def damaged(draw):
    """A good message with some bytes replaced."""
    frames = list(draw(st.sampled_from(GOOD)))
    index = draw(st.integers(0, len(frames) - 1))
    at, noise = draw(st.integers(0, len(frames[index]))), draw(st.binary(max_size=8))
    frames[index] = frames[index][:at] + noise + frames[index][at + draw(st.sampled_from([0, len(noise)])) :]
    return frames


@settings(max_examples=300)
@given(altered() | damaged() | st.lists(st.binary(), min_size=1, max_size=3))
def test_any_message_is_stored_or_refused_and_the_folder_stays_readable(frames):
    with suppress(m.Refused):
        decode_reply(frames)
    try:
        message, columns = decode_incoming(frames)
    except m.Refused:
        return
    if isinstance(message, FromSender):
        with tempfile.TemporaryDirectory() as folder:
            with closing(Store(Path(folder))) as store:
                store.take(b"peer", OPENING, {})
                with suppress(m.Refused, InputError):
                    store.take(b"peer", message, columns)
                assert all(isinstance(reply, m.Ack) for _, reply in store.commit())
                before = {run_id: run.summary for run_id, run in store.runs.items()}
            with closing(Store(Path(folder))) as store:
                assert {run_id: run.summary for run_id, run in store.runs.items()} == before


@given(st.lists(st.integers(1, 5) | st.sampled_from(["commit", "restart"]), max_size=25))
def test_any_order_of_repeats_gaps_and_restarts_stores_each_acknowledged_shot_once(steps):
    with tempfile.TemporaryDirectory() as folder:
        store, acknowledged = Store(Path(folder)), 0
        store.take(b"peer", OPENING, {})
        for step in [*steps, 1, 2, 3, 4, 5, "commit"]:
            if step == "restart":
                store.close()
                store = Store(Path(folder))
                assert stored_run(folder, "r").shots == acknowledged
            elif step == "commit":
                for _, ack in store.commit():
                    assert ack.shots == 3 * ack.seq >= acknowledged
                    acknowledged = ack.shots
            else:
                store.take(b"peer", m.BatchRecord(run="r", seq=step), numbered(3 * step - 3, 3))
        store.close()
        assert stored_run(folder, "r").shots == acknowledged == 15


@given(
    arrays(
        st.sampled_from([">f8", "<f4", "<i4", "?", "<c16"]), array_shapes(min_dims=0, max_dims=4, min_side=0)
    )
)
def test_arrays_come_through_unchanged(array):
    _, received = decode_incoming(encode(m.BatchRecord(run="r", seq=1), {"a": array.T}))
    assert received["a"].shape == array.T.shape
    np.testing.assert_array_equal(received["a"], array.T)


@given(st.text('[{"\\}]x', max_size=80))
def test_nesting_counts_brackets_only_outside_text(text):
    nested = text
    for _ in range(MAX_NESTING):
        nested = [text, nested]
    check_limits([json.dumps(nested).encode()])
    with pytest.raises(m.Refused, match="nested"):
        check_limits([json.dumps([nested]).encode()])

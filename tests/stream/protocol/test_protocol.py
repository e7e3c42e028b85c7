"""The protocol as its page gives it, spoken with bare sockets."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import zmq

from tests.support.proxy import FaultyProxy
from tests.support.stream_rig import MODEL, numbered, stored_run
from tomo_daq import Pauli, Sender, StreamError, reconstruct
from tomo_daq.stream.protocol import limits
from tomo_daq.stream.protocol.messages import BatchRecord
from tomo_daq.stream.protocol.wire import check_limits, encode
from tomo_daq.stream.service import store

PAGE = (Path(__file__).parents[3] / "docs" / "reference" / "protocol.md").read_text(encoding="utf-8")
HOMODYNE = {"kind": "homodyne", "cutoff": 3}


def header(**fields):
    return json.dumps({"version": 1, "run": "r"} | fields).encode()


def batch(seq, start=0, count=10, **fields):
    columns = numbered(start, count)
    arrays = [{"name": name, "dtype": "float64", "shape": [count]} for name in columns]
    return [header(**{"type": "batch", "seq": seq, "arrays": arrays} | fields), *map(bytes, columns.values())]


def ask(socket, *frames):
    socket.send_multipart(frames)
    return json.loads(socket.recv_multipart()[0])


@pytest.fixture
def opened(endpoint, dealer):
    socket = dealer(endpoint)
    assert ask(socket, header(type="open", seq=0, model=HOMODYNE))["seq"] == 0
    return socket


def test_the_sender_on_the_page_needs_only_pyzmq_and_survives_a_cut(endpoint, client, runs):
    code = re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    assert set(re.findall(r"import (\w+)", code)) == {"json", "struct", "uuid", "zmq"}
    exec(code, page := {})
    batches = [{k: v.tolist() for k, v in numbered(start, 200).items()} for start in range(0, 1000, 200)]
    with FaultyProxy(endpoint) as proxy:
        proxy.cut_after = 8000
        run_id = page["send_run"](proxy.endpoint, HOMODYNE, batches)
    summary = stored_run(runs, run_id)
    assert (summary.shots, summary.outcome, proxy.cuts > 0) == (1000, "completed", True)
    expected = reconstruct(MODEL, **numbered(0, 1000))
    assert client.estimate(run_id).log_likelihood == pytest.approx(expected.log_likelihood, abs=0.1)


def test_an_estimate_can_be_read_with_a_bare_socket(opened):
    ask(opened, *batch(1, count=500))
    reply = {"type": "pending"}
    while reply["type"] == "pending":
        opened.send(header(type="estimate", shots=500, wait=5, request=7))
        first, *frames = opened.recv_multipart()
        reply = json.loads(first)
    assert (reply["request"], reply["estimate"]["shots"], reply["run"]["outcome"]) == (7, 500, "open")
    assert reply["arrays"][0] == {"name": "rho", "dtype": "complex128", "shape": [4, 4]}
    assert np.frombuffer(frames[0], "<c16").reshape(4, 4).trace() == pytest.approx(1)
    assert [name for name in (*reply, *reply["estimate"], *reply["run"]) if f"`{name}`" not in PAGE] == []


def test_duplicates_and_records_after_a_gap_are_dropped(opened, runs):
    def acknowledged(*frames):
        reply = ask(opened, *frames)
        return reply["seq"], reply["shots"], reply["missing"]

    assert acknowledged(*batch(1)) == acknowledged(*batch(1)) == (1, 10, False)
    assert acknowledged(*batch(3, 20)) == (1, 10, False)
    assert acknowledged(header(type="sync", seq=3)) == (1, 10, True)
    assert acknowledged(header(type="sync", seq=3, run="unheard")) == (-1, 0, True)
    assert acknowledged(*batch(2, 10)) == (2, 20, False)
    close = header(type="close", seq=3, total=20)
    assert acknowledged(close) == acknowledged(close) == (3, 20, False)
    assert ask(opened, *batch(4, 20))["code"] == "conflict"
    assert stored_run(runs, "r").outcome == "completed"


def test_a_second_run_under_one_id_is_not_taken_for_duplicates(opened):
    ask(opened, *batch(1))
    assert ask(opened, *batch(1, start=77))["code"] == "conflict"
    assert ask(opened, header(type="close", seq=1, total=0))["code"] == "conflict"
    assert ask(opened, header(type="open", seq=0, model=HOMODYNE | {"cutoff": 4}))["code"] == "conflict"


def refusals():
    def opening(**fields):
        return [header(**{"type": "open", "run": "new", "seq": 0, "model": HOMODYNE} | fields)]

    def array(**fields):
        return [
            header(
                type="batch", seq=1, arrays=[{"name": "phase", "dtype": "float64", "shape": [0]} | fields]
            ),
            b"",
        ]

    yield "malformed", [b""]
    yield "malformed", [b"\x80\x04pickle"]
    yield "malformed", [header(type="reboot")]
    yield "malformed", batch(1)[:2]
    yield "malformed", [*batch(1)[:2], b"short"]
    yield "malformed", batch(-1)
    yield "malformed", array(dtype="object")
    yield "malformed", array(shape=[2**40, 2**40])
    yield "malformed", array(shape=[0, 2**62, 2**62])
    yield "malformed", opening(run="../../escape")
    yield "malformed", opening(settings={"window": {"shots": 0}})
    yield "version", batch(1, version=2)
    yield "limit", [*batch(1), *[b""] * limits.MAX_ARRAYS]
    yield "limit", [header(type="batch", seq=1), bytes(limits.MAX_MESSAGE_BYTES)]
    yield "limit", [b" " * (limits.MAX_HEADER_BYTES + 1)]
    yield "limit", [b"[" * 100_000]
    yield "limit", opening(model={"kind": "pauli", "qubits": 9})
    yield "invalid", opening(model={"kind": "pauli", "qubits": 10**12})
    yield "invalid", opening(model=HOMODYNE | {"cutoff": 10**12})
    yield "invalid", opening(settings={"target": "/etc/state.npy"})
    yield "invalid", opening(settings={"method": "guess"})
    yield "invalid", opening(seq=1)
    yield "invalid", [*batch(1)[:2], bytes(np.full(10, np.nan))]
    yield "invalid", array()
    yield "invalid", [header(type="close", seq=1, total=5)]
    yield "unknown_run", [header(type="latest", run="unheard")]


def test_a_bad_message_is_refused_and_the_run_goes_on(opened, runs):
    for code, frames in refusals():
        reply = ask(opened, *frames)
        assert (reply["type"], reply.get("code")) == ("error", code), (frames[0][:200], reply)
        assert 0 < len(reply["message"]) < 600
    assert ask(opened, *batch(1))["shots"] == stored_run(runs, "r").shots == 10
    assert len(list(runs.parent.rglob("*.sqlite"))) == 1


def test_a_huge_frame_ends_only_its_own_connection(opened, endpoint, dealer):
    flooder = dealer(endpoint)
    with flooder.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
        flooder.send(bytes(limits.MAX_FRAME_BYTES + 1))
        assert monitor.poll(90_000)
        flooder.disable_monitor()
    assert ask(opened, *batch(1))["shots"] == 10


def test_the_largest_table_fits_in_a_message():
    model = Pauli(qubits=8)
    assert model.dimension == limits.MAX_DIMENSION
    check_limits(encode(BatchRecord(run="r", seq=1), model.check({"counts": np.ones((3**8, 2**8))})))


def test_one_run_too_many_is_refused_until_another_closes(monkeypatch, endpoint):
    monkeypatch.setattr(store, "MAX_OPEN_RUNS", 2)
    with Sender(endpoint, MODEL) as first, Sender(endpoint, MODEL) as second:
        with pytest.raises(StreamError, match="2 runs are open"):
            Sender(endpoint, MODEL).close()
        second.close()
        with Sender(endpoint, MODEL) as third:
            for run in (first, third):
                run.send(**numbered(0, 10))
                assert run.estimate().shots == 10


def test_held_requests_are_limited(opened):
    serial = ask(opened, header(type="latest"))["serial"]
    for _ in range(limits.MAX_WAITING):
        opened.send(header(type="latest", after=serial, wait=10))
    assert ask(opened, header(type="runs"))["code"] == "limit"

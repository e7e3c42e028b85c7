"""The one subscription that lasts for a driver's life."""

import threading
import tracemalloc

import numpy as np
import pytest

from tests.support.artiq_scripts import append, publish, reset, until
from tests.support.ion_lab import assert_labelled
from tomo_daq.errors import InstrumentError
from tomo_daq_drivers.artiq import sync_struct
from tomo_daq_drivers.source import Recording


def test_many_acquisitions_leave_the_master_answering(lab):
    trap, pmt = lab()
    trap.master.max_subscribers = 10
    for _ in range(15):
        assert_labelled(pmt.acquire(30))
    assert [len(each) for each in trap.master.subscribers.values()] == [1, 1, 1]


def test_other_peoples_datasets_are_decoded_only_once(lab, monkeypatch):
    trap, pmt = lab()
    decoded, decode = [], sync_struct.decode
    monkeypatch.setattr(sync_struct, "decode", lambda line: decoded.append(b"camera" in line) or decode(line))
    for _ in range(3):
        trap.master.set_dataset("camera", [1.5] * 100)
        pmt.acquire(10)
    assert sum(decoded) == 1


def test_an_idle_driver_drains_the_master_and_keeps_no_shots(lab):
    trap, pmt = lab(free_running=False)
    master = trap.master
    master.on_subscriber = lambda: publish(master, 1)
    pmt.acquire(1)
    block = b'{"action":"append","path":["pmt.counts",1],"x":[%s0]}\n' % (b"0," * 50_000)
    tracemalloc.start()
    try:
        for _ in range(300):
            master.append_to_dataset("pmt.settings", 0)
            master.send_line("datasets", block)
            until(lambda: not master.subscribers["datasets"][0].backlog)
        until(lambda: tracemalloc.get_traced_memory()[0] < 30 * len(block))
    finally:
        tracemalloc.stop()
    assert take(pmt, lambda: append(master, 7)) == [7]


def take(pmt, write):
    """The photons of a one-shot acquisition, during which `write` is called again and again."""
    sink = Recording()
    pmt.start(sink, 1)
    until(lambda: write() or pmt.wait(0.01))
    return sink.columns()["photons"].tolist()


def test_what_was_written_while_idle_fixes_the_pairing_but_is_no_shot(lab):
    trap, pmt = lab(free_running=False)
    master = trap.master
    master.on_subscriber = lambda: publish(master, 1)
    pmt.acquire(1)
    reset(master)
    append(master, 2, 2)
    master.append_to_dataset("pmt.settings", 0)

    def finish_a_shot_and_begin_the_next():
        master.append_to_dataset("pmt.counts", 100 + master.get("pmt.settings")[-1])
        master.append_to_dataset("pmt.settings", len(master.get("pmt.settings")) % 3)

    sink = Recording()
    pmt.start(sink, 5)
    until(lambda: finish_a_shot_and_begin_the_next() or pmt.wait(0.01))
    np.testing.assert_array_equal(sink.columns()["photons"], 100 + sink.columns()["setting"])


@pytest.mark.parametrize("fault", ["disconnect", "restart"])
def test_a_connection_lost_while_idle_is_made_again(lab, fault):
    trap, pmt = lab()
    pmt.acquire(10)
    getattr(trap.master, fault)(0)
    assert_labelled(pmt.acquire(30))
    assert "reconnected" not in pmt.last_recording.warnings


def test_an_absent_master_is_an_error_and_is_followed_when_it_is_back(lab):
    trap, pmt = lab()
    pmt.acquire(10)
    trap.master.disconnect(3600)
    with pytest.raises(InstrumentError, match=f"{trap.address}:{trap.port}"):
        pmt.acquire(10)
    trap.master.down_until = 0
    assert_labelled(pmt.acquire(30))


def test_other_dataset_names_need_no_second_subscription_to_the_schedule(lab):
    trap, pmt = lab()
    pmt.acquire(10)
    with (
        pmt.counts_dataset.set_to("other"),
        pmt.timeout.set_to(0.05),
        pytest.raises(InstrumentError, match="other"),
    ):
        pmt.acquire(10)
    assert_labelled(pmt.acquire(30))
    assert len(trap.master.subscribers["schedule"]) == 1


@pytest.mark.parametrize("acquiring", [False, True])
def test_closing_ends_the_subscription(lab, acquiring):
    before = set(threading.enumerate())
    trap, pmt = lab()
    pmt.acquire(10)
    if acquiring:
        pmt.start(Recording())
    assert trap.master.has_audience
    pmt.close()
    assert not {"artiq-feed", "artiq-idle"} & {thread.name for thread in set(threading.enumerate()) - before}
    until(lambda: not trap.master.has_audience)

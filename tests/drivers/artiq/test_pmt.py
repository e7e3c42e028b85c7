"""What is particular to ARTIQ. The conformance suite has the rest."""

import socket
import threading
from contextlib import closing

import numpy as np
import pytest

from tests.support.artiq_scripts import publish
from tests.support.ion_lab import LABELLED, assert_labelled
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq_drivers.artiq import ArtiqPMT, connection, feed
from tomo_daq_drivers.source import Recording

SUBMIT = {"file": "tomography.py", "class_name": "Tomography", "shots_argument": "shots"}


def published(trap):
    return np.concatenate([np.ravel(item) for item in trap.master.get("pmt.counts")])


@pytest.mark.parametrize("version", [8, 9])
@pytest.mark.parametrize("layout", ["blocks", "shots", "array"])
def test_every_published_shot_comes_once_with_its_setting(lab, version, layout):
    trap, pmt = lab(SUBMIT, version=version, layout=layout, free_running=False)
    columns = pmt.acquire(205)
    assert_labelled(columns)
    assert columns["photons"].tolist() == published(trap)[:205].tolist()
    assert not pmt.last_recording.warnings


@pytest.mark.parametrize("layout", ["blocks", "shots", "array"])
def test_no_shot_from_before_an_acquisition_is_taken(lab, layout):
    trap, pmt = lab(layout=layout)
    for state in ["00", "11"] * 3:
        trap.state(state)
        assert_labelled(pmt.acquire(60), inverted=state == "11")


def test_a_long_stream_runs_through_resets(lab):
    _, pmt = lab(block=1000, shot_rate=1e6, layout="array")
    columns = pmt.acquire(12_000)
    assert columns["setting"].tolist() == (np.arange(12_000) // 1000 % 3).tolist()


def test_nothing_is_submitted_unless_asked_for(lab):
    trap, pmt = lab(free_running=False)
    publish(trap.master, 7, 8, 9)
    pmt.timeout(0.2)
    with pytest.raises(InstrumentError, match=r"no shots for 0\.2 s.*is the experiment running"):
        pmt.acquire(1)
    assert trap.master.submit("main", {}) == 0
    assert pmt.rid() is None


def test_stopping_asks_the_submitted_run_to_end(lab):
    trap, pmt = lab({"file": "e.py", "class_name": "Endless"}, free_running=False)
    began, ended = threading.Event(), threading.Event()
    trap.master.experiments["Endless"] = lambda run: (
        began.set(),
        run.termination_requested.wait(),
        ended.set(),
    )
    pmt.start(Recording())
    assert began.wait(60)
    pmt.stop()
    assert ended.wait(60)


def test_a_submitted_run_that_falls_short_says_so(lab):
    _, pmt = lab({**SUBMIT, "shots_argument": None, "arguments": {"shots": 30}}, free_running=False)
    with pytest.raises(InstrumentError, match="ended before it had taken 50 shots; 30 shots were delivered"):
        pmt.acquire(50)


def test_a_run_that_cannot_start_gives_the_reason(lab):
    _, pmt = lab({"file": "e.py", "class_name": "Typo"})
    with pytest.raises(InstrumentError, match=r"failed.*no experiment 'Typo'"):
        pmt.acquire(50)


@pytest.mark.parametrize("submit", [None, SUBMIT], ids=["listening", "submitting"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("negative_count_after", "after 100 good shots.*negative count -1"),
        ("fractional_count_after", r"after 100 good shots.*fractional count \d+\.5"),
        ("unknown_setting_after", "after 100 good shots.*unknown setting 3"),
        ("skip_setting_after", "out of step, with 11 and 10 items"),
        ("fail_after", "run 0 failed.*RuntimeError: RTIO input overflow.*100 shots were delivered"),
    ],
)
def test_a_fault_is_named_and_earlier_shots_are_kept(lab, submit, fault, message):
    trap, pmt = lab(submit, free_running=submit is None, shot_rate=2000)
    setattr(trap.faults, fault, 100)
    with pytest.raises(InstrumentError, match=message):
        pmt.acquire(300)
    kept = pmt.last_recording.columns()
    assert len(kept["photons"]) == 100
    assert_labelled(kept)
    # A run that is out of step stays so until it resets its datasets.
    trap.shot_rate(1e5)
    assert_labelled(pmt.acquire(100))


def test_counts_whose_setting_never_came_are_reported(lab):
    trap, pmt = lab(SUBMIT, free_running=False, layout="array")
    trap.faults.skip_setting_after = 20
    with pytest.raises(InstrumentError, match=r"out of step: 10 shots in 'pmt\.counts' have no setting"):
        pmt.acquire(50)
    assert "10 shots" in pmt.last_recording.warnings["out_of_step"].message
    assert len(pmt.last_recording.columns()["photons"]) == 40
    assert_labelled(pmt.last_recording.columns())


def test_a_failed_run_only_warns_an_endless_stream(lab):
    trap, pmt = lab()
    trap.faults.fail_after = 50
    warned, recording = threading.Event(), Recording()
    recording.warn = lambda code, message: code == "experiment_failed" and warned.set()
    pmt.start(recording)
    assert warned.wait(60)
    assert pmt.acquiring
    pmt.stop()
    assert pmt.shots() == 50


def test_a_cut_connection_reports_exactly_what_it_missed(lab):
    trap, pmt = lab()
    trap.faults.disconnect_after = 100
    photons = pmt.acquire(200)["photons"]
    trap.faults.no_shots = True
    assert photons.tolist() == np.delete(published(trap), range(100, 110))[:200].tolist()
    assert (
        "after shot 100, and 'pmt.counts' grew by 10 shots"
        in pmt.last_recording.warnings["reconnected"].message
    )


def test_a_restarted_master_is_reported_and_followed(lab):
    trap, pmt = lab()
    trap.faults.restart_after = 100
    columns = pmt.acquire(200)
    trap.faults.no_shots = True
    assert columns["photons"][100:].tolist() == published(trap)[:100].tolist()
    assert_labelled(columns)
    assert "the master was restarted" in pmt.last_recording.warnings["reconnected"].message


def test_a_restart_ends_a_submitted_run(lab):
    trap, pmt = lab(SUBMIT, free_running=False)
    trap.faults.restart_after = 100
    with pytest.raises(
        InstrumentError, match=r"run 0 vanished.*restarted; the 100 shots before that are kept"
    ):
        pmt.acquire(200)
    assert len(pmt.acquire(200)["photons"]) == 200


def test_a_master_that_stays_away_ends_the_acquisition(lab):
    trap, pmt = lab(free_running=False)
    pmt.timeout(0.3)
    threads = [threading.Thread(target=trap.master.disconnect, args=(3600,))]
    trap.master.on_subscriber = lambda: (publish(trap.master, 5), threads[0].start())
    with pytest.raises(InstrumentError, match=r"closed the connection, and no shots came for 0\.3 s"):
        pmt.acquire(2)
    threads[0].join()
    assert pmt.last_recording.columns()["photons"].tolist() == [5]


def test_other_peoples_datasets_cannot_stop_the_stream(lab):
    trap, pmt = lab(free_running=False)

    def script():
        for line in (
            b'{"action":"setitem","path":[],"key":"x","value":{"__jsonclass__":["Lab",[]]}}',
            b"\xff(",
        ):
            trap.master.send_line("datasets", line + b"\n")
            trap.master.send_line("log", line + b"\n")
        trap.master.set_dataset("plot", {"y": "pmt.counts"})
        publish(trap.master, 4, 5)

    trap.master.on_subscriber = script
    assert pmt.acquire(2)["photons"].tolist() == [4, 5]


def test_a_garbled_line_about_our_dataset_is_never_skipped(lab):
    trap, pmt = lab(free_running=False)
    garbled = b'{"action": "append", "path": ["pmt.counts", 1], "x": npsc\n'
    trap.master.on_subscriber = lambda: (publish(trap.master, 4), trap.master.send_line("datasets", garbled))
    with pytest.raises(InstrumentError, match="not PYON"):
        pmt.acquire(2)
    assert pmt.shots() == 1


def test_stopping_keeps_what_had_already_arrived(lab):
    trap, pmt = lab(free_running=False)
    busy, queued = threading.Event(), threading.Event()

    class Slow(Recording):
        def send(self, **columns):
            busy.set()
            assert pmt._stop.wait(60)
            super().send(**columns)

    def spying_put(self, arrival):
        put(self, arrival)
        if any(b"777" in line for line in arrival.datasets):
            queued.set()

    put, sink = feed.MasterFeed._put, Slow()
    trap.master.on_subscriber = lambda: publish(trap.master, 4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(feed.MasterFeed, "_put", spying_put)
        pmt.start(sink)
        assert busy.wait(60)
        publish(trap.master, 777)
        assert queued.wait(60)
        pmt.stop()
    assert sink.columns()["photons"].tolist() == [4, 777]


def test_a_wrong_dataset_name_is_explained(lab):
    _, pmt = lab()
    pmt.counts_dataset("counts")
    pmt.timeout(0.2)
    with pytest.raises(InstrumentError, match="no dataset 'counts'"):
        pmt.acquire(1)


def test_a_stalled_sink_never_leaves_shots_queued_in_the_master(lab, monkeypatch):
    monkeypatch.setattr(feed, "MAX_BACKLOG", 5000)
    trap, pmt = lab()

    class Stalled(Recording):
        def send(self, **columns):
            while trap.master.has_audience:
                threading.Event().wait(0.005)
            super().send(**columns)

    sink = Stalled()
    with pytest.raises(InstrumentError, match="later shots were missed"):
        pmt.stream(sink, 10**6)
    assert_labelled(sink.columns())


def test_an_oversized_message_is_refused(lab, monkeypatch):
    monkeypatch.setattr(connection, "MAX_LINE", 2**18)
    trap, pmt = lab()
    trap.master.set_dataset("camera", np.zeros(2**18))
    with pytest.raises(InstrumentError, match="delete its large datasets"):
        pmt.acquire(1)


def test_the_log_port_is_optional(lab):
    trap, _ = lab()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        options = {"experiment": LABELLED, "log_port": closed.getsockname()[1]}
        with closing(ArtiqPMT("deaf", trap.address, trap.port, **options)) as pmt:
            trap.faults.fail_after = 10
            with pytest.raises(InstrumentError, match="failed or was deleted"):
                pmt.acquire(20)


def test_a_bad_submission_is_refused_before_anything_runs(lab):
    with pytest.raises(InputError, match="class_name"):
        lab({"file": "e.py"})

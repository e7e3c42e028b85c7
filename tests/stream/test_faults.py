"""Whatever breaks, every acknowledged shot is stored once, and the rest are sent again or reported."""

import json
import sys

import psutil
import pytest

from tests.support.mayhem import survive
from tests.support.proxy import FaultyProxy
from tests.support.stream_rig import MODEL, numbered, service_in_thread, stored_run, until
from tomo_daq import Client, Sender, StreamError, private_service
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.client import outbox


def send(run, batches, shots=1000):
    for _ in range(batches):
        run.send(**numbered(run.shots, shots))


def test_a_sender_carries_on_when_the_service_is_killed_and_restarted(service):
    with Sender(service.start().endpoint, MODEL) as run, Client(service.endpoint, timeout=90) as client:
        send(run, 20)
        assert run.estimate().shots == 20_000
        send(run, 200)
        service.kill()
        acknowledged = run.stored
        cut_short = stored_run(service.runs, run.id)
        assert cut_short.outcome == "unfinished"
        assert cut_short.shots >= acknowledged
        assert not list(service.runs.glob("*-wal")), "reading folds the log in"
        send(run, 30)
        service.start()
        assert run.estimate().shots == client.latest(run.id).shots == 250_000
    summary = stored_run(service.runs, run.id)
    assert (summary.shots, summary.outcome) == (250_000, "completed")


def test_random_kills_over_a_failing_link(runs):
    tally = survive(runs, kills=4, seed=1)
    assert tally.runs == 2
    assert tally.stored >= tally.acknowledged > 0


def test_a_link_that_is_cut_in_mid_message_stalls_and_delays(endpoint, runs):
    with FaultyProxy(endpoint) as proxy, Sender(proxy.endpoint, MODEL) as run:
        for size in (3, 5000, 100_001):
            proxy.cut_after = size
            send(run, 10)
            run.flush()
        assert proxy.cuts == 3
        proxy.stalled = True
        send(run, 10)
        assert run.stored == 30_000
        proxy.stalled, proxy.delay = False, 0.01
        send(run, 10)
    assert stored_run(runs, run.id).shots == 50_000


def test_batches_whose_acknowledgements_were_lost_are_not_counted_twice(endpoint, client, runs):
    with FaultyProxy(endpoint) as proxy, Sender(proxy.endpoint, MODEL) as run:
        proxy.mute = True
        send(run, 10)
        until(lambda: client.info(run.id).shots == 10_000)
        assert run.stored == 0
        proxy.cut()
        proxy.mute = False
        send(run, 1)
    assert stored_run(runs, run.id).shots == 11_000


def test_a_link_that_dies_in_silence_is_replaced(monkeypatch, endpoint, runs):
    monkeypatch.setattr(outbox, "REDIAL_SECONDS", 0.4)
    monkeypatch.setattr("tomo_daq.stream.client.viewer.POLL_SECONDS", 0.1)
    with (
        FaultyProxy(endpoint) as proxy,
        Sender(proxy.endpoint, MODEL) as run,
        Client(proxy.endpoint, timeout=90) as client,
    ):
        client.runs()
        proxy.black_hole()
        send(run, 10)
        run.flush()
        assert client.info(run.id).shots == 10_000
    assert stored_run(runs, run.id).shots == 10_000


def test_a_silent_run_is_abandoned_and_resumes_if_its_sender_returns(runs):
    with (
        service_in_thread(runs, patience=0.5) as endpoint,
        FaultyProxy(endpoint) as proxy,
        Sender(proxy.endpoint, MODEL) as run,
        Client(endpoint) as client,
    ):
        send(run, 2)
        run.flush()
        proxy.stalled = True
        until(lambda: client.info(run.id).outcome == "abandoned")
        assert any("vanished" in notice.message for notice in client.estimate(run.id).warnings)
        assert stored_run(runs, run.id).outcome == "abandoned"
        proxy.stalled = False
        send(run, 2)
    summary = stored_run(runs, run.id)
    assert (summary.shots, summary.outcome) == (4000, "completed")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of another process's files")
def test_a_full_disk_acknowledges_nothing_and_loses_nothing(service, tmp_path):
    process = psutil.Process(service.start().process.pid)
    usual = process.rlimit(psutil.RLIMIT_FSIZE)
    with Sender(service.endpoint, MODEL) as run, Client(service.endpoint, timeout=90) as client:
        send(run, 10)
        run.flush()
        process.rlimit(psutil.RLIMIT_FSIZE, (1_000_000, usual[1]))
        send(run, 300)
        until(lambda: "disk full" in client.info(run.id).problem)
        assert 10_000 <= run.stored <= stored_run(service.runs, run.id).shots < 310_000
        assert client.estimate(run.id).shots >= 10_000

        process.rlimit(psutil.RLIMIT_FSIZE, (0, usual[1]))
        second = Sender(service.endpoint, MODEL, timeout=2, rescue=tmp_path)
        send(second, 1)
        with pytest.raises(StreamError, match=r"1,000 of 1,000 shots were not delivered.*saved in"):
            second.close()

        process.rlimit(psutil.RLIMIT_FSIZE, usual)
        run.flush()
        assert client.info(run.id).problem == ""
        assert run.estimate().shots == 310_000
    assert stored_run(service.runs, run.id).outcome == "completed"


def test_a_service_restarted_on_another_folder_is_noticed(vacant, tmp_path):
    run = Sender(vacant, MODEL, rescue=tmp_path)
    with service_in_thread(tmp_path / "first", vacant):
        send(run, 2)
        run.flush()
    send(run, 1)
    with (
        service_in_thread(tmp_path / "second", vacant),
        pytest.raises(StreamError, match=r"1,000 of 3,000 shots were not delivered.*another folder"),
    ):
        run.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be deleted")
def test_nothing_is_acknowledged_into_a_file_that_was_deleted(endpoint, client, runs):
    run = Sender(endpoint, MODEL, timeout=0.5, rescue=runs.parent)
    send(run, 1)
    until(lambda: run.stored)
    find_run(runs, run.id).unlink()
    send(run, 1)
    until(lambda: client.info(run.id).problem)
    with pytest.raises(StreamError, match="1,000 of 2,000 shots were not delivered"):
        run.close()


def test_a_second_service_on_one_folder_is_refused(endpoint, runs):
    with Sender(endpoint, MODEL) as run:
        send(run, 1)
        with pytest.raises(StreamError, match="another service is using"), private_service(runs):
            pass
        send(run, 1)
    assert stored_run(runs, run.id).shots == 2000


def test_a_viewer_that_never_reads_stalls_nothing(endpoint, dealer):
    with Sender(endpoint, MODEL) as run:
        send(run, 1)
        run.estimate()
        viewer = dealer(endpoint, rcvhwm=1, rcvbuf=4096)
        for _ in range(900):
            viewer.send(json.dumps({"version": 1, "type": "latest", "run": run.id}).encode())
        send(run, 50)
        assert viewer.poll(90_000)
        assert run.estimate().shots == 51_000


def test_a_run_can_be_read_while_it_is_written(endpoint, runs):
    with Sender(endpoint, MODEL) as run:
        send(run, 3)
        run.flush()
        with RunFile(find_run(runs, run.id)) as stored:
            batches = stored.batches()
            next(batches)
            send(run, 3)
            run.flush()
            assert (stored.summary.outcome, stored.summary.shots, len(list(batches))) == ("open", 3000, 2)
            assert "still being written" in stored.warnings[0].message
    assert stored_run(runs, run.id).shots == 6000

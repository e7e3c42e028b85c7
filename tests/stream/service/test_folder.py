"""What people do to the folder of runs while a service is using it."""

import os
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from tests.support.stream_rig import MODEL, numbered, service_in_thread, stored_run, until
from tomo_daq import Client, Homodyne, Sender, StreamError
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.format import is_served
from tomo_daq.runs.reader import RunFile
from tomo_daq.runs.writer import RunWriter
from tomo_daq.stream.protocol.messages import BatchRecord
from tomo_daq.stream.service import folder_lock, restoring, store
from tomo_daq.stream.service.store import Store

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let an open file be deleted")


@pytest.fixture(autouse=True)
def _settle_quickly(monkeypatch):
    for module in (folder_lock, restoring):
        monkeypatch.setattr(module, "SETTLE_SECONDS", 0.3)


def send(run, batches, flush=True):
    for _ in range(batches):
        run.send(**numbered(run.shots, 1000))
    if flush:
        run.flush()


def empty(folder):
    for path in folder.iterdir():
        path.unlink()


@posix
@pytest.mark.parametrize("between", [0, 3])
def test_a_folder_replaced_by_its_copy_ends_with_every_acknowledged_shot(endpoint, runs, tmp_path, between):
    with Sender(endpoint, MODEL) as run:
        send(run, 5)
        assert run.estimate().shots == 5000
        path = find_run(runs, run.id)
        shutil.copytree(runs, tmp_path / "copy")
        send(run, between)
        shutil.rmtree(runs)
        (tmp_path / "copy").rename(runs)
        send(run, 20)
        assert stored_run(runs, run.id).shots == run.stored == run.estimate().shots == 25_000 + 1000 * between
    assert find_run(runs, run.id) == path
    assert stored_run(runs, run.id).outcome == "completed"
    assert list(runs.glob("*.replaced-*")), "the copy is kept"


@posix
def test_a_run_is_restored_when_the_service_stops_just_after_the_swap(vacant, runs, tmp_path):
    with service_in_thread(runs, vacant):
        run = Sender(vacant, MODEL)
        send(run, 1)
        shutil.copytree(runs, tmp_path / "copy")
        send(run, 2)
        shutil.rmtree(runs)
        (tmp_path / "copy").rename(runs)
    assert stored_run(runs, run.id).shots == 3000
    with service_in_thread(runs, vacant):
        run.close()


@posix
def test_a_deleted_log_loses_nothing_even_if_the_service_is_then_killed(service):
    with Sender(service.start().endpoint, MODEL) as run:
        send(run, 2)
        next(service.runs.glob("*-wal")).unlink()
        send(run, 2)
        service.kill()
        assert stored_run(service.runs, run.id).shots == 4000
        service.start()


@posix
def test_a_folder_that_is_moved_away_and_back(endpoint, client, runs, tmp_path):
    with Sender(endpoint, MODEL) as run:
        send(run, 2)
        runs.rename(tmp_path / "away")
        send(run, 2, flush=False)
        until(lambda: "folder has been moved or removed" in client.info(run.id).problem)
        assert run.stored == 2000
        (tmp_path / "away").rename(runs)
        assert run.estimate().shots == 4000
        assert client.info(run.id).problem == ""
    assert stored_run(runs, run.id).shots == 4000


def test_a_file_that_has_gone_back_in_time_stops_the_sender(endpoint, runs, tmp_path):
    run = Sender(endpoint, MODEL, rescue=tmp_path)
    send(run, 1)
    path = find_run(runs, run.id)
    with closing(sqlite3.connect(path)) as live, closing(sqlite3.connect(":memory:")) as older:
        live.backup(older)
        send(run, 2)
        older.backup(live)
    send(run, 1, flush=False)
    with pytest.raises(StreamError, match=r"has 1,000 shots .* acknowledged 3,000.*older copy"):
        run.close()
    assert stored_run(runs, run.id).shots == 1000


@posix
def test_nothing_is_acknowledged_into_a_file_that_was_overwritten_beneath_its_log(service, tmp_path):
    run = Sender(service.start().endpoint, MODEL, timeout=3, rescue=tmp_path)
    until(lambda: list(service.runs.glob("*-wal")))
    path = find_run(service.runs, run.id)
    older = path.read_bytes()
    while path.stat().st_size == len(older):
        send(run, 200)
    send(run, 1)
    path.write_bytes(older)
    send(run, 1, flush=False)
    with pytest.raises(StreamError, match=r"^1,000 of .* were not delivered"):
        run.close()


@posix
@pytest.mark.parametrize("remove", [empty, lambda folder: (folder / "service.lock").unlink()])
def test_without_its_lock_file_the_service_goes_on_and_stays_alone(endpoint, runs, remove):
    remove(runs)
    with pytest.raises(StreamError, match="another service is using"):
        Store(runs)
    until(lambda: is_served(runs))
    remove(runs)
    with Sender(endpoint, MODEL) as run:
        send(run, 1)
    assert stored_run(runs, run.id).outcome == "completed"


@posix
def test_a_service_keeps_out_of_a_new_folder_that_another_has_taken(runs):
    runs.mkdir()
    with closing(folder_lock.FolderLock(runs)) as first:
        shutil.rmtree(runs)
        with closing(Store(runs)), pytest.raises(folder_lock.FolderTaken):
            first.renew()


@posix
def test_a_deleted_run_does_not_keep_its_place_for_ever(monkeypatch, runs, tmp_path):
    monkeypatch.setattr(store, "MAX_OPEN_RUNS", 1)
    with service_in_thread(runs, patience=0.6) as endpoint, Client(endpoint) as client:
        run = Sender(endpoint, MODEL, timeout=0.5, rescue=tmp_path)
        until(client.runs)
        empty(runs)
        with pytest.raises(StreamError, match="deleted"):
            run.close()
        until(lambda: client.info(run.id).outcome == "abandoned")
        with Sender(endpoint, MODEL) as second:
            send(second, 1)


@posix
def test_a_removed_folder_is_named_as_the_cause(endpoint, runs, caplog):
    shutil.rmtree(runs)
    with Sender(endpoint, MODEL) as run:
        assert "folder has been moved or removed" in caplog.text
        assert "no service" not in caplog.text
        assert "disk full" not in caplog.text
        runs.mkdir()
        send(run, 1)
    assert stored_run(runs, run.id).shots == 1000


@contextmanager
def read_only(folder):
    """Permissions do not bind root, so root becomes an ordinary user meanwhile."""
    user = os.geteuid()
    folder.chmod(0o555)
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)
        folder.chmod(0o755)


@posix
def test_a_read_only_folder_is_named_as_the_cause(caplog):
    # Not under tmp_path, which another user cannot even enter.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with read_only(folder), pytest.raises(StreamError, match="folder is read-only"):
            Store(folder)
        with service_in_thread(folder) as endpoint:
            Sender(endpoint, MODEL).close()  # Loads every module while all of them can be read.
            with read_only(folder):
                run = Sender(endpoint, MODEL)
            send(run, 1)
            run.close()
        assert "folder is read-only" in caplog.text
        assert "no service" not in caplog.text
        assert "disk full" not in caplog.text
        assert stored_run(folder, run.id).shots == 1000


def test_an_open_run_of_format_1_is_picked_up_and_stays_format_1(runs):
    runs.mkdir()
    path = Path(shutil.copy(Path(__file__).parents[2] / "runs" / "fixtures" / "run-v1.sqlite", runs))
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript("DELETE FROM records WHERE kind = 'close'; UPDATE run SET outcome = 'open'")
    with closing(Store(runs)) as service:
        ((run_id, recorder),) = service.open_runs.items()
        service.take(b"peer", BatchRecord(run=run_id, seq=recorder.next_seq), numbered(5, 10))
        assert [ack.shots for _, ack in service.commit()] == [15]
    with closing(RunWriter(path)) as writer:
        writer.set_outcome("completed")
        writer.commit()
    with RunFile(path) as run:
        run.check()
        assert (run.version, run.summary.shots, run.summary.outcome) == (1, 15, "completed")
        assert run.model == Homodyne(cutoff=2, efficiency=0.8)

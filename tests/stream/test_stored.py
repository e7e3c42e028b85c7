"""Stored runs, viewed with no service."""

import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from tests.support.stream_rig import service_in_thread, settled
from tomo_daq import InputError, Pauli, Sender, StreamError, reconstruct
from tomo_daq.runs.folder import find_run
from tomo_daq.stream import Refit, StoredRuns

TABLE = np.array([[55, 45], [40, 60], [70, 30]])


def record(runs, batches=3, model=None):
    with service_in_thread(runs) as endpoint, Sender(endpoint, model or Pauli(1), target="ket:0") as run:
        for _ in range(batches):
            run.send(counts=TABLE)
    return run.id, find_run(runs, run.id)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")}


def test_a_file_copied_alone_to_a_read_only_folder_has_intervals_a_history_and_refits(runs, tmp_path):
    run_id, path = record(runs)
    (archive := tmp_path / "archive é").mkdir()
    (copy := shutil.copy(path, archive / "good run.db")).chmod(0o444)
    archive.chmod(0o555)
    with StoredRuns(copy) as stored, ThreadPoolExecutor(2) as threads:
        own, other = threads.map(lambda refit: settled(stored, run_id, refit), [None, Refit(target="ket:+")])
        with pytest.raises(InputError, match="no `cutoff`"):
            stored.snapshot(run_id, refit=Refit(cutoff=3))
        with pytest.raises(InputError, match="such as Refit"):
            stored.snapshot(run_id, refit={"cutoff": 3})
    archive.chmod(0o755)
    for found, target in ((own, "ket:0"), (other, "ket:+")):
        expected = reconstruct(Pauli(1), counts=3 * TABLE, target=target)
        assert found.estimate.intervals["fidelity"] == pytest.approx(expected.interval("fidelity"), abs=3e-3)
        assert found.history["shots"].tolist() == [300, 600, 900]
        assert (np.diff(found.history["high.fidelity"] - found.history["low.fidelity"]) < 0).all()
    assert contents(archive) == {"good run.db": path.read_bytes()}
    with pytest.raises(StreamError, match="closed"):
        stored.snapshot(run_id)


def test_new_and_growing_runs_are_noticed_beside_a_service(endpoint, runs):
    with StoredRuns(runs) as stored:
        assert stored.runs() == []
        with Sender(endpoint, Pauli(1)) as run:
            for shots in (300, 600):
                run.send(counts=TABLE)
                run.flush()
                found = settled(stored, run.id, done=lambda found, shots=shots: found.covered == shots)
                assert (found.run.outcome, found.final) == ("open", False)
            run.warn("clipped", "news without shots")
        assert settled(stored, run.id).estimate.warnings[0].code == "clipped"
        assert [(each.id, each.outcome) for each in stored.runs()] == [(run.id, "completed")]


def test_a_crashed_run_is_shown_whole_and_its_log_is_left_as_it_is(endpoint, runs, tmp_path):
    with Sender(endpoint, Pauli(1)) as run:
        run.send(counts=TABLE)
        run.flush()
        crashed = shutil.copytree(runs, tmp_path / "crashed", ignore=shutil.ignore_patterns("*.lock"))
    before = contents(crashed)
    with StoredRuns(crashed) as stored:
        found = settled(stored, run.id)
    assert (found.run.outcome, found.covered) == ("unfinished", 300)
    assert "never closed" in str(found.estimate)
    assert contents(crashed) == before


def test_damaged_and_foreign_files_are_named_and_hide_no_other_run(runs):
    run_id, path = record(runs)
    (runs / "cut.sqlite").write_bytes(path.read_bytes()[:20_000])
    (runs / "notes.sqlite").write_text("not a database")
    (runs / "folder.sqlite").mkdir()
    with closing(sqlite3.connect(runs / "other.sqlite")) as other:
        other.execute("CREATE TABLE run (id)")
    shutil.copy(path, runs / "copy.sqlite")
    with StoredRuns(runs) as stored:
        assert [run.id for run in stored.runs()] == [run_id]
        assert len(stored.problems) == 4
        with pytest.raises(InputError, match="holds no run"):
            stored.snapshot("../copy.sqlite")
    for name, message in (("notes.sqlite", "not a run file"), ("absent", "no such file or folder")):
        with pytest.raises(InputError, match=message):
            StoredRuns(runs / name)


def test_a_damaged_batch_gives_a_problem_and_no_point_after_it(runs):
    run_id, path = record(runs)
    with StoredRuns(path) as stored:
        assert [run.shots for run in stored.runs()] == [900]
        with closing(sqlite3.connect(copy := shutil.copy(path, runs / "copy"))) as db, db:
            db.execute("UPDATE arrays SET data = zeroblob(length(data)) WHERE seq = 2")
        copy.replace(path)
        found = settled(stored, run_id)
    assert "does not match its checksum" in found.run.problem
    assert found.covered <= 300
    assert set(found.history.get("shots", ())) <= {300}


def test_rates_have_no_intervals_and_that_is_no_problem(runs):
    run_id, path = record(runs, 1, Pauli(1, rates=True))
    with StoredRuns(path) as stored:
        found = settled(stored, run_id)
    assert (found.run.problem, found.intervals, found.history_confidence) == ("", {}, None)

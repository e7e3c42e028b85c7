"""`tomo-daq reconstruct run` on runs that did not end well."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from tests.support.commands import refusal, result_of
from tests.support.proxy import FaultyProxy
from tests.support.stream_rig import MODEL, numbered, until
from tomo_daq import Client, Sender, StreamError
from tomo_daq.runs.folder import find_run
from tomo_daq.runs.reader import RunFile
from tomo_daq.runs.recovery import JoinedRun
from tomo_daq.runs.writer import create_run_file


def test_a_copy_of_an_open_run_without_its_log_names_the_cause(endpoint, runs, tmp_path):
    with Sender(endpoint, MODEL) as run:
        run.send(**numbered(0, 1000))
        run.flush()
        path = find_run(runs, run.id)
        early = shutil.copy(path, tmp_path / "early.sqlite")
        # SQLite does this by itself whenever the log has grown long.
        with closing(sqlite3.connect(path, timeout=60)) as db:
            assert db.execute("PRAGMA wal_checkpoint(FULL)").fetchone()[0] == 0
        run.send(**numbered(run.shots, 1000))
        run.flush()
        late = shutil.copy(path, tmp_path / "late.sqlite")
    assert "its newest shots are in early.sqlite-wal" in refusal("reconstruct", "run", early)
    with RunFile(late) as copy:
        assert (copy.summary.shots, run.shots) == (1000, 2000)
        assert "late.sqlite-wal" in copy.warnings[0].message


def broken_run(endpoint, runs, rescue, outcome="completed"):
    """Of 3,000 shots, the service has the first 2,000 and the rescue file the last 2,000."""
    with FaultyProxy(endpoint) as proxy, Client(endpoint) as client:
        run = Sender(proxy.endpoint, MODEL, timeout=0.3, rescue=rescue)
        run.send(**numbered(0, 1000))
        until(lambda: run.stored)
        proxy.mute = True
        run.send(**numbered(1000, 1000))
        until(lambda: client.info(run.id).shots == 2000)
        proxy.black_hole()
        run.warn("clipped", "some")
        run.send(**numbered(2000, 1000))
        with pytest.raises(StreamError, match="2,000 of 3,000 shots were not delivered"):
            run.close(outcome)
    return find_run(runs, run.id), next(rescue.iterdir())


@pytest.mark.parametrize("outcome", ["completed", "failed"])
def test_a_run_is_joined_with_its_rescue_file(endpoint, runs, tmp_path, outcome):
    path, rescue = broken_run(endpoint, runs, tmp_path / "rescue", outcome)
    with RunFile(path) as stored, RunFile(rescue) as rest:
        assert (stored.summary.shots, rest.summary.shots) == (2000, 2000)
        phases = np.concatenate([batch["phase"] for batch in JoinedRun(stored, rest).batches()])
    np.testing.assert_array_equal(phases, np.arange(3000))
    result = result_of("reconstruct", "run", path, "--rescue", rescue)
    assert result["shots"] == 3000
    assert "clipped" in result["codes"]
    assert ("outcome" in result["codes"]) == (outcome == "failed")


def test_files_that_do_not_fit_together(endpoint, runs, tmp_path):
    path, rescue = broken_run(endpoint, runs, tmp_path / "rescue")
    other = create_run_file(tmp_path, "other", "", MODEL, {}, {})
    assert "holds another" in refusal("reconstruct", "run", other, "--rescue", rescue)
    assert "not a sender's rescue file" in refusal("reconstruct", "run", path, "--rescue", path)
    assert "service's file of the run first" in refusal("reconstruct", "run", rescue, "--rescue", rescue)

    with RunFile(path) as run:
        emptied = create_run_file(tmp_path, run.summary.id, "", MODEL, {}, {})
    result = result_of("reconstruct", "run", emptied, "--rescue", rescue)
    assert result["shots"] == 2000
    assert any("records 1 to 1 are in neither file" in warning["message"] for warning in result["warnings"])

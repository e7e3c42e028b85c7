import shutil
import sqlite3
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from tomo_daq import Homodyne, InputError
from tomo_daq.errors import Notice
from tomo_daq.runs.folder import find_run, list_runs
from tomo_daq.runs.format import is_served, lock_folder
from tomo_daq.runs.reader import RunFile
from tomo_daq.runs.writer import RunWriter, create_run_file


@pytest.fixture(params=[1, 2])
def version(request):
    return request.param


@pytest.fixture
def path(tmp_path, version):
    """The same run in each format version, which every later version must still read."""
    folder = tmp_path / "µ #1 50%?"
    folder.mkdir()
    return Path(shutil.copy(Path(__file__).parent / "fixtures" / f"run-v{version}.sqlite", folder))


def change(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(statement)


def read_all(path):
    with RunFile(path) as run:
        return run.model, run.target, run.calibrations(), list(run.batches())


def test_each_version_is_read(path, version):
    with RunFile(path) as run:
        assert run.version == version
        assert run.model == Homodyne(cutoff=2, efficiency=0.8)
        assert (run.summary.name, run.summary.outcome, run.summary.shots) == (
            f"version {version}",
            "completed",
            5,
        )
        np.testing.assert_allclose(run.target, [0.6, 0.8j, 0])
        assert run.calibrations() == [(0, {"offset": 0.1}), (3, {"offset": 0.2})]
        assert run.warnings == (Notice("clipped", "1 trace was clipped"),)
        assert [{k: v.tolist() for k, v in batch.items()} for batch in run.batches()] == [
            {"phase": [0, 1, 2], "quadrature": [0.5, -0.25, 1]},
            {"phase": [3, 4], "quadrature": [-1.5, 0.125]},
        ]
    assert list(path.parent.iterdir()) == [path]


def test_only_what_was_committed_is_in_the_file(tmp_path):
    path = create_run_file(tmp_path, "r", "", Homodyne(cutoff=2), {}, {})
    with closing(RunWriter(path)) as writer:
        for seq in (1, 2):
            writer.commit()
            writer.append(seq, "batch", seq, arrays={"phase": np.zeros(1), "quadrature": np.ones(1)})
    with RunFile(path) as run:
        assert (run.summary.shots, len(list(run.batches())), run.summary.outcome) == (1, 1, "unfinished")
        assert "never closed" in run.warnings[0].message


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("PRAGMA user_version = 3", "format version 3"),
        ("PRAGMA application_id = 0", "not a run file"),
        ("DELETE FROM run", "damaged"),
        ("UPDATE run SET model = '{'", "damaged"),
        ("UPDATE run SET outcome = 'splendid'", "damaged"),
        ("DELETE FROM records WHERE seq = 1", "shots are missing"),
        ("DELETE FROM records WHERE seq = 4", "only 3 of its 5 shots"),
        ("DELETE FROM arrays WHERE name = 'phase'", "takes phase and quadrature"),
        ("UPDATE arrays SET dtype = 'object'", "not one of"),
        ("UPDATE arrays SET shape = '[1000000000000]'", "has 48 bytes"),
    ],
)
def test_damage_is_named_with_the_file(path, version, statement, cause):
    change(path, statement)
    if version > 1 and "arrays" in statement:
        cause = "does not match its checksum"
    with pytest.raises(InputError, match=rf"run-v{version}\.sqlite: .*{cause}"):
        read_all(path)


def test_a_copy_that_was_cut_short_is_never_a_shorter_run(path):
    whole = path.read_bytes()
    for size in (0, 10, 100, *range(1000, len(whole), 7001), len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"cut short|not a run file"):
            read_all(path)


def test_any_damage_gives_a_run_or_our_own_error(path):
    whole, rng = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0)
    readable = 0
    for _ in range(200):
        damaged = whole.copy()
        damaged[rng.choice(np.flatnonzero(whole), 2)] = rng.integers(0, 256, 2)
        path.write_bytes(damaged.tobytes())
        with suppress(InputError):
            readable += bool(read_all(path))
    assert 0 < readable < 200


def test_a_run_on_a_windows_share_is_read(path, monkeypatch):
    """A mapped drive resolves to file://server/share/..., and here the top folder plays the server."""
    as_uri = Path.as_uri
    if sys.platform == "win32":
        pytest.skip("a drive letter cannot play the server")
    monkeypatch.setattr(Path, "as_uri", lambda path: as_uri(path).replace("file:///", "file://"))
    assert len(read_all(path)[-1]) == 2
    RunWriter(path).close()
    with closing(lock_folder(path.parent, 0)):
        assert is_served(path.parent)


def test_a_file_that_is_out_of_reach_is_not_called_damaged(path):
    Path(f"{path}-wal").mkdir()
    with pytest.raises(InputError, match="cannot be opened or read"):
        RunFile(path)


def test_a_folder_is_listed_despite_a_bad_file(path):
    (path.parent / "notes.sqlite").write_text("not a database at all")
    (run,), (problem,) = list_runs(path.parent)
    assert "notes.sqlite" in problem
    assert find_run(path.parent, run.id) == path
    with pytest.raises(InputError, match="no run with the id 'other'"):
        find_run(path.parent, "other")
    with pytest.raises(InputError, match="no such file"):
        RunFile(path.parent / "absent.sqlite")

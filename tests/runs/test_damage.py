"""Damage to a run file of format 2 is refused or, on request, left out. It is never read as other data."""

import shutil
import sqlite3
import struct
import zlib
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from tests.support.commands import command, refusal, result_of
from tests.support.stream_rig import MODEL, numbered
from tomo_daq import Homodyne, InputError
from tomo_daq.runs.reader import RunFile
from tomo_daq.runs.recovery import SalvagedRun
from tomo_daq.runs.writer import RunWriter, create_run_file

FIXTURE = Path(__file__).parent / "fixtures" / "run-v2.sqlite"


@pytest.fixture
def path(tmp_path):
    """Ten batches of 2,000 shots."""
    path = create_run_file(tmp_path, "r", "", Homodyne(cutoff=3, efficiency=0.8), {}, {})
    with closing(RunWriter(path)) as writer:
        for seq in range(1, 11):
            writer.append(seq, "batch", 2000 * seq, arrays=numbered(2000 * (seq - 1), 2000))
        writer.set_outcome("completed")
        writer.commit()
    return path


def everything(path, reader=RunFile):
    """All that can be learnt from a run file, in a form that can be compared."""
    with reader(path) as run:
        batches = [
            (b.seq, b.time, {name: (v.dtype, v.shape, v.tobytes()) for name, v in b.columns.items()})
            for b in run.stored_batches()
        ]
        target = np.asarray(run.target).tolist()
        return run.summary, run.model, run.settings, target, run.calibrations(), run.warnings, batches


def flip(path, at, bit=0):
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 1 << bit]))


def damage_shot(path, number):
    flip(path, path.read_bytes().index(numbered(number, 2)["quadrature"].tobytes()))


def change(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(statement)


@pytest.mark.parametrize("reader", [RunFile, SalvagedRun])
def test_no_flipped_bit_is_read_as_other_good_data(tmp_path, reader):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    good, whole, rng = everything(path), path.read_bytes(), np.random.default_rng(0)
    noticed = 0
    for at in rng.choice(np.flatnonzero(np.frombuffer(whole, np.uint8)), 400):
        path.write_bytes(whole)
        flip(path, at, int(rng.integers(8)))
        found = None
        with suppress(InputError):
            found = everything(path, reader)
        if found != good:
            noticed += 1
            if found is not None:
                assert "damaged" in [notice.code for notice in found[-2]], at
                assert all(batch in good[-1] for batch in found[-1])
    assert noticed > 150


def test_one_bit_cannot_change_the_efficiency(path):
    flip(path, path.read_bytes().index(b'"efficiency":0.8') + len('"efficiency":0.'))
    assert b'"efficiency":0.9' in path.read_bytes()
    for options in ([], ["--skip-damaged"]):
        message = refusal("reconstruct", "run", path, *options)
        assert f"{path.name}: it is damaged: the description" in message


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM records WHERE kind = 'warning'",
        "DELETE FROM records WHERE kind = 'calibration'",
        "DELETE FROM records WHERE seq > 3",
        "DELETE FROM arrays WHERE name = 'target'",
        "UPDATE records SET time = time + 1 WHERE kind = 'batch'",
        "UPDATE run SET lost = 1",
        "UPDATE extent SET shots = 3, last_seq = 3",
    ],
)
def test_a_row_that_vanishes_or_changes_is_noticed(tmp_path, statement):
    path = Path(shutil.copy(FIXTURE, tmp_path))
    change(path, statement)
    with pytest.raises(InputError, match="it is damaged"):
        everything(path)


def test_a_damaged_batch_is_refused_by_name_or_left_out_on_request(path):
    assert "damaged" not in result_of("reconstruct", "run", path, "--skip-damaged")["codes"]
    assert command("runs", path.parent, "--check").exit_code == 0
    damage_shot(path, 4500)
    assert f"{path.name}: it is damaged: record 3 " in refusal("reconstruct", "run", path)
    checked = command("runs", path.parent, "--check")
    assert checked.exit_code == 2
    assert "record 3" in checked.stderr

    result = result_of("reconstruct", "run", path, "--skip-damaged")
    assert result["shots"] == 18_000
    assert any("2,000 of 20,000 shots are left out" in warning["message"] for warning in result["warnings"])
    with SalvagedRun(path) as run:
        phases = np.concatenate([batch["phase"] for batch in run.batches()])
    np.testing.assert_array_equal(phases, np.r_[:4000, 6000:20_000])


def test_the_whole_batches_of_a_copy_that_was_cut_short_can_be_read(path):
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    with SalvagedRun(path) as run:
        assert 0 < run.summary.shots < 20_000
        assert run.warnings[-1].code == "damaged"
        for batch in run.batches():
            expected = numbered(batch["phase"][0], 2000)
            np.testing.assert_array_equal(batch["quadrature"], expected["quadrature"])


def test_closing_a_run_does_not_bless_damage_to_its_description(tmp_path):
    path = create_run_file(tmp_path, "r", "", MODEL, {}, {})
    with closing(RunWriter(path)) as writer:
        change(path, "UPDATE run SET name = 'other'")
        writer.set_outcome("completed")
        writer.commit()
    with pytest.raises(InputError, match="description of the run"):
        RunFile(path)


def test_the_checksums_follow_the_manual(tmp_path):
    def encoded(value):
        if value is None:
            return b"N"
        if isinstance(value, int | float):
            return (
                b"I" + struct.pack("<q", value) if isinstance(value, int) else b"R" + struct.pack("<d", value)
            )
        tag, data = (b"T", value.encode()) if isinstance(value, str) else (b"B", value)
        return tag + struct.pack("<q", len(data)) + data

    with closing(sqlite3.connect(shutil.copy(FIXTURE, tmp_path))) as db:
        for table in ("run", "extent", "records"):
            for *values, stored in db.execute(f"SELECT * FROM {table}").fetchall():
                if table == "records":
                    for row in db.execute("SELECT * FROM arrays WHERE seq = ? ORDER BY name", values[:1]):
                        values += row[1:]
                assert zlib.crc32(b"".join(map(encoded, values))) == stored

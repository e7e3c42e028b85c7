"""Writing run files. What has been committed survives a crash or a power cut."""

import json
import secrets
import sqlite3
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.run_file_format import APPLICATION_ID, FORMAT_VERSION, SCHEMA, SUFFIX, Outcome, portable
from tomo_daq.models.base import Model

WRITE_ERRORS = (sqlite3.Error, OSError)
"""What a full or failing disk raises."""


def create_run_file(
    folder: Path, run_id: str, name: str, model: Model, settings: Mapping[str, Any], arrays: Batch
) -> Path:
    """A new run file that holds record 0. It appears whole or not at all, under a name of our own making."""
    now = time.time()
    path = folder / f"{time.strftime('%Y%m%d-%H%M%S', time.localtime(now))}-{secrets.token_hex(4)}{SUFFIX}"
    draft = path.with_suffix(".draft")
    try:
        with closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.executescript(
                "PRAGMA page_size = 16384; PRAGMA journal_mode = MEMORY; PRAGMA synchronous = FULL; BEGIN;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; {SCHEMA}"
            )
            db.execute(
                "INSERT INTO run VALUES (?, ?, ?, ?, ?, 'open', '', 0)",
                (run_id, name, now, model.model_dump_json(), json.dumps(settings)),
            )
            _insert(db, 0, "open", 0, None, arrays)
            db.execute("COMMIT")
            db.execute("PRAGMA journal_mode = WAL")
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def _insert(db: sqlite3.Connection, seq: int, kind: str, total: int, body: Any, arrays: Batch) -> None:
    text = None if body is None else json.dumps(body)
    db.execute("INSERT INTO records VALUES (?, ?, ?, ?, ?)", (seq, time.time(), kind, total, text))
    for name, values in arrays.items():
        dtype, array = portable(values)
        db.execute(
            "INSERT INTO arrays VALUES (?, ?, ?, ?, ?)",
            (seq, name, dtype, str(list(array.shape)), array.data),
        )


class RunWriter:
    """Appends to a run file. Nothing counts until `commit`; closing discards the rest."""

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=1.0)
        try:
            # The limit shrinks the log again after a slow reader has made it grow.
            self._db.executescript(
                "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864"
            )
        except sqlite3.Error:
            self._db.close()
            raise

    def append(self, seq: int, kind: str, total: int, body: Any = None, arrays: Batch | None = None) -> None:
        """Add a record. `total` is the number of shots in the file up to and including it."""
        _insert(self._db, seq, kind, total, body, arrays or {})

    def set_outcome(self, outcome: Outcome, reason: str = "", lost: int = 0) -> None:
        self._db.execute("UPDATE run SET outcome = ?, reason = ?, lost = ?", (outcome, reason, lost))

    def set_settings(self, settings: Mapping[str, Any]) -> None:
        self._db.execute("UPDATE run SET settings = ?", (json.dumps(settings),))

    def commit(self) -> None:
        self._db.commit()

    def close(self) -> None:
        # With the log folded in, the one file can be copied while a reader still has it open.
        with suppress(sqlite3.Error):
            self._db.rollback()
            self._db.executescript("PRAGMA busy_timeout = 50; PRAGMA wal_checkpoint(TRUNCATE)")
        self._db.close()

"""Writing run files. What has been committed survives a crash or a power cut."""

import errno
import json
import secrets
import sqlite3
import time
from collections.abc import Mapping
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any

from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.base import Model
from tomo_daq.runs.format import (
    APPLICATION_ID,
    DESCRIPTION,
    FORMAT_VERSION,
    SCHEMA,
    SUFFIX,
    Cell,
    Extent,
    Outcome,
    checksum,
    log_path,
    portable,
    sqlite_uri,
)

WRITE_ERRORS = (sqlite3.Error, OSError)
"""What a full or failing disk raises."""


class FileChanged(OSError):
    """The file at a run's path is no longer the one that was being written."""


def explain_write_error(folder: Path, error: Exception) -> str:
    """Why writing to `folder` raised `error`. SQLite's own messages do not tell the causes apart."""
    try:
        if not folder.exists() and not isinstance(error, PermissionError | NotADirectoryError):
            return "the folder has been moved or removed: put it back, or create it again"
        if not isinstance(error, FileChanged):
            probe = folder / f"{secrets.token_hex(4)}.draft"
            probe.touch()
            probe.unlink()
    except OSError as refusal:
        if refusal.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            return "the folder is read-only, or this user may not write to it"
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_READONLY"):
        return "a file in it is read-only, or this user may not write to it"
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        return f"{error}; is its disk full?"
    return str(error)


def create_run_file(
    folder: Path, run_id: str, name: str, model: Model, settings: Mapping[str, Any], arrays: Batch
) -> Path:
    """Make a run file that holds record 0. It appears whole or not at all, and no sender chooses its name."""
    now = time.time()
    path = folder / f"{time.strftime('%Y%m%d-%H%M%S', time.localtime(now))}-{secrets.token_hex(4)}{SUFFIX}"
    # Not `io.atomic.replacing`: its temporary file keeps the suffix, and would be listed as a damaged run.
    draft = path.with_suffix(".draft")
    try:
        with closing(sqlite3.connect(draft, isolation_level=None)) as db:
            db.executescript(
                "PRAGMA page_size = 16384; PRAGMA journal_mode = MEMORY; PRAGMA synchronous = FULL; BEGIN;"
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION}; {SCHEMA}"
            )
            description = (run_id, name, now, model.model_dump_json(), json.dumps(settings), "open", "", 0)
            _insert_row(db, "run", *description, checksum(description))
            _insert_row(db, "extent", *Extent(), checksum(Extent()))
            _insert_record(db, FORMAT_VERSION, 0, "open", 0, None, arrays)
            db.execute("COMMIT")
            db.execute("PRAGMA journal_mode = WAL")
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def _insert_row(db: sqlite3.Connection, table: str, *cells: Cell) -> None:
    db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(cells))})", cells)


def _insert_record(
    db: sqlite3.Connection, version: int, seq: int, kind: str, total: int, body: Any, arrays: Batch
) -> None:
    record: list[Cell] = [seq, time.time(), kind, total, None if body is None else json.dumps(body)]
    rows: list[tuple[Cell, ...]] = []
    for name in sorted(arrays):
        dtype, array = portable(arrays[name])
        rows.append((name, dtype, str(list(array.shape)), array.data))
    if version > 1:
        record.append(checksum(chain(record, *rows)))
    _insert_row(db, "records", *record)
    for row in rows:
        _insert_row(db, "arrays", seq, *row)


def file_identity(path: Path) -> tuple[int, int] | None:
    """What tells a file or folder from a copy put in its place; None if nothing is at `path`."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


class RunWriter:
    """Appends to a run file, in the format version that it has.

    Nothing counts until `commit`; closing discards the rest.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._log = path, log_path(path)
        identity = file_identity(path)
        self._db = db = sqlite3.connect(sqlite_uri(path, "mode=rw"), uri=True, timeout=1.0)
        try:
            # The limit shrinks the log again after a slow reader has made it grow.
            db.executescript(
                "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 67108864"
            )
            self._version: int = db.execute("PRAGMA user_version").fetchone()[0]
            # Checksums are made from these copies, so that later damage to the file never gets a valid one.
            row = db.execute(f"SELECT {', '.join(DESCRIPTION)} FROM run").fetchone()
            self._description: dict[str, Cell] = dict(zip(DESCRIPTION, row, strict=True))
            if self._version > 1:
                self._extent = Extent(*db.execute("SELECT * FROM extent").fetchone()[:-1])
            else:
                self._extent = Extent(self._last_seq())
            self._identities = identity, file_identity(self._log)
            self._size = path.stat().st_size
        except WRITE_ERRORS:
            db.close()
            raise

    @property
    def displaced(self) -> bool:
        """Whether the file or its log has been moved, deleted or replaced since it was opened.

        POSIX lets such a file be written to without an error, and what is written there is gone.
        """
        return self._identities != (file_identity(self._path), file_identity(self._log))

    def append(self, seq: int, kind: str, total: int, body: Any = None, arrays: Batch | None = None) -> None:
        """Add a record. `total` is the number of shots in the file up to and including it."""
        if not self._db.in_transaction:
            self._require_same_content()
        _insert_record(self._db, self._version, seq, kind, total, body, arrays or {})
        _, _, warnings, calibrations = self._extent
        self._extent = Extent(
            seq, total, warnings + (kind == "warning"), calibrations + (kind == "calibration")
        )

    def set_outcome(self, outcome: Outcome, reason: str = "", lost: int = 0) -> None:
        self._describe(outcome=outcome, reason=reason, lost=lost)

    def set_settings(self, settings: Mapping[str, Any]) -> None:
        self._describe(settings=json.dumps(settings))

    def commit(self) -> None:
        """Make everything durable. Raises `FileChanged` unless it is then in the file at the run's path."""
        if self._db.in_transaction:
            if self._version > 1:
                self._db.execute(
                    "UPDATE extent SET last_seq = ?, shots = ?, warnings = ?, calibrations = ?, checksum = ?",
                    (*self._extent, checksum(self._extent)),
                )
            self._db.commit()
        self._require_same_file()
        if file_identity(self._log) != self._identities[1]:
            raise FileChanged(f"{self._log.name} has been moved, deleted or replaced")

    def copy_to(self, path: Path) -> None:
        """Write all that was committed to a new file. This works even if the run's file has been deleted."""
        self._db.rollback()
        with closing(sqlite3.connect(path)) as copy:
            copy.execute("PRAGMA synchronous = FULL")
            self._db.backup(copy)

    def close(self) -> None:
        # Move the log's records into the main file, so that it can be copied even while a reader has it open.
        with suppress(sqlite3.Error):
            self._db.rollback()
            self._db.executescript("PRAGMA busy_timeout = 50; PRAGMA wal_checkpoint(TRUNCATE)")
        self._db.close()

    def _describe(self, **changes: Cell) -> None:
        if not self._db.in_transaction:
            self._require_same_content()
        self._description |= changes
        if self._version > 1:
            changes["checksum"] = checksum(self._description.values())
        self._db.execute(f"UPDATE run SET {', '.join(f'{name} = :{name}' for name in changes)}", changes)

    def _last_seq(self) -> int:
        return int(self._db.execute("SELECT max(seq) FROM records").fetchone()[0])

    def _require_same_content(self) -> None:
        """Notice an older copy that was written over the file, which leaves its identity as it was."""
        self._require_same_file()
        if self._last_seq() != self._extent.last_seq:
            raise FileChanged(f"{self._path.name} has been overwritten")

    def _require_same_file(self) -> None:
        try:
            status = self._path.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise FileChanged(f"{self._path.name} has been moved or deleted") from None
        if (status.st_dev, status.st_ino) != self._identities[0]:
            raise FileChanged(f"{self._path.name} has been replaced")
        # The file grows whenever SQLite moves records into it from the log, and never gets shorter.
        if status.st_size < self._size:
            raise FileChanged(f"{self._path.name} has been overwritten")
        self._size = status.st_size

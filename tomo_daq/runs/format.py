"""What the reader and the writer of run files agree on. docs/reference/run-file.md is the specification."""

import math
import sqlite3
import struct
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32  # The same sums as zlib gives, over ten times as fast.

from tomo_daq.errors import InputError, Notice

FORMAT_VERSION = 2
"""The version of new files. Version 1 has no checksums and no `extent` table, and is otherwise the same."""
APPLICATION_ID = 0x544F4D4F  # "TOMO"
SUFFIX = ".sqlite"
LOCK_NAME = "service.lock"
MAX_WARNINGS = 64

DTYPES = {"float64": "<f8", "int64": "<i8", "complex128": "<c16"}

SCHEMA = """
CREATE TABLE run (
    id TEXT NOT NULL, name TEXT NOT NULL, started REAL NOT NULL, model TEXT NOT NULL, settings TEXT NOT NULL,
    outcome TEXT NOT NULL, reason TEXT NOT NULL, lost INTEGER NOT NULL, checksum INTEGER NOT NULL
);
CREATE TABLE extent (
    last_seq INTEGER NOT NULL, shots INTEGER NOT NULL, warnings INTEGER NOT NULL,
    calibrations INTEGER NOT NULL, checksum INTEGER NOT NULL
);
CREATE TABLE records (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, total INTEGER NOT NULL, body TEXT,
    checksum INTEGER NOT NULL
);
CREATE INDEX notes ON records (kind) WHERE body IS NOT NULL;
CREATE TABLE arrays (
    seq INTEGER NOT NULL, name TEXT NOT NULL, dtype TEXT NOT NULL, shape TEXT NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (seq, name)
);
"""

DESCRIPTION = ("id", "name", "started", "model", "settings", "outcome", "reason", "lost")
"""The columns of the table `run`, in the order in which its checksum covers them."""

_INTEGER, _REAL = struct.Struct("<cq").pack, struct.Struct("<cd").pack

Cell: TypeAlias = int | float | str | bytes | memoryview | None

Outcome: TypeAlias = Literal[
    "open", "completed", "incomplete", "interrupted", "failed", "abandoned", "unfinished", "undelivered"
]

_MEANINGS = {
    "open": "the run is still being written, and only the shots stored so far are used",
    "failed": "the acquisition ended in an error",
    "abandoned": "the sender vanished without closing the run, so its last shots may be missing",
    "unfinished": "the run was never closed, so its last shots may be missing",
    "undelivered": "this file holds only the shots that a sender could not deliver",
}


class Extent(NamedTuple):
    """How much a file holds. A checksum cannot show that a whole row has vanished, but these counts do."""

    last_seq: int = 0
    shots: int = 0
    warnings: int = 0
    calibrations: int = 0


@dataclass(frozen=True)
class RunSummary:
    """What a run is, how far it got and how it ended."""

    id: str
    """The id that the sender gave the run."""
    name: str
    """The sender's label for the run, which may be empty."""
    kind: str
    """The name of the measurement, such as "homodyne"."""
    file: str
    """The file's name within its folder."""
    started: float
    """When the run was opened, in seconds since 1970 (UTC)."""
    outcome: Outcome
    """It is "open" while the run goes on, and then one of the outcomes in docs/reference/run-file.md."""
    reason: str
    """The explanation that was stored with the outcome, if any."""
    shots: int
    """How many shots are stored."""
    lost: int
    """How many shots the sender had to give up."""
    warnings: tuple[Notice, ...]
    """The sender's warnings, with only the latest of each code."""


def outcome_warnings(summary: RunSummary) -> tuple[Notice, ...]:
    """A warning for an outcome that leaves doubt whether the shots are all there and sound."""
    if summary.outcome not in _MEANINGS:
        return ()
    reason = f" ({summary.reason})" if summary.reason else ""
    return (Notice("outcome", _MEANINGS[summary.outcome] + reason),)


def checksum(cells: Iterable[Cell]) -> int:
    """The CRC-32 of a series of database values, which changes with any single bit of them."""
    crc, pending = 0, b""
    for cell in cells:
        if isinstance(cell, str):
            text = cell.encode()
            pending += _INTEGER(b"T", len(text)) + text
        elif isinstance(cell, int):
            pending += _INTEGER(b"I", cell)
        elif isinstance(cell, float):
            pending += _REAL(b"R", cell)
        elif cell is None:
            pending += b"N"
        else:  # A blob can be large, so it is not copied.
            crc = crc32(cell, crc32(pending + _INTEGER(b"B", memoryview(cell).nbytes), crc))
            pending = b""
    return crc32(pending, crc)


def sqlite_uri(path: Path, options: str) -> str:
    """The URI with which SQLite opens `path`, with `options` such as "mode=ro"."""
    uri = path.resolve().as_uri()
    if not uri.startswith("file:///"):
        # A Windows share or mapped drive gives file://server/..., but SQLite wants the server in the path.
        uri = "file:////" + uri.removeprefix("file://")
    return f"{uri}?{options}"


def log_path(path: Path) -> Path:
    """SQLite's write-ahead log, which holds the newest records while the run at `path` is open."""
    return Path(f"{path.resolve()}-wal")


def portable(array: NDArray[Any]) -> tuple[str, NDArray[Any]]:
    """The name of the stored type that holds `array`, and the array in that type, in row-major order."""
    dtype = {"c": "complex128", "f": "float64"}.get(array.dtype.kind, "int64")
    return dtype, np.asarray(array, dtype=DTYPES[dtype], order="C")


def array_from(name: str, dtype: str, shape: Sequence[int], data: bytes | memoryview) -> NDArray[Any]:
    """A view of raw bytes as an array, if they are just as many as its type and shape need."""
    if dtype not in DTYPES:
        raise InputError(f"{name} has the type {dtype!r:.40}, which is not one of {', '.join(DTYPES)}")
    needed = math.prod(shape) * np.dtype(DTYPES[dtype]).itemsize
    if needed != len(data):
        raise InputError(f"{name} has {len(data)} bytes, but {dtype} of shape {list(shape)} needs {needed}")
    try:
        return np.frombuffer(data, DTYPES[dtype]).reshape(shape)
    except ValueError:
        raise InputError(f"{name} cannot have the shape {list(shape)}") from None


def lock_folder(folder: Path, timeout: float) -> sqlite3.Connection | None:
    """Hold `folder` until the result is closed or the process dies; None if another holds it.

    An open SQLite transaction is a lock that works alike on every system and cannot go stale.
    """
    lock = sqlite3.connect(folder / LOCK_NAME, timeout=timeout, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return None
    return lock


def is_served(folder: Path) -> bool:
    """Whether a service is running on `folder`."""
    try:
        uri = sqlite_uri(folder / LOCK_NAME, "mode=ro")
        with closing(sqlite3.connect(uri, uri=True, timeout=0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False

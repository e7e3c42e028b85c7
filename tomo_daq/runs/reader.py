"""Reading stored runs, also while they are being written."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray
from pydantic import TypeAdapter

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.models.base import Model
from tomo_daq.models.registry import parse_model
from tomo_daq.runs.format import (
    APPLICATION_ID,
    DESCRIPTION,
    FORMAT_VERSION,
    MAX_WARNINGS,
    Cell,
    Extent,
    RunSummary,
    array_from,
    checksum,
    is_served,
    log_path,
    outcome_warnings,
    sqlite_uri,
)

_SUMMARY = TypeAdapter(RunSummary)
_ACCESS_ERRORS = ("SQLITE_CANTOPEN", "SQLITE_BUSY", "SQLITE_PERM", "SQLITE_READONLY", "SQLITE_IOERR")
"""These say that the file is out of reach, and nothing about what is in it."""


class StoredBatch(NamedTuple):
    """A batch of shots, with its place in the run file."""

    seq: int
    """The number of its record."""
    time: float
    """When it was stored, in seconds since 1970."""
    total: int
    """The shots in the file up to and including this batch."""
    columns: Batch
    """The arrays by column name, as `Sender.send` and `OnlineEstimator.add` take them."""


class _Record(NamedTuple):
    seq: int
    time: float
    kind: str
    total: int
    body: Any
    arrays: Batch


class RunFile:
    """Reads a stored run, even one that is still being written.

    `summary`, `warnings` and `batches` describe the run as it was when the file was opened. Each batch is
    checked as it is read. Only `model` and the methods that check shots need the measurement's plugin.

    Args:
        path: The run file. `find_run` finds it from a run's id.
        keep_log: Leave the `-wal` log of a crashed run as it is. Otherwise closing folds it into the file.

    Attributes:
        path: The file's path.
        summary: The run's id, name, number of shots and outcome, as a `RunSummary`.
        settings: How the run was to be estimated, and its first calibration.
        version: The file's format version. Version 1 has no checksums.
        last_seq: The number of the last record.

    Raises:
        InputError: The file is missing, cannot be read, is damaged or is not a run file.

    Example:
        Read the shots of a run, which `load_run` would also fit::

            with RunFile(find_run("runs", run_id)) as run:
                for batch in run.batches():
                    print(batch["quadrature"].var())
    """

    def __init__(self, path: str | os.PathLike[str], *, keep_log: bool = False) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such file")
        self._had_log = _has_log(self.path)
        with self._reading():
            self._db = _connect(self.path, read_only=keep_log and self._had_log)
        try:
            with self._reading():
                self._read_description()
        except InputError:
            self.close()
            raise

    @cached_property
    def model(self) -> Model:
        """The run's measurement model. If its plugin is not installed, `InputError` names it."""
        with self._reading():
            return parse_model(self._model)

    @property
    def shots(self) -> int:
        """The number of shots that `batches` gives."""
        return self.summary.shots

    @property
    def target(self) -> str | NDArray[Any] | None:
        """The state that the run was compared with, as a name or an array. None if it had no target."""
        with self._reading():
            return self._record(0).arrays.get("target", self.settings.get("target"))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The sender's warnings, and one more if the run did not end in good order."""
        notices = outcome_warnings(self.summary)
        if self.summary.outcome == "unfinished" and self.log_advice:
            notices = (Notice("outcome", f"{notices[0].message}. {self.log_advice}"),)
        return self.summary.warnings + notices

    @property
    def log_advice(self) -> str:
        """Advice for a file that may have been copied without its -wal log while open. Otherwise empty."""
        if self._had_log or self.summary.outcome not in ("open", "unfinished"):
            return ""
        return (
            f"If this file was copied while the run was open, its newest shots are in {self.path.name}-wal"
            " beside the original: copy both files, or copy the run again once it is closed"
        )

    def calibrations(self) -> list[tuple[int, dict[str, Any]]]:
        """Read the calibrations that the sender recorded.

        Returns:
            Pairs, in order, of the number of shots taken before a calibration and that calibration.

        Raises:
            InputError: A calibration is damaged or missing.
        """
        with self._reading():
            first = self.settings.get("calibration")
            later = [
                (note.total, note.body) for note in self._notes("calibration", self._extent.calibrations)
            ]
            return ([] if first is None else [(0, first)]) + later

    def calibrations_between(self, seq: int, later_seq: int) -> list[tuple[int, dict[str, Any]]]:
        """Like `calibrations`, but those between two records, even if stored after the file was opened."""
        with self._reading():
            rows = self._db.execute(
                f"{self._select_records} WHERE seq > ? AND seq < ? AND +kind = 'calibration' ORDER BY seq",
                (seq, later_seq),
            ).fetchall()
            return [(record.total, record.body) for record in (self._with_arrays(*row) for row in rows)]

    def batches(self) -> Iterator[Batch]:
        """Read the shots in order, with one batch in memory at a time.

        Yields:
            The arrays of each batch by column name, as `OnlineEstimator.add` takes them.

        Raises:
            InputError: A batch is damaged or missing, or the measurement's plugin is not installed.
        """
        return (stored.columns for stored in self.stored_batches())

    def stored_batches(self) -> Iterator[StoredBatch]:
        """Like `batches`, but yield each as a `StoredBatch`, with its record number and time."""
        seq = total = 0
        while (
            seq < self.last_seq
            and (stored := self.batch_after(seq)) is not None
            and stored.seq <= self.last_seq
        ):
            with self._reading():
                total += self.model.shots(self.model.check(stored.columns))
                if total != stored.total:
                    raise InputError(f"it is damaged: shots are missing at or before record {stored.seq}")
            seq = stored.seq
            yield stored
        if total != self.summary.shots:
            raise InputError(
                f"{self.path}: it is damaged: only {total} of its {self.summary.shots} shots are there"
            )

    def check(self) -> None:
        """Read the whole run to see whether it is intact.

        Raises:
            InputError: Part of it is damaged, or the measurement's plugin is not installed.
        """
        with self._reading():
            self._record(0)
        self.calibrations()
        for _ in self.stored_batches():
            pass

    def batch_after(self, seq: int) -> StoredBatch | None:
        """Read the next batch after a record, even if it was stored after the file was opened.

        Args:
            seq: A record number. With 0, the first batch is read.

        Returns:
            The batch, or None if the file holds no later one yet.

        Raises:
            InputError: The batch is damaged.
        """
        # No transaction stays open between batches: it would keep the writer's log from being reused.
        with self._reading():
            rows = self._db.execute(
                f"{self._select_records} WHERE seq > ? AND +kind = 'batch' ORDER BY seq LIMIT 1",
                (seq,),
            ).fetchall()
            if not rows:
                return None
            record = self._with_arrays(*rows[0])
            if record.seq <= seq or record.kind != "batch":
                raise InputError(f"it is damaged: the records after {seq} are out of order")
            return StoredBatch(record.seq, record.time, record.total, record.arrays)

    def first_seq(self) -> int | None:
        """The number of the first record after record 0, or None. It is 1 except in a rescue file."""
        with self._reading():
            (seq,) = self._db.execute("SELECT min(seq) FROM records WHERE seq > 0").fetchone()
            return None if seq is None else self._record(seq).seq

    def closing_record(self) -> dict[str, Any] | None:
        """The `total`, `lost`, `outcome` and `reason` with which the sender closed the run, or None."""
        with self._reading():
            last = self._record(self.last_seq)
            return last.body if last.kind == "close" else None

    def close(self) -> None:
        """Close the file. Leaving a `with` block does this too."""
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _read_description(self) -> None:
        db = self._db
        db.executescript("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF; BEGIN")
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError("it is not a run file")
        self.version: int = db.execute("PRAGMA user_version").fetchone()[0]
        if not 1 <= self.version <= FORMAT_VERSION:
            raise InputError(
                f"it has format version {self.version}, and only 1 to {FORMAT_VERSION} can be read:"
                " update tomo-daq, unless the file is damaged"
            )
        self._require_whole()
        row = db.execute(f"SELECT {', '.join(DESCRIPTION)}, {self._checksum_column} FROM run").fetchone()
        self._verify("the description of the run", row[:-1], row[-1])
        fields = dict(zip(DESCRIPTION, row[:-1], strict=True))
        self._model = json.loads(fields.pop("model"))
        self.settings: dict[str, Any] = dict(json.loads(fields.pop("settings")))
        self._extent = self._read_extent()
        self.last_seq: int = self._extent.last_seq
        warnings = {note.body["code"]: note.body for note in self._notes("warning", self._extent.warnings)}
        db.execute("COMMIT")
        if fields["outcome"] == "open" and not is_served(self.path.parent):
            fields["outcome"] = "unfinished"
        fields |= {"kind": self._model["kind"], "file": self.path.name, "shots": self._extent.shots}
        self.summary = _SUMMARY.validate_python(fields | {"warnings": list(warnings.values())[:MAX_WARNINGS]})

    def _require_whole(self) -> None:
        """Refuse a file that is cut short. SQLite would read the missing bytes as zeros, and so as shots."""
        pages, size = (self._db.execute(f"PRAGMA page_{what}").fetchone()[0] for what in ("count", "size"))
        if not _has_log(self.path) and self.path.stat().st_size < pages * size:
            raise InputError("it is cut short: copy it again")

    @property
    def _checksum_column(self) -> str:
        return "checksum" if self.version > 1 else "NULL"

    @cached_property
    def _select_records(self) -> str:
        return f"SELECT seq, time, kind, total, body, {self._checksum_column} FROM records"

    def _verify(self, what: str, cells: Iterable[Cell], stored: int | None) -> None:
        if self.version > 1 and checksum(cells) != stored:
            raise InputError(f"it is damaged: {what} does not match its checksum")

    def _read_extent(self) -> Extent:
        if self.version == 1:
            return Extent(
                *self._db.execute("SELECT seq, total FROM records ORDER BY seq DESC LIMIT 1").fetchone()
            )
        *counts, stored = self._db.execute(
            f"SELECT {', '.join(Extent._fields)}, checksum FROM extent"
        ).fetchone()
        self._verify("the count of its records", counts, stored)
        return Extent(*counts)

    def _notes(self, kind: str, expected: int) -> Iterator[_Record]:
        """The warnings or the calibrations in order, of which a file with checksums must have `expected`."""
        rows = self._db.execute(
            f"{self._select_records} WHERE kind = ? AND body IS NOT NULL AND seq <= ? ORDER BY seq",
            (kind, self.last_seq),
        ).fetchall()
        for seq, time, stored_kind, total, body, stored in rows:
            self._verify(f"record {seq}", (seq, time, stored_kind, total, body), stored)
            yield _Record(seq, time, stored_kind, total, json.loads(body), {})
        found = len({row[0] for row in rows})
        if self.version > 1 and not found == len(rows) == expected:
            raise InputError(f"it is damaged: only {found} of its {expected} {kind}s are there")

    def _record(self, seq: int) -> _Record:
        found = self._db.execute(f"{self._select_records} WHERE seq = ?", (seq,)).fetchall()
        if not found or found[0][0] != seq:
            raise InputError(f"it is damaged: record {seq} is missing")
        return self._with_arrays(*found[0])

    def _with_arrays(
        self, seq: int, time: float, kind: str, total: int, body: str | None, stored: int | None
    ) -> _Record:
        """A row of `records` with its arrays, after checking both against the `stored` checksum."""
        rows = self._db.execute(
            "SELECT name, dtype, shape, data FROM arrays WHERE seq = ? ORDER BY name", (seq,)
        ).fetchall()
        self._verify(f"record {seq}", chain((seq, time, kind, total, body), *rows), stored)
        arrays = {
            name: array_from(name, dtype, [int(size) for size in json.loads(shape)], data)
            for name, dtype, shape, data in rows
        }
        return _Record(seq, time, kind, total, None if body is None else json.loads(body), arrays)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {str(error).removeprefix(f'{self.path}: ')}") from None
        except (sqlite3.Error, ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
            cause = str(error).partition("\n")[0]
            if getattr(error, "sqlite_errorname", "").startswith(_ACCESS_ERRORS):
                raise InputError(
                    f"{self.path}: it cannot be opened or read ({cause}): check the permissions and the"
                    " drive, or copy it to a local disk"
                ) from None
            raise InputError(f"{self.path}: it is cut short, damaged or not a run file ({cause})") from None


def _has_log(path: Path) -> bool:
    try:
        return log_path(path).stat().st_size > 0
    except OSError:
        return False


def _connect(path: Path, read_only: bool) -> sqlite3.Connection:
    path = path.resolve()
    # Open for writing if possible, so that SQLite can remove its log files when the last reader closes.
    # A read-only file without a log is opened as immutable, since SQLite could not create its lock file.
    writable = not read_only and os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    mode = "mode=rw" if writable else "mode=ro" if log_path(path).exists() else "immutable=1"
    return sqlite3.connect(sqlite_uri(path, mode), uri=True, isolation_level=None)

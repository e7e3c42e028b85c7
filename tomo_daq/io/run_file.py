"""Reading stored runs, also while they are being written."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray
from pydantic import TypeAdapter

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.run_file_format import (
    APPLICATION_ID,
    FORMAT_VERSION,
    MAX_WARNINGS,
    SUFFIX,
    RunSummary,
    array_from,
    is_served,
    outcome_warnings,
)
from tomo_daq.models.base import Model
from tomo_daq.models.registry import parse_model

_SUMMARY = TypeAdapter(RunSummary)


class StoredBatch(NamedTuple):
    seq: int
    time: float
    """When it was stored, in seconds since 1970."""
    total: int
    """The shots in the file up to and including this batch."""
    columns: Batch


class RunFile:
    """A stored run. `summary`, `warnings` and `batches` describe it as it was when it was opened.

    A file that is damaged, or is no run file, raises `InputError`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            raise InputError(f"{self.path}: there is no such file")
        with self._reading():
            self._db = _connect(self.path)
        try:
            with self._reading():
                self._read_description()
        except InputError:
            self.close()
            raise

    @cached_property
    def model(self) -> Model:
        with self._reading():
            return parse_model(self._model)

    @property
    def target(self) -> str | NDArray[Any] | None:
        """The name or the array of the state that the run was compared with."""
        with self._reading():
            return self._arrays(0).get("target", self.settings.get("target"))

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The sender's warnings, and one more if the run did not end in good order."""
        return self.summary.warnings + outcome_warnings(self.summary)

    def calibrations(self) -> list[tuple[int, dict[str, Any]]]:
        """Each calibration, with the number of shots that were taken before it came into force."""
        with self._reading():
            first = self.settings.get("calibration")
            later = self._db.execute(
                "SELECT total, body FROM records WHERE kind = 'calibration' AND body IS NOT NULL AND seq <= ?"
                " ORDER BY seq",
                (self.last_seq,),
            ).fetchall()
            return ([] if first is None else [(0, first)]) + [(n, json.loads(body)) for n, body in later]

    def batches(self) -> Iterator[Batch]:
        """The batches in order, one in memory at a time."""
        seq = total = 0
        while (stored := self.batch_after(seq)) is not None and stored.seq <= self.last_seq:
            with self._reading():
                total += self.model.shots(self.model.check(stored.columns))
                if total != stored.total:
                    raise InputError(f"shots are missing at or before record {stored.seq}")
            seq = stored.seq
            yield stored.columns
        if total != self.summary.shots:
            raise InputError(f"{self.path}: only {total} of its {self.summary.shots} shots are there")

    def batch_after(self, seq: int) -> StoredBatch | None:
        """The first batch after record `seq` that the file holds by now."""
        # No transaction stays open between batches: it would keep the writer's log from being reused.
        with self._reading():
            rows = self._db.execute(
                "SELECT seq, time, total FROM records WHERE seq > ? AND +kind = 'batch' ORDER BY seq LIMIT 1",
                (seq,),
            ).fetchall()
            if not rows:
                return None
            seq, time, total = rows[0]
            return StoredBatch(seq, time, total, self._arrays(seq))

    def close(self) -> None:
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
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) != FORMAT_VERSION:
            raise InputError(f"it has format version {version}, not {FORMAT_VERSION}: update tomo-daq")
        self._require_whole()
        names = ("id", "name", "started", "outcome", "reason", "lost", "model", "settings")
        fields = dict(zip(names, db.execute(f"SELECT {', '.join(names)} FROM run").fetchone(), strict=True))
        self._model = json.loads(fields.pop("model"))
        self.settings: dict[str, Any] = dict(json.loads(fields.pop("settings")))
        """How the run was to be estimated, and its first calibration."""
        self.last_seq: int
        self.last_seq, shots = db.execute(
            "SELECT seq, total FROM records ORDER BY seq DESC LIMIT 1"
        ).fetchone()
        warnings: dict[str, Any] = {}
        for (body,) in db.execute(
            "SELECT body FROM records WHERE kind = 'warning' AND body IS NOT NULL ORDER BY seq"
        ):
            notice = json.loads(body)
            warnings[notice["code"]] = notice
        db.execute("COMMIT")
        if fields["outcome"] == "open" and not is_served(self.path.parent):
            fields["outcome"] = "unfinished"
        fields |= {"kind": self._model["kind"], "file": self.path.name, "shots": shots}
        self.summary = _SUMMARY.validate_python(fields | {"warnings": list(warnings.values())[:MAX_WARNINGS]})

    def _require_whole(self) -> None:
        """SQLite reads the missing end of a last page as zeros, which would pass for shots."""
        pages, size = (self._db.execute(f"PRAGMA page_{what}").fetchone()[0] for what in ("count", "size"))
        log = Path(f"{self.path.resolve()}-wal")
        if not (log.exists() and log.stat().st_size) and self.path.stat().st_size < pages * size:
            raise InputError("it is cut short: copy it again")

    def _arrays(self, seq: int) -> Batch:
        rows = self._db.execute(
            "SELECT name, dtype, shape, data FROM arrays WHERE seq = ?", (seq,)
        ).fetchall()
        return {
            name: array_from(name, dtype, [int(size) for size in json.loads(shape)], data)
            for name, dtype, shape, data in rows
        }

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {str(error).removeprefix(f'{self.path}: ')}") from None
        except (sqlite3.Error, ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(f"{self.path}: it is cut short, damaged or not a run file ({cause})") from None


def _connect(path: Path) -> sqlite3.Connection:
    path = path.resolve()
    # Opening for writing lets the last reader tidy the log files away. Where nobody can write, and
    # there is no log, SQLite has to be told that it needs no lock file.
    writable = os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)
    mode = "mode=rw" if writable else "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    return sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True, isolation_level=None)


def list_runs(folder: str | os.PathLike[str]) -> tuple[list[RunSummary], list[str]]:
    """The runs in `folder`, oldest first, and a message for each file that cannot be read."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: there is no such folder")
    runs, problems = [], []
    for path in sorted(Path(folder).glob(f"*{SUFFIX}")):
        try:
            with RunFile(path) as run:
                runs.append(run.summary)
        except InputError as error:
            problems.append(str(error))
    return sorted(runs, key=lambda run: run.started), problems


def find_run(folder: str | os.PathLike[str], run_id: str) -> Path:
    """The file in `folder` that holds the run with this id."""
    for run in list_runs(folder)[0]:
        if run.id == run_id and run.outcome != "undelivered":
            return Path(folder, run.file)
    raise InputError(f"{folder} holds no run with the id {run_id!r:.80}")

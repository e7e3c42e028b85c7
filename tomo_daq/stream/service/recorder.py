"""One run on the service's side: its records go to its file in order, each exactly once."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.window import Window
from tomo_daq.models.base import Model
from tomo_daq.models.registry import parse_model
from tomo_daq.runs.format import MAX_WARNINGS, Outcome, RunSummary
from tomo_daq.runs.reader import RunFile
from tomo_daq.runs.writer import WRITE_ERRORS, FileChanged, RunWriter
from tomo_daq.stream.protocol.messages import (
    BatchRecord,
    Calibrate,
    Close,
    Open,
    Record,
    Refused,
    Warn,
)
from tomo_daq.stream.protocol.run_validation import missing_plugin, stored_settings
from tomo_daq.stream.service.restoring import restore

log = logging.getLogger(__name__)

RATE_SECONDS = 3.0
RESUMABLE = ("open", "abandoned")


class Recorder:
    """Writes the records of one run to its file.

    Records are staged first and then committed together. `seq` (the number of the last record) and
    `summary` count only what is committed. After an error in writing, call `roll_back`.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.heard = time.monotonic()
        """When the sender last gave a sign of life."""
        self.revision = 0
        """Rises whenever something other than the shots changes."""
        self.generation = 0
        """Rises whenever the file has been replaced, so that whoever reads it must start again."""
        self.problem = ""
        self._displaced: RunWriter | None = None
        """The writer of a file that was moved or deleted. It may hold the only copy of stored shots."""
        self._suspect = False
        """Whether the file has to be checked in full before more is added to it."""
        self._writer: RunWriter | None = None
        self._model: Model | None = None
        self._arrivals: deque[tuple[float, int]] = deque()
        with RunFile(path) as run:
            self.missing_plugin = missing_plugin(run.summary.kind)
            """Why the service cannot load the run's measurement, if so. The file is then never written to."""
            self._load(run)

    def _load(self, run: RunFile) -> None:
        self.seq: int = run.last_seq
        self.summary: RunSummary = run.summary
        if run.summary.outcome in ("open", "unfinished"):
            # RunFile tells these two apart by the folder's lock file, which somebody may have deleted.
            # The service knows better: the run is open if the service can go on with it.
            self.summary = replace(run.summary, outcome="unfinished" if self.missing_plugin else "open")
        self.window: Window | None = stored_settings(run).window
        self._staged_seq: int = self.seq
        self._staged: RunSummary = self.summary

    @property
    def next_seq(self) -> int:
        return self._staged_seq + 1

    @property
    def is_writing(self) -> bool:
        return self._writer is not None

    @property
    def in_doubt(self) -> bool:
        """Whether the file at the path may lack records up to `seq`, which must then not be acknowledged."""
        return self._suspect

    @property
    def rate(self) -> float:
        if len(self._arrivals) < 2 or self.summary.outcome != "open":
            return 0.0
        (first, before), (last, shots) = self._arrivals[0], self._arrivals[-1]
        # A pause lowers the rate only once it is longer than the usual time between batches.
        end = max(last, time.monotonic() - (last - first) / (len(self._arrivals) - 1))
        return (shots - before) / (end - first) if end > first else 0.0

    @property
    def idle(self) -> float | None:
        return time.monotonic() - self._arrivals[-1][0] if self._arrivals else None

    def stage(self, record: BatchRecord | Warn | Calibrate | Close, arrays: Batch) -> None:
        """Check the record numbered `next_seq`, and add it to the next commit."""
        if self._staged.outcome not in RESUMABLE:
            raise Refused("conflict", "the run has been closed")
        if arrays and not isinstance(record, BatchRecord):
            raise InputError(f"a {record.type} message takes no arrays")
        writer, staged = self._open(), self._staged
        if isinstance(record, BatchRecord):
            assert self._model is not None
            arrays = self._model.check(arrays)
            staged = replace(staged, shots=staged.shots + self._model.shots(arrays))
            if staged.shots >= 2**63:
                raise InputError("the run would have more shots than can be counted")
        elif isinstance(record, Warn):
            warnings = {notice.code: notice for notice in staged.warnings}
            warnings[record.code] = Notice(record.code, record.message)
            staged = replace(staged, warnings=tuple(warnings.values())[:MAX_WARNINGS])
        elif isinstance(record, Close) and record.total != staged.shots:
            raise InputError(f"the run closes with {record.total:,} shots, but {staged.shots:,} were sent")
        writer.append(record.seq, record.type, staged.shots, record.body(), arrays)
        self._staged, self._staged_seq = staged, record.seq
        if isinstance(record, Close):
            short = record.lost and record.outcome == "completed"
            self.stage_outcome("incomplete" if short else record.outcome, record.reason, record.lost)

    def holds(self, record: Record, arrays: Batch) -> bool:
        """Whether a record with a number that is already stored repeats what was stored under it.

        If two senders took one id, dropping the second's batches as duplicates would lose them in silence.
        """
        if self.summary.outcome == "open":
            self._open()
        with self._read() as run:
            name, model = run.summary.name, run.model
            stored = None if isinstance(record, Open) else run.batch_after(record.seq - 1)
        if isinstance(record, Open):
            return name == record.name and model == parse_model(record.model)
        if stored is None or stored.seq != record.seq:
            return not isinstance(record, BatchRecord)
        batch = model.check(arrays) if isinstance(record, BatchRecord) else {}
        same_names = batch.keys() == stored.columns.keys()
        return same_names and all(np.array_equal(batch[name], stored.columns[name]) for name in batch)

    def stage_outcome(self, outcome: Outcome, reason: str = "", lost: int = 0) -> None:
        self._open().set_outcome(outcome, reason, lost)
        self._staged = replace(self._staged, outcome=outcome, reason=reason, lost=lost)

    def set_window(self, window: Window | None) -> None:
        """A run that may go on keeps its window in its file. A closed file is never changed."""
        if self.summary.outcome in RESUMABLE:
            writer = self._open()
            with self._read() as run:
                settings = stored_settings(run).model_copy(update={"window": window})
            writer.set_settings(settings.model_dump(mode="json"))
            self.commit()
        self.window = window
        self.revision += 1

    def commit(self) -> None:
        """Make what was staged durable, and make sure that the file at the path holds the whole run."""
        if self._writer is None and self.summary.outcome != "open":
            return
        self._open().commit()
        before, self.summary = self.summary, self._staged
        if self._staged_seq > self.seq:
            self.seq, self.problem = self._staged_seq, ""
        if replace(before, shots=self.summary.shots) != self.summary:
            self.revision += 1
        if self.summary.shots > before.shots:
            now = time.monotonic()
            self._arrivals.append((now, self.summary.shots))
            while len(self._arrivals) > 2 and now - self._arrivals[1][0] > RATE_SECONDS:
                self._arrivals.popleft()
        if self.summary.outcome != "open":
            self._close_writer()

    def roll_back(self, problem: str, *, file_changed: bool = False) -> None:
        """Forget what was staged. `problem` is shown to clients until writing works again."""
        if self._writer is not None and self._writer.displaced:
            self._displaced, self._writer, self._suspect = self._writer, None, True
        self._close_writer()
        self._suspect |= file_changed
        self._staged, self._staged_seq = self.summary, self.seq
        self.problem = problem

    def give_up(self) -> None:
        """After `close`, treat the run as abandoned although its file cannot be updated to say so.

        It then no longer counts towards the limit on open runs.
        """
        self._staged = self.summary = replace(self.summary, outcome="abandoned")
        self.revision += 1

    def close(self, hold_folder: Callable[[], None]) -> None:
        """Let go of the file, after restoring it if a copy has taken its place.

        `hold_folder` is called before restoring, and raises if the folder is no longer ours to write to.
        """
        self.roll_back(self.problem)
        if self._displaced is not None:
            try:
                hold_folder()
                self._restore(self._displaced, wait=False)
            except WRITE_ERRORS as error:
                log.error(
                    "the %d shots of run %s are not in place: %s", self.summary.shots, self.summary.id, error
                )
                self._displaced.close()
                self._displaced = None

    def _close_writer(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._writer = self._model = None
        while len(self._arrivals) > 2:
            self._arrivals.popleft()

    def _open(self) -> RunWriter:
        if self._writer is None:
            if self._displaced is not None:
                self._restore(self._displaced, wait=True)
            with self._read() as run:
                if run.summary.id != self.summary.id:
                    raise FileChanged(f"{self.path.name} has been replaced by another run")
                if self._suspect:
                    run.check()
                    self._suspect, self.problem = False, ""
                    self.generation += 1
                self._model = run.model
                if run.last_seq != self.seq:
                    self._follow_file(run)
            self._writer = RunWriter(self.path)
        return self._writer

    def _follow_file(self, run: RunFile) -> None:
        """Take over the count of a file that differs from ours, and refuse the message at hand.

        The file is ahead if a commit that was reported as failed reached the disk all the same. It is behind
        if it is an older copy; the next acknowledgement then tells the sender, which stops.
        """
        if run.last_seq < self.seq:
            self.generation += 1
            log.error(
                "%s has been replaced by an older copy: it holds %d of the %d shots that were acknowledged",
                self.path,
                run.summary.shots,
                self.summary.shots,
            )
        self._load(run)
        raise OSError(f"{self.path.name} has changed")

    def _restore(self, displaced: RunWriter, wait: bool) -> None:
        # A folder that was moved away and back again needs no restoring.
        if displaced.displaced:
            restore(displaced, self.path, wait=wait)
        displaced.close()
        self._displaced = None

    @contextmanager
    def _read(self) -> Iterator[RunFile]:
        """Open the file. If it is gone or damaged, that is a fault of the storage and not of a message."""
        try:
            with RunFile(self.path) as run:
                yield run
        except InputError as error:
            raise FileChanged(str(error)) from None

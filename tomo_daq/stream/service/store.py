"""The service's folder of runs, and its answers to senders."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tomo_daq.errors import InputError, StreamError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.estimation.window import Window
from tomo_daq.runs.format import SUFFIX
from tomo_daq.runs.writer import WRITE_ERRORS, FileChanged, create_run_file, explain_write_error
from tomo_daq.stream.protocol.limits import MAX_OPEN_RUNS
from tomo_daq.stream.protocol.messages import Ack, FromSender, Open, Refusal, Refused, Sync
from tomo_daq.stream.protocol.run_validation import missing_plugin, validate_run
from tomo_daq.stream.service.folder_lock import FolderLock, FolderTaken
from tomo_daq.stream.service.recorder import RESUMABLE, Recorder

log = logging.getLogger(__name__)


class Store:
    """Takes records as they come, and makes all that came together durable in one `commit`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = FolderLock(folder)
        except FolderTaken as error:
            raise StreamError(str(error)) from None
        except WRITE_ERRORS as error:
            raise StreamError(f"cannot keep runs in {folder}: {explain_write_error(folder, error)}") from None
        self.runs: dict[str, Recorder] = {}
        self.open_runs: dict[str, Recorder] = {}
        self._unanswered: dict[tuple[bytes, str], Sync | None] = {}
        for path in sorted(folder.glob(f"*{SUFFIX}")):
            try:
                self._adopt(Recorder(path))
            except InputError as error:
                log.warning("skipped %s", error)

    def find(self, run_id: str) -> Recorder:
        if run_id not in self.runs:
            raise Refused("unknown_run", f"the service has no run with the id {run_id}")
        return self.runs[run_id]

    def take(self, peer: bytes, message: FromSender, arrays: Batch) -> None:
        """Stage a record if it is the next of its run. Duplicates, and records after a gap, are dropped."""
        run = self.runs.get(message.run)
        if isinstance(message, Open) and message.seq != 0:
            raise InputError(f"a run opens with seq 0, not {message.seq}")
        if run is not None:
            self._continue(run, message, arrays)
        elif isinstance(message, Open):
            self._open(message, arrays)
        if isinstance(message, Sync):
            self._unanswered[peer, message.run] = message
        else:
            self._unanswered.setdefault((peer, message.run), None)

    def commit(self) -> Iterator[tuple[bytes, Ack | Refusal]]:
        """Make what was taken durable, and then give each sender's acknowledgement."""
        unanswered, self._unanswered = self._unanswered, {}
        if not any(run_id in self.open_runs for _, run_id in unanswered):
            # Renew the folder's lock even when there is nothing to write. The next write reports a failure.
            with suppress(*WRITE_ERRORS):
                self._lock.renew()
        for (peer, run_id), sync in unanswered.items():
            if (run := self.open_runs.get(run_id)) is not None:
                try:
                    with self._writing(run):
                        self._lock.renew()
                        run.commit()
                except Refused as error:
                    yield peer, Refusal(code=error.code, message=str(error), run=run_id)
                    if run.in_doubt:
                        continue
            run = self.runs.get(run_id)
            seq, shots = (-1, 0) if run is None else (run.seq, run.summary.shots)
            request, missing = (None, False) if sync is None else (sync.request, sync.seq > seq)
            yield peer, Ack(run=run_id, seq=seq, shots=shots, request=request, missing=missing)

    def set_window(self, run: Recorder, window: Window | None) -> None:
        if run.missing_plugin:
            raise Refused("invalid", run.missing_plugin)
        with self._writing(run):
            if run.summary.outcome in RESUMABLE:
                self._lock.renew()
            run.set_window(window)

    def abandon(self, silent_seconds: float) -> None:
        """Give up on senders that have been silent so long. One that returns may still carry on."""
        for run in list(self.open_runs.values()):
            if time.monotonic() - run.heard >= silent_seconds:
                run.heard = time.monotonic()
                try:
                    with self._writing(run):
                        self._lock.renew()
                        run.stage_outcome("abandoned")
                        run.commit()
                except Refused:
                    run.close(self._lock.renew)
                    run.give_up()
                    self._track(run)

    def close(self) -> None:
        for run in self.open_runs.values():
            run.close(self._lock.renew)
        self._lock.close()

    def _adopt(self, run: Recorder) -> None:
        if run.summary.outcome == "undelivered":
            return
        if (other := self.runs.get(run.summary.id)) is not None:
            # One is a copy, and only the longer can hold every shot that was acknowledged.
            run, other = sorted((other, run), key=lambda copy: -copy.seq)
            log.warning("skipped %s: it is the same run as %s", other.path, run.path.name)
        if run.missing_plugin:
            log.warning("%s is left as it is: %s", run.path.name, run.missing_plugin)
        self.runs[run.summary.id] = run
        self._track(run)

    def _track(self, run: Recorder) -> None:
        if run.summary.outcome == "open":
            self.open_runs[run.summary.id] = run
        else:
            self.open_runs.pop(run.summary.id, None)

    def _open(self, open_record: Open, arrays: Batch) -> None:
        if len(self.open_runs) >= MAX_OPEN_RUNS:
            raise Refused("limit", f"{MAX_OPEN_RUNS} runs are open, which is the limit: close one first")
        if isinstance(kind := open_record.model.get("kind"), str) and (problem := missing_plugin(kind)):
            raise Refused("invalid", problem)
        model = validate_run(open_record, arrays)
        settings = open_record.settings.model_dump(mode="json")
        try:
            self._lock.renew(at_once=True)
            run = Recorder(
                create_run_file(self.folder, open_record.run, open_record.name, model, settings, arrays)
            )
        except WRITE_ERRORS as error:
            raise Refused("storage", self._cannot_store(error)) from None
        self._adopt(run)
        log.info("run %s opened in %s", open_record.run, run.path.name)

    def _continue(self, run: Recorder, message: FromSender, arrays: Batch) -> None:
        if run.missing_plugin:
            # With this code the sender keeps its shots, and delivers them once the service has the plugin.
            raise Refused("storage", run.missing_plugin)
        run.heard = time.monotonic()
        with self._writing(run):
            if run.summary.outcome in RESUMABLE and not run.is_writing:
                self._lock.renew()
            if run.summary.outcome == "abandoned":
                self._resume(run)
            if isinstance(message, Sync):
                return
            if isinstance(message, Open) or message.seq <= run.seq:
                if not run.holds(message, arrays):
                    raise Refused("conflict", f"run {message.run} already has another record {message.seq}")
            elif message.seq == run.next_seq:
                run.stage(message, arrays)

    def _resume(self, run: Recorder) -> None:
        if len(self.open_runs) >= MAX_OPEN_RUNS:
            raise Refused("storage", f"the run cannot be resumed while {MAX_OPEN_RUNS} others are open")
        run.stage_outcome("open")
        run.commit()

    @contextmanager
    def _writing(self, run: Recorder) -> Iterator[None]:
        before = run.summary.outcome
        try:
            yield
        except WRITE_ERRORS as error:
            problem = self._cannot_store(error)
            if problem != run.problem:
                log.error("run %s: %s", run.summary.id, problem)
            run.roll_back(problem, file_changed=isinstance(error, FileChanged))
            raise Refused("storage", problem) from None
        except MemoryError:
            # Roll back, because only part of a record may have been staged.
            run.roll_back("the service is out of memory")
            raise Refused("storage", run.problem) from None
        finally:
            if run.summary.outcome != before:
                self._track(run)
                log.info(
                    "run %s is %s, with %d shots", run.summary.id, run.summary.outcome, run.summary.shots
                )

    def _cannot_store(self, error: Exception) -> str:
        if isinstance(error, FolderTaken):
            return f"the service has lost its folder, which was replaced: {error}"
        return f"the service cannot write to {self.folder}: {explain_write_error(self.folder, error)}"

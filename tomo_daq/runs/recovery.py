"""Getting shots back after a mishap: from a damaged run file, and from a sender's rescue file."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.runs.format import Extent, outcome_warnings
from tomo_daq.runs.reader import RunFile, StoredBatch, _Record


class SalvagedRun(RunFile):
    """A run file read without its damaged records. `summary.shots` counts the shots that are whole.

    If anything is left out, `warnings` says how much. A damaged description still raises `InputError`,
    because the shots mean nothing without their model.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._damage: list[str] = []
        self._whole: dict[str, list[int]] = {}
        super().__init__(path)
        try:
            with self._reading():
                self._count_shots()
        except InputError:
            self.close()
            raise

    @property
    def warnings(self) -> tuple[Notice, ...]:
        if not self._damage:
            return super().warnings
        message = f"{self.path.name} is damaged, and only what is whole is used: {'; '.join(self._damage)}"
        return (*super().warnings, Notice("damaged", message))

    def stored_batches(self) -> Iterator[StoredBatch]:
        for seq in self._whole.get("batch", []):
            with self._reading():
                record = self._record(seq)
            yield StoredBatch(seq, record.time, record.total, record.arrays)

    def _read_description(self) -> None:
        # Without this, SQLite refuses every page of a file that is cut short. Nothing is written.
        self._db.execute("PRAGMA writable_schema = ON")
        super()._read_description()

    def _require_whole(self) -> None:
        # Only checksums can tell the zeros that SQLite reads beyond a cut from shots.
        if self.version == 1:
            self._db.execute("PRAGMA writable_schema = OFF")
            super()._require_whole()

    def _read_extent(self) -> Extent:
        """Also find out which records are whole."""
        try:
            with self._reading():
                extent = super()._read_extent()
        except InputError:
            self._damage.append("the count of its records is lost, so its last shots may be missing")
            extent = Extent(*self._db.execute("SELECT seq, total FROM records ORDER BY seq DESC").fetchone())
        for seq in self._record_numbers(extent):
            with suppress(InputError), self._reading():
                self._whole.setdefault(RunFile._record(self, seq).kind, []).append(seq)
        if "open" not in self._whole:
            self._damage.append("its target is lost, if it was given as an array")
        for kind, expected in (("warning", extent.warnings), ("calibration", extent.calibrations)):
            if (missing := expected - len(self._whole.get(kind, []))) > 0:
                self._damage.append(f"{missing:,} of {expected:,} {kind}s are left out")
        return extent

    def _record_numbers(self, extent: Extent) -> range | list[int]:
        # A damaged page ends a scan of the table, while asking by number gets past it.
        if self.version > 1 and not self._damage:
            return range(extent.last_seq + 1)
        numbers = set()
        with suppress(sqlite3.Error):
            for (seq,) in self._db.execute("SELECT seq FROM records NOT INDEXED"):
                numbers.add(seq)
        return sorted(numbers)

    def _notes(self, kind: str, expected: int) -> Iterator[_Record]:
        return map(self._record, self._whole.get(kind, []))

    def _record(self, seq: int) -> _Record:
        if seq == 0 and "open" not in self._whole:
            return _Record(0, self.summary.started, "open", 0, None, {})
        return super()._record(seq)

    def _count_shots(self) -> None:
        model, usable, shots = self.model, [], 0
        for stored in self.stored_batches():
            with suppress(InputError):
                shots += model.shots(model.check(stored.columns))
                usable.append(stored.seq)
        self._whole["batch"] = usable
        if shots != self.summary.shots:
            self._damage.append(
                f"{self.summary.shots - shots:,} of {self.summary.shots:,} shots are left out"
            )
        self.summary = replace(self.summary, shots=shots)


class JoinedRun:
    """A run's file together with the rescue file in which its sender saved what it could not deliver.

    A record that is in both is used once. Files that do not belong together raise `InputError`.
    """

    def __init__(self, stored: RunFile, rescue: RunFile) -> None:
        if rescue.summary.outcome != "undelivered":
            raise InputError(f"{rescue.path}: it is a run of the service, not a sender's rescue file")
        if stored.summary.outcome == "undelivered":
            raise InputError(
                f"{stored.path}: it is a rescue file, so give the service's file of the run first"
            )
        if stored.summary.id != rescue.summary.id or stored.model != rescue.model:
            raise InputError(
                f"{rescue.path}: it belongs to run {rescue.summary.id}, and {stored.path.name} holds"
                f" another (run {stored.summary.id})"
            )
        self._stored, self._rescue = stored, rescue

    @property
    def shots(self) -> int:
        """The number of shots that `batches` gives."""
        return self._stored.shots + sum(map(self._stored.model.shots, self._rescued()))

    def batches(self) -> Iterator[Batch]:
        """The batches of both files in the order in which they were sent."""
        return chain(self._stored.batches(), self._rescued())

    def _rescued(self) -> Iterator[Batch]:
        return (batch.columns for batch in self._rescue.stored_batches() if batch.seq > self._stored.last_seq)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings of both files, with one about the outcome only if the joined run deserves it."""
        notices = {notice.code: notice for notice in self._stored.warnings}
        for notice in self._rescue.warnings:
            if notice.code == "damaged" and notice.code in notices:
                notice = Notice(notice.code, f"{notices[notice.code].message}. {notice.message}")
            notices[notice.code] = notice
        notices.pop("outcome", None)
        return (*notices.values(), *self._outcome_warnings())

    def _outcome_warnings(self) -> tuple[Notice, ...]:
        stored, rescue = self._stored, self._rescue
        try:
            first, close = rescue.first_seq(), rescue.closing_record()
        except InputError:
            if not isinstance(rescue, SalvagedRun):
                raise
            return (Notice("outcome", "the damaged rescue file does not tell whether the run is complete"),)
        if first is not None and first > stored.last_seq + 1:
            gap = (
                f"records {stored.last_seq + 1:,} to {first - 1:,} are in neither file, so shots are missing"
            )
            return (Notice("outcome", f"{gap}. {stored.log_advice}" if stored.log_advice else gap),)
        if close is None:  # A rescue file of version 1 holds every last shot, but not the close.
            return ()
        return outcome_warnings(replace(stored.summary, outcome=close["outcome"], reason=close["reason"]))

"""Keeping up with the run files in a folder that somebody else may be writing to."""

import itertools
import os
from dataclasses import dataclass, replace
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.runs.format import SUFFIX
from tomo_daq.runs.reader import RunFile
from tomo_daq.stream.protocol.messages import RunInfo
from tomo_daq.stream.protocol.run_validation import stored_settings


@dataclass(frozen=True)
class ListedRun:
    """A run as it was when its file was last read."""

    path: Path
    info: RunInfo
    stamp: tuple[int, int, int]
    """The file's inode, size and time of change."""
    generation: int
    """Changes if the file has been replaced, so that whoever reads it must start again."""
    revision: int
    """Changes whenever something other than the shots does."""


class RunListing:
    """The runs in a folder, or the one in a file. Raises `InputError` if `path` is neither."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).absolute()
        self._is_folder = self._path.is_dir()
        self._files: dict[Path, ListedRun] = {}
        self._paths: dict[str, Path] = {}
        self._counter = itertools.count()
        self.problems: list[str] = []
        if not self._path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        if not self.scan() and not self._is_folder:
            raise InputError(self.problems[0])

    def scan(self) -> list[ListedRun]:
        """The runs, oldest first. Only the files that may have changed are read again."""
        files, problems = {}, []
        for path in sorted(self._path.glob(f"*{SUFFIX}")) if self._is_folder else [self._path]:
            try:
                files[path] = self._read(path)
            except InputError as error:
                problems.append(str(error))
        # A rescue file holds only the end of its run, so it is shown only if it is asked for by name.
        whole = [run for run in files.values() if run.info.outcome != "undelivered" or not self._is_folder]
        longest = {run.info.id: run for run in sorted(whole, key=lambda run: run.info.shots)}
        self._files, self.problems = files, problems
        self._paths = {run_id: run.path for run_id, run in longest.items()}
        return sorted(longest.values(), key=lambda run: run.info.started)

    def find(self, run_id: str) -> ListedRun:
        """A run as it is now. Raises `InputError` if no readable file holds it."""
        if (path := self._paths.get(run_id)) is not None and path.exists():
            run = self._files[path] = self._read(path)
            if run.info.id == run_id:
                return run
        for run in self.scan():
            if run.info.id == run_id:
                return run
        raise InputError(f"{self._path} holds no run with the id {run_id!r:.80}")

    def _read(self, path: Path) -> ListedRun:
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        known, stamp = self._files.get(path), (status.st_ino, status.st_size, status.st_mtime_ns)
        # A run that can go on may do so in its log, which leaves the file itself as it is.
        may_grow = known is not None and known.info.outcome in ("open", "unfinished", "abandoned")
        if known is not None and known.stamp == stamp and not may_grow:
            return known
        info = _describe(path)
        if known is None or not (may_grow and _continues(known, info, stamp)):
            return ListedRun(path, info, stamp, next(self._counter), next(self._counter))
        same = replace(known.info, shots=info.shots) == info
        return ListedRun(path, info, stamp, known.generation, known.revision if same else next(self._counter))


def _continues(known: ListedRun, info: RunInfo, stamp: tuple[int, int, int]) -> bool:
    return (info.id, stamp[0]) == (known.info.id, known.stamp[0]) and info.shots >= known.info.shots


def _describe(path: Path) -> RunInfo:
    with RunFile(path, keep_log=True) as run:
        summary = run.summary
        if summary.outcome == "unfinished":
            summary = replace(summary, reason=summary.reason or run.log_advice)
        window = stored_settings(run).window
    return RunInfo(**vars(summary), window=window)

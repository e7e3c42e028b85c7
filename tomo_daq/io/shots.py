"""Shots in files, as batches."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.text import reading

Paths: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
FileReader: TypeAlias = Callable[[Path, Callable[[str], None]], Iterable[tuple[Batch, float]]]
"""Takes a file and a function for notes; yields batches, each with the fraction of that file read."""


def distinct_files(paths: Paths) -> list[Path]:
    """The paths as a list, after checking that each is there and that no shot would count twice."""
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not files:
        raise InputError("no files were given")
    seen = set()
    for path in files:
        with reading(path):
            real = path.resolve(strict=True)
        if real in seen:
            raise InputError(f"{path}: this file is given twice, which would count its shots twice")
        seen.add(real)
    return files


def files_at(place: Path) -> list[Path]:
    """The file itself, the visible files in a folder, or those that match a pattern with *. Maybe none."""
    if place.is_dir():
        return sorted(path for path in place.iterdir() if path.is_file() and not path.name.startswith("."))
    return [place] if place.exists() else sorted(place.parent.glob(place.name.replace("**", "*")))


class Shots:
    """The shots in some files, as a reader such as `read_homodyne` returns them.

    Loop over it to get one batch at a time, so that the files need not fit in memory, or call `columns()`
    to get all at once. Each loop reads the files afresh, and raises `InputError` at a fault in one.

    Attributes:
        paths: The files.
        notes: What has been skipped or assumed so far, each with its file.
        warnings: Reasons to doubt that the files were read as meant, by code. Reading may add to them.
        calibration: How the raw values are converted, for `Sender` or `Estimate.with_calibration`; or None.
        fraction: How far the current loop has come, from 0 to 1.
    """

    def __init__(
        self, paths: Sequence[Path], read: FileReader, warnings: dict[str, Notice] | None = None
    ) -> None:
        self.paths = paths
        self.warnings = {} if warnings is None else warnings
        self.notes: list[str] = []
        self.calibration: dict[str, Any] | None = None
        self.fraction = 0.0
        self._read = read

    def __iter__(self) -> Iterator[Batch]:
        for index in range(len(self.paths)):
            yield from self._file(index)

    def _file(self, index: int) -> Iterator[Batch]:
        path = self.paths[index]
        notes: list[str] = []
        empty = True
        for batch, fraction in self._read(path, notes.append):
            if notes and (note := f"{path}: {'; '.join(notes)}") not in self.notes:
                self.notes.append(note)
            notes.clear()
            self.fraction, empty = (index + fraction) / len(self.paths), False
            yield batch
        if empty:
            raise InputError(f"{path}: there are no rows of data in this file")

    def columns(self) -> dict[str, NDArray[Any]]:
        """Read all shots into memory.

        Returns:
            An array for each column, by name, to pass on as `reconstruct(model, **shots.columns())`.

        Raises:
            InputError: If a file has no rows or cannot be understood. The message names the file and line.
        """
        batches = list(self)
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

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


class Shots:
    """The shots in some files. Each loop over it reads them afresh, a batch at a time."""

    def __init__(
        self, paths: Sequence[Path], read: FileReader, warnings: dict[str, Notice] | None = None
    ) -> None:
        self.paths = paths
        self.warnings = {} if warnings is None else warnings
        """Reasons to doubt that the files were read as meant, by code. Reading may add to them."""
        self.notes: list[str] = []
        """What has been skipped or assumed so far, each with its file."""
        self.fraction = 0.0
        """How far the current loop has come."""
        self._read = read

    def __iter__(self) -> Iterator[Batch]:
        for index, path in enumerate(self.paths):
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
        """All shots at once, as keyword arguments for `reconstruct`."""
        batches = list(self)
        return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}

"""Arrays as a table: one matrix with a column for each quantity, or a named array for each."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.io.tables.array_files import Array
from tomo_daq.io.tables.base import (
    MAX_COLUMNS,
    SKIP_MISSING_ADVICE,
    Piece,
    listing,
    missing_rows_warning,
    quote,
)

PIECE = 2**18
"""About this many values of each column are read at a time."""

MAX_VALUES = 10**11
MAX_ROW = 2**26
"""The most values in one row of a grid, which is read at once."""


def _squeezed(array: Array) -> Array:
    """The array without its axes of length one, such as MATLAB gives every vector."""
    kept = [axis for axis, length in enumerate(array.shape) if length != 1]

    def read(index: tuple[Any, ...]) -> NDArray[Any]:
        given = dict(zip(kept, index, strict=False))
        rest = [slice(None) if axis in kept else 0 for axis in range(len(array.shape))]
        return np.asarray(array.read(tuple(given.get(axis, whole) for axis, whole in enumerate(rest))))

    return replace(array, shape=tuple(array.shape[axis] for axis in kept), read=read)


def _slices(array: Array, axis: int) -> list[Array]:
    """The entries along an axis, such as the rows (axis 0) or the columns (axis 1) of a matrix."""
    shape = array.shape[:axis] + array.shape[axis + 1 :]

    def read(position: int, index: tuple[slice, ...]) -> NDArray[Any]:
        others = [*index, *[slice(None)] * (len(shape) - len(index))]
        return array.read((*others[:axis], position, *others[axis:]))

    return [Array(shape, partial(read, position), array.unit) for position in range(array.shape[axis])]


def _part(array: Array, name: str) -> Array:
    """The part "real" or "imag" of a complex array."""
    return replace(array, read=lambda index: getattr(array.read(index), name))


class ArrayTable:
    """The arrays of a binary file, seen as a table.

    Arrays of unequal shape are taken for a grid. For example, a vector of phases beside a matrix of
    quadratures is repeated, so that each quadrature has its phase.
    """

    def __init__(
        self,
        path: Path,
        arrays: Mapping[str, Array],
        dataset: str | None,
        knows: Callable[[str], bool],
        skip_missing: bool = False,
    ) -> None:
        self._skip_missing = skip_missing
        self.path, self.place = path, str(path)
        self.notes: list[str] = []
        self.warnings: list[Notice] = []
        chosen = {
            name: _squeezed(array)
            for name, array in arrays.items()
            if dataset is None or f"{name}/".startswith(f"{dataset.strip('/')}/")
        }
        if not chosen:
            wanted = f" called {quote(dataset)}; it has {listing(list(arrays))}" if arrays and dataset else ""
            raise InputError(f"{path}: there is no array of numbers in this file{wanted}")
        self.arrays = chosen
        """The arrays as the file holds them, by name, before any is cut into columns."""
        self._arrays = list(chosen.values())
        self.names = [
            name.rpartition("/")[2] + (f" ({array.unit})" if array.unit else "")
            for name, array in chosen.items()
        ]
        groups = sorted(
            {key.rpartition("/")[0] for key, name in zip(chosen, self.names, strict=True) if knows(name)}
        )
        if len(groups) > 1 and len(set(self.names)) < len(self.names):
            raise InputError(
                f"{path}: only one group can be read. If the groups are parts of one measurement, save them "
                f"as one table; if each is a whole measurement, choose from {listing(groups)} with `dataset`"
            )
        if len(chosen) == 1 and not knows(self.names[0]):
            self._arrays = self._columns(self._arrays[0])
            self.names = [""] * len(self._arrays)

    def _columns(self, array: Array) -> list[Array]:
        """The columns of a file's only array. The shots are taken to run along its longer axis."""
        if len(array.shape) < 2:
            return [array]
        if len(array.shape) > 2 or not 0 < min(array.shape) <= MAX_COLUMNS:
            raise InputError(f"{self.path}: an array of shape {array.shape} is not a table")
        return _slices(array, int(array.shape[0] >= array.shape[1]))

    def spread(self, found: dict[str, list[int]], role: str, count: int) -> dict[str, list[int]]:
        """Give `role` a column for each of its matrix's `count` columns or rows, if it has that many."""
        column = found[role][0]
        array = self._arrays[column]
        if len(array.shape) != 2 or count not in array.shape:
            return found
        return found | {role: self._cut(column, _slices(array, int(array.shape[1] == count)))}

    def shape(self, column: int) -> tuple[int, ...]:
        """The shape of a column's array, without its axes of length one."""
        return self._arrays[column].shape

    def is_complex(self, column: int) -> bool:
        array = self._arrays[column]
        return array.read((slice(0, 1),) * len(array.shape)).dtype.kind == "c"

    def halves(self, column: int) -> list[int]:
        """Cut an array in two along its axis of length two, and return the columns of the halves."""
        array = self._arrays[column]
        axes = [1] if array.shape == (2, 2) else [i for i, length in enumerate(array.shape) if length == 2]
        if len(axes) != 1:
            raise InputError(
                f"{self.path}: {quote(self.names[column])} has the shape {array.shape}, but two values are "
                "needed for each shot; save it with the shape (shots, 2)"
            )
        return self._cut(column, _slices(array, axes[0]))

    def real_and_imaginary(self, column: int) -> list[int]:
        """Cut a complex array into its two parts, and return their columns."""
        return self._cut(column, [_part(self._arrays[column], name) for name in ("real", "imag")])

    def _cut(self, column: int, parts: list[Array]) -> list[int]:
        """The first part takes the column's place. The others are added at the end, under the same name."""
        end = len(self.names)
        self._arrays[column], *rest = parts
        self._arrays += rest
        self.names += [self.names[column]] * len(rest)
        return [column, *range(end, len(self.names))]

    def pieces(self, columns: Sequence[int]) -> Iterator[Piece]:
        shape = max((self._arrays[column].shape for column in columns), key=len) or (1,)
        row = math.prod(shape[1:])
        if row > MAX_ROW or shape[0] * row > MAX_VALUES:
            raise InputError(f"{self.path}: an array of shape {shape} is too large")
        axes = [self._axes(column, shape, columns) for column in columns]
        step = max(PIECE // max(row, 1), 1)
        missing, first_missing = 0, ""
        for start in range(0, shape[0] if row else 0, step):
            rows = slice(start, min(start + step, shape[0]))
            values = [
                self._read(column, along, shape, rows) for column, along in zip(columns, axes, strict=True)
            ]
            piece = Piece(values, rows.stop / shape[0], partial(self._locate, shape, start * row))
            gaps = np.isnan(values).any(axis=0) if self._skip_missing else np.zeros(0, bool)
            if gaps.any():
                first_missing = first_missing or piece.locate(int(gaps.argmax()))
                missing += int(gaps.sum())
                piece = piece.only(np.flatnonzero(~gaps))
            for column, vector in zip(columns, piece.columns, strict=True):
                name = quote(self.names[column]) if self.names[column] else f"column {column + 1}"
                piece.require(name, vector, ~np.isinf(vector), "every value must be finite")
                piece.require(
                    name, vector, ~np.isnan(vector), f"every value must be finite; {SKIP_MISSING_ADVICE}"
                )
            if len(piece.columns[0]):
                yield piece
        self.warnings = [missing_rows_warning(self.path, missing, first_missing)] if missing else []

    def _axes(self, column: int, shape: tuple[int, ...], columns: Sequence[int]) -> Sequence[int]:
        """The axes of the grid along which a column runs."""
        own = self._arrays[column].shape
        if own in ((), shape):
            return range(len(own))
        axes = [axis for axis, length in enumerate(shape) if (length,) == own]
        if len(axes) != 1:
            shapes = ", ".join(
                f"{quote(self.names[index])} has {self._arrays[index].shape}" for index in columns
            )
            fault = "could be paired along either axis; save them with one shape" if axes else "do not match"
            raise InputError(f"{self.path}: the shapes of the arrays {fault}: {shapes}")
        return axes

    def _read(self, column: int, axes: Sequence[int], shape: tuple[int, ...], rows: slice) -> Vector:
        values = self._arrays[column].read((rows,) if 0 in axes else ())
        if values.dtype.kind == "c":
            raise InputError(f"{self.path}: the values of {quote(self.names[column])} are complex, not real")
        block = (rows.stop - rows.start, *shape[1:])
        values = values.reshape([length if axis in axes else 1 for axis, length in enumerate(block)])
        with np.errstate(invalid="ignore", over="ignore"):
            return np.broadcast_to(values, block).astype(np.float64, order="C").ravel()

    def _locate(self, shape: tuple[int, ...], start: int, row: int) -> str:
        return f"{self.path}, index {', '.join(map(str, np.unravel_index(start + row, shape)))}"

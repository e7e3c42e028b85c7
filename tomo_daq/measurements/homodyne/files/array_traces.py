"""Traces and unbroken records in any array or table: every format but `.trc`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Table, TableFormat, add_warnings, listing
from tomo_daq.io.tables.column_names import unused
from tomo_daq.io.tables.open import open_binary, open_recording
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.files.phase_column import NEED_PHASES, PhaseColumn, is_clock
from tomo_daq.measurements.homodyne.files.phase_header import find_phase_header
from tomo_daq.measurements.homodyne.files.signal_column import MAX_CHOICE, SCAN_ROLES, is_axis
from tomo_daq.measurements.homodyne.files.table_shots import Note, TableShots

BLOCK_SAMPLES = 2**21
"""About so many samples of a binary matrix are in memory at a time."""
MAX_VALUE = 1e15
"""Traces are summed in single precision, and their squares must stay finite."""


class FileTraces(NamedTuple):
    """Some traces of a file, with what the file says about them."""

    traces: Traces
    """Each has `MARGIN` more samples at either end than in the file, so that a mode may cover all of it."""
    for_each_trace: Batch
    """Any `phase` and `ramp`, if the file gives them once for each trace."""
    for_each_sample: Batch
    """The same, if the file gives them beside each sample of its one trace."""
    fraction: float
    """How much of the file has been read."""


def _whole(table: Table, columns: Sequence[int]) -> NDArray[np.float64]:
    """The values of these columns, at [row, column]."""
    pieces = [np.column_stack(piece.columns) for piece in table.pieces(columns)]
    if not pieces:
        raise InputError(f"{table.path}: there are no rows of data in this file")
    return np.concatenate(pieces)


def read_weights(path: Path) -> Vector:
    """The weights of a temporal mode, from a file with one column or one row of numbers."""
    table = open_recording(path, TableFormat(), lambda name: False)
    values = _whole(table, range(len(table.names)))
    if min(values.shape) > 1:
        raise InputError(f"{path}: the mode needs one column of weights, but this file has {values.shape[1]}")
    return values.ravel()


def _time_step(times: Vector) -> str | None:
    """The sampling in words, so that a vacuum that was sampled at another rate is noticed."""
    if not is_axis(times) or np.all(np.diff(times) == 1):
        return None
    return f"a time step of {np.ptp(times) / (len(times) - 1):.2g}"


@dataclass(frozen=True)
class TraceReader:
    """Reads files of traces. Time 0 is the first sample of each, and the files' unit stands for volts.

    A matrix, or a table of more than eight columns, has a trace in each row unless `traces_in` says
    otherwise. A narrower table holds one trace, in the column that `tables` chooses.
    """

    tables: TableShots
    sample_rate: float | None = None
    """In Hz. With None, times are counted in samples."""
    traces_in: Literal["rows", "columns"] | None = None
    unbroken: bool = False
    """Whether the traces are to be cut into shots. Only then can a table have a column for each phase."""

    def __post_init__(self) -> None:
        if self.sample_rate is not None and not 1e-12 < self.sample_rate < 1e18:
            raise InputError(f"`sample_rate` must be a positive number of Hz, not {self.sample_rate:g}")
        if self.traces_in not in (None, "rows", "columns"):
            raise InputError(f"`traces_in` is rows or columns, not {self.traces_in!r:.40}")
        if self.tables.form.skip_missing:
            raise InputError("`skip_missing` is not for traces: the later samples would move in time")

    def __call__(self, path: Path, note: Note) -> Iterator[FileTraces]:
        """The traces of one file, in blocks."""
        form = self.tables.form
        binary = None if form.columns else open_binary(path, form, lambda name: True)
        matrix = None if binary is None else self._matrix_among(binary)
        if binary is not None and matrix is not None and not self._has_phase_header(path):
            yield from self._binary_matrix(binary, matrix, note)
            return
        table = self.tables.open(path)
        wide = self.traces_in is not None or len(table.names) > MAX_CHOICE
        if wide and binary is None and not form.columns and not self._has_phase_header(path):
            yield self._text_matrix(table, note)
        else:
            yield from self._single_traces(table, note)

    def _has_phase_header(self, path: Path) -> bool:
        if not self.unbroken or self.traces_in is not None:
            return False
        try:
            return find_phase_header(self.tables.open(path), self.tables.form) is not None
        except InputError:  # It is no table, but may still be a matrix of traces.
            return False

    def _traces(self, path: Path, values: NDArray[Any], sampling: str | None) -> Traces:
        if values.dtype.kind == "c":
            raise InputError(f"{path}: the traces are complex, not real")
        values = values.astype(np.float64)
        if not (good := np.abs(values) < MAX_VALUE).all():
            raise InputError(f"{path}: a sample is {values[~good][0]:g}; every one must be a finite voltage")
        interval = 1 / (self.sample_rate or 1)
        return Traces(
            codes=np.pad(values, [(0, 0), (MARGIN, MARGIN)], mode="edge"),
            gain=1.0,
            zero=0.0,
            rails=None,
            interval=interval,
            starts=np.full(len(values), -MARGIN * interval),
            input_settings=sampling,
        )

    def _single_traces(self, table: Table, note: Note) -> Iterator[FileTraces]:
        """One trace for the file or, if it has a column for each phase, for each of those."""
        batches = [batch for batch, _ in self.tables.read(table, note)]
        times = next(table.pieces([0]), None) if self._starts_with_times(table) else None
        sampling = None if times is None else _time_step(times.columns[0])
        for _, group in groupby(batches, lambda batch: batch.get("stretch", [0])[0]):
            parts = list(group)
            whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            whole.pop("stretch", None)
            yield FileTraces(
                self._traces(table.path, whole.pop("quadrature")[None], sampling), {}, whole, 1.0
            )

    def _starts_with_times(self, table: Table) -> bool:
        first, by_position = table.names[0], self.tables.phases != "column"
        return len(table.names) > 1 and (is_clock(first) if first else by_position)

    def _matrix_among(self, table: ArrayTable) -> int | None:
        """The index of the array that holds many traces, if there is one."""
        least = 1 if self.traces_in else MAX_CHOICE
        shapes = [array.shape for array in table.arrays.values()]
        if any(len(shape) > 2 for shape in shapes):
            raise InputError(
                f"{table.path}: an array of shape {max(shapes, key=len)} is no matrix of traces; save one "
                "channel, with a trace in each row, or choose another array with `dataset`"
            )
        found = [index for index, shape in enumerate(shapes) if len(shape) == 2 and min(shape) > least]
        if len(found) > 1:
            names = listing([list(table.arrays)[index] for index in found])
            raise InputError(f"{table.path}: {names} could each hold the traces; choose one with `dataset`")
        return found[0] if found else None

    def _binary_matrix(self, table: ArrayTable, index: int, note: Note) -> Iterator[FileTraces]:
        self.tables.check_unit(table, index)
        array, in_columns = list(table.arrays.values())[index], self.traces_in == "columns"
        count, samples = array.shape[::-1] if in_columns else array.shape
        corner = array.read((slice(1000), slice(1000)))
        if array.shape[0] > 1 and np.isrealobj(corner) and (is_axis(corner[:, 0]) or is_axis(corner[0])):
            yield self._matrix(table, np.asarray(array.read(())), {}, note)
            return
        beside, used = self._beside(table, count, note)
        for text in [*unused(table, [index, *used]), self._shape(count, samples)]:
            note(text)
        step = math.ceil(BLOCK_SAMPLES / samples)
        for start in range(0, count, step):
            rows = slice(start, start + step)
            values = array.read((slice(None), rows)).T if in_columns else array.read((rows,))
            part = {name: column[rows] for name, column in beside.items()}
            yield FileTraces(self._traces(table.path, values, None), part, {}, min(rows.stop / count, 1))

    def _text_matrix(self, table: Table, note: Note) -> FileTraces:
        columns = [i for i, name in enumerate(table.names) if SCAN_ROLES.of(name) not in ("phase", "ramp")]
        self.tables.check_unit(table, columns[-1])
        values = _whole(table, columns)
        add_warnings(self.tables.warnings, [each for each in table.warnings if each.code != "cut_short"])
        beside, used = ({}, []) if self.traces_in == "columns" else self._beside(table, len(values), note)
        for text in [*table.notes, *unused(table, [*columns, *used])]:
            note(text)
        return self._matrix(table, values, beside, note)

    def _matrix(self, table: Table, values: NDArray[Any], beside: Batch, note: Note) -> FileTraces:
        """The traces of a whole matrix, without a first column or row of times or of numbers."""
        in_columns, sampling = self.traces_in == "columns", None
        if is_axis(values[:, 0]):
            if self.traces_in is None:
                raise InputError(
                    f'{table.place}: the first column counts upwards. Give `traces_in="columns"` if it is '
                    'the time of each sample, or `traces_in="rows"` if it numbers the traces'
                )
            note(f"the first column, of {len(values):,} times or row numbers, not used")
            values, sampling = values[:, 1:], _time_step(values[:, 0]) if in_columns else None
        if is_axis(values[0]):
            note(f"the first row, of {values.shape[1]:,} times or column numbers, not used")
            values, sampling = values[1:], sampling if in_columns else _time_step(values[0])
            beside = {name: column[1:] for name, column in beside.items()}
        values = values.T if in_columns else values
        if not values.size:
            raise InputError(f"{table.path}: there are no traces in this file")
        note(self._shape(*values.shape))
        return FileTraces(self._traces(table.path, values, sampling), beside, {}, 1.0)

    def _shape(self, count: int, samples: int) -> str:
        return f"{count:,} traces of {samples:,} samples, one in each {(self.traces_in or 'rows')[:-1]}"

    def _beside(self, table: Table, count: int, note: Note) -> tuple[Batch, list[int]]:
        """The phase or the ramp of each of `count` traces, if it is wanted and there; and its column."""
        role = {"column": "phase", "recover": "ramp"}.get(self.tables.phases)
        columns = [index for index, name in enumerate(table.names) if role and SCAN_ROLES.of(name) == role]
        if role is None or len(columns) != 1:
            return {}, []
        pieces = list(table.pieces(columns))
        parts = [piece.columns[0] for piece in pieces]
        if role == "phase":
            angles = PhaseColumn(table, columns[0], self.tables.phase_unit, note, self.tables.warnings)
            parts = [angles.radians(piece, piece.columns[0]) for piece in pieces]
        values = np.concatenate([np.empty(0), *parts])
        if len(values) not in (1, count):
            raise InputError(
                f"{table.place}: there are {count:,} traces, but {len(values):,} values of the {role}; if "
                'each column is a trace, give `traces_in="columns"`'
            )
        return {role: np.broadcast_to(values, count)}, columns


@dataclass(frozen=True)
class ArrayTraceFiles:
    """Files that are read one at a time, afresh at each iteration, as `calibrate` takes them."""

    paths: Sequence[Path]
    reader: TraceReader
    note: Note = lambda text: None
    """Called with what was assumed or passed over, and the file's name."""

    def __iter__(self) -> Iterator[Traces]:
        for path in self.paths:
            notes: list[str] = []
            for recording in self.reader(path, notes.append):
                if notes:
                    self.note(f"{path}: {'; '.join(notes)}")
                    notes.clear()
                yield recording.traces


def require_phases(path: Path, recording: FileTraces) -> None:
    """Refuse traces whose file gives no phase for them."""
    if "phase" not in {**recording.for_each_trace, **recording.for_each_sample}:
        raise InputError(f"{path}: these traces have no phases. {NEED_PHASES}")

"""Shots from the traces in arrays and tables: one for each trace, or many for each unbroken record."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.measurements.homodyne.calibration.continuous import (
    MAX_SAMPLES_PER_SHOT,
    SamplesPerShot,
    choose_samples_per_shot,
    cut,
    shot_mode,
)
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN, TemporalMode
from tomo_daq.measurements.homodyne.calibration.mode_search import find_mode
from tomo_daq.measurements.homodyne.calibration.projection import project
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.files.array_traces import (
    BLOCK_SAMPLES,
    ArrayTraceFiles,
    FileTraces,
    TraceReader,
    require_phases,
)
from tomo_daq.measurements.homodyne.files.table_shots import Note

IN_SAMPLES = "Without `sample_rate`, the mode's times are counted in samples"


def require_rate_for(sideband: float | None, sample_rate: float | None) -> None:
    """Refuse a sideband frequency for files whose sample rate is unknown."""
    if sideband is not None and sample_rate is None:
        raise InputError("`sideband` is in Hz, so it needs the files' `sample_rate`")


def mode_on(shape: str | ArrayLike, like: Traces, sideband: float | None = None) -> TemporalMode:
    """The given temporal mode for shots `like` these. A refusal also names the unit of time."""
    try:
        return shot_mode(shape, like, sideband)
    except InputError as error:
        if like.interval == 1 and isinstance(shape, str) and shape != "auto":
            raise InputError(f"{error}. {IN_SAMPLES}") from None
        raise


@dataclass(frozen=True)
class TraceShots:
    """Reads traces, and gives batches as `TableShots` does. A shot is the sum of weights x samples."""

    reader: TraceReader
    mode: TemporalMode
    samples_per_shot: int | None = None
    """The length of the shots into which each trace is cut, or None if a trace is one shot."""
    sampling: str | None = None
    """The time step that files must have if they state one, as in `Traces.input_settings`."""
    samples: int | None = None
    """The length that each trace must have, with its margins, or None for any that covers the mode."""

    @classmethod
    def prepare(
        cls,
        signal: ArrayTraceFiles,
        vacuum: ArrayTraceFiles | None,
        mode: str | ArrayLike,
        samples_per_shot: SamplesPerShot,
        sideband: float | None,
    ) -> Self:
        """Work out the mode and the length of a shot. The last three arguments are as for `read_homodyne`."""
        require_rate_for(sideband, signal.reader.sample_rate)
        like = next(iter(signal), None)
        if like is None:
            raise InputError(f"{signal.paths[0]}: there are no rows of data in this file")
        if samples_per_shot is None:
            if sideband is not None:
                raise InputError("`sideband` is for unbroken records, so it needs `samples_per_shot`")
            if not (isinstance(mode, str) and mode == "auto"):
                weights = mode_on(mode, like)
            elif vacuum is None:
                raise InputError("finding the temporal mode needs `vacuum`: give it, or give the `mode`")
            else:
                weights = find_mode(signal, vacuum, like)
            return cls(signal.reader, weights, None, like.input_settings, like.samples)
        if samples_per_shot == "auto":
            if vacuum is None:
                raise InputError('`samples_per_shot="auto"` needs `vacuum`, an unbroken record of the vacuum')
            samples_per_shot = choose_samples_per_shot(vacuum, signal, sideband)
        if not (isinstance(samples_per_shot, Integral) and 1 <= samples_per_shot <= MAX_SAMPLES_PER_SHOT):
            raise InputError(
                f"`samples_per_shot` must be auto or a whole number from 1 to {MAX_SAMPLES_PER_SHOT}, "
                f"not {samples_per_shot!r:.40}"
            )
        length = int(samples_per_shot)
        one_shot = replace(like.rows(slice(1)), codes=np.zeros((1, length + 2 * MARGIN)))
        return cls(signal.reader, mode_on(mode, one_shot, sideband), length, like.input_settings)

    def __call__(self, path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        """The batches of one file, each with the fraction of the file that has been read."""
        done = 0
        for recording in self.reader(path, note):
            if self.reader.tables.phases == "column":
                require_phases(path, recording)
            try:
                self._check(recording.traces)
                batch = (
                    self._whole(recording) if self.samples_per_shot is None else self._cut(recording, done)
                )
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            if not done and self.samples_per_shot is not None:
                left = (recording.traces.samples - 2 * MARGIN) % self.samples_per_shot
                rest = f", without the last {left} sample(s) of each record" if left else ""
                note(f"cut into shots of {self.samples_per_shot} samples{rest}")
            done += len(recording.traces)
            yield batch, recording.fraction

    def _check(self, traces: Traces) -> None:
        if self.sampling and traces.input_settings not in (None, self.sampling):
            raise InputError(
                f"it has {traces.input_settings}, but the other records have {self.sampling}; the noise of "
                "a shot depends on that, so record signal and vacuum at one sample rate"
            )
        if self.samples not in (None, traces.samples):
            raise InputError(
                f"its traces have {traces.samples - 2 * MARGIN:,} samples, but those of the first file have "
                f"{(self.samples or 0) - 2 * MARGIN:,}; signal and vacuum need traces of one length. If each "
                'column is a trace, give `traces_in="columns"`'
            )

    def _whole(self, recording: FileTraces) -> Batch:
        middle = {name: column[[len(column) // 2]] for name, column in recording.for_each_sample.items()}
        return {"quadrature": project(recording.traces, self.mode)[0], **recording.for_each_trace, **middle}

    def _cut(self, recording: FileTraces, first_record: int) -> Batch:
        traces, length = recording.traces, self.samples_per_shot or 1
        count = (traces.samples - 2 * MARGIN) // length
        if not count:
            raise InputError(
                f"a record of {traces.samples - 2 * MARGIN} samples is too short for "
                f"`samples_per_shot={length}`"
            )
        # Cutting copies the margins of every shot, so a long record is cut a part at a time.
        step = max(BLOCK_SAMPLES // (len(traces) * (length + 2 * MARGIN)), 1) * length
        parts: list[Vector] = []
        for start in range(0, count * length, step):
            part = replace(traces, codes=traces.codes[:, start : start + step + 2 * MARGIN])
            parts.append(project(cut(part, length), self.mode)[0].reshape(len(traces), -1))
        return {
            "quadrature": np.hstack(parts).ravel(),
            "stretch": np.repeat(first_record + np.arange(len(traces)), count),
            **{name: np.repeat(column, count) for name, column in recording.for_each_trace.items()},
            **{
                name: column[length // 2 :: length][:count]
                for name, column in recording.for_each_sample.items()
            },
        }

"""Files of a heterodyne detector's two arms, as batches for `Heterodyne`."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch, Vector
from tomo_daq.io.shots import Paths, Shots, distinct_files
from tomo_daq.io.tables.array_table import ArrayTable
from tomo_daq.io.tables.base import Table, TableFormat, add_warnings
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.spare_columns import spare_column_warnings
from tomo_daq.measurements.heterodyne.calibration import ArmCalibration, calibrate_arms
from tomo_daq.measurements.heterodyne.files.columns import ROLES, find_arms
from tomo_daq.measurements.homodyne.files.phase_column import MIN_ROWS_TO_TELL, looks_like_phases
from tomo_daq.measurements.homodyne.files.table_shots import Note
from tomo_daq.measurements.homodyne.files.tables import check_phase_sign
from tomo_daq.measurements.homodyne.files.two_channels import (
    ChannelReader,
    Channels,
    OneOrTwo,
    channels_in,
    given_scales,
)
from tomo_daq.measurements.homodyne.files.vacuum_record import vacuum_scale

_AMPLITUDE = re.compile(r"\b(alphas?|α|betas?|β)\b")  # noqa: RUF001
_PHASE = r"(\w+ )*(phase|theta|θ|phi|φ|angle)"
_POOLED = "All rows are pooled as shots of one mode, at one phase of the local oscillator."


def read_heterodyne(
    paths: Paths,
    *,
    vacuum: Sequence[Path] = (),
    vacuum_variance: OneOrTwo | None = None,
    offset: OneOrTwo = 0.0,
    phase_sign: int = 1,
    form: TableFormat,
) -> Shots:
    """Read heterodyne shots. The arguments are those of `read_homodyne`, and a pair is for x and p.

    Returns:
        Batches of `x` and `p` at a vacuum variance of 1, with their `calibration`.
    """
    scales, files = given_scales(vacuum, vacuum_variance, offset, 1.0), distinct_files(paths)
    check_phase_sign(phase_sign)
    reader = ChannelReader(form, ROLES.knows, find_arms, bool(vacuum or vacuum_variance), "1")
    offsets, gains = (
        [each["offset"] for each in scales],
        [math.sqrt(each["vacuum_variance"]) for each in scales],
    )
    arms, notes = _measure_vacuum(reader, vacuum, files) if vacuum else (None, [])

    def read(path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        channels = arms_of(table := reader.open(path), form)
        if not reader.scale_is_known and is_amplitude(channels):
            raise InputError(
                f"{table.place}: these values are named as an amplitude. If that is (x + i p) / sqrt(2), so "
                "that a coherent state is centred on its own amplitude, give `vacuum_variance=0.5`. "
                "Otherwise give `vacuum`, or the vacuum's variance in each of the two parts"
            )
        _explain(channels, note)
        spare = spare_column_warnings(table, channels.columns, form.columns, _PHASE, _POOLED)
        add_warnings(reader.warnings, spare)
        for count, piece in enumerate(reader.pieces(channels, note)):
            if count == 0 and not form.columns:
                require_noise(channels, piece.columns)
            if arms is None:
                x, p = ((piece.columns[arm] - offsets[arm]) / gains[arm] for arm in (0, 1))
            else:
                x, p = arms.apply(*piece.columns).values()
            yield {"x": x, "p": phase_sign * p}, piece.fraction

    shots = Shots(files, read, reader.warnings)
    given = {"offsets": offsets, "gains": gains, "vacuum_variance": _mean_variance(scales)}
    shots.calibration, shots.notes = given if arms is None else arms.to_dict(), notes
    return shots


def _mean_variance(scales: Sequence[dict[str, float]]) -> float:
    first, second = (scale["vacuum_variance"] for scale in scales)
    return first if first == second else math.sqrt(first) * math.sqrt(second)


def arms_of(table: Table, form: TableFormat) -> Channels:
    """Like `find_arms`, but two real columns with no header are x and p."""
    bare_pair = not form.columns and list(table.names) == ["", ""]
    if bare_pair and not (isinstance(table, ArrayTable) and table.is_complex(0)):
        return channels_in(table, [0, 1])
    return find_arms(table, form.columns)


def is_amplitude(channels: Channels) -> bool:
    """Whether the values are called alpha or beta, whose vacuum variance is usually 1/2 and not 1."""
    names = [" ".join(name_and_unit(channels.table.names[column])) for column in channels.columns]
    return any(map(_AMPLITUDE.search, names))


def require_noise(channels: Channels, first_rows: Sequence[Vector]) -> None:
    """Refuse a column that is more like a time or a phase than a detector's noisy output."""
    for title, values in zip(channels.titles, first_rows, strict=True):
        if len(values) >= MIN_ROWS_TO_TELL and looks_like_phases(np.clip(values, -1e100, 1e100)):
            raise InputError(
                f"{channels.table.place}: {title} looks like a phase, a time or a constant, and not like a "
                "heterodyne detector's noisy output. If it is that all the same, name it with `columns`"
            )


def _explain(channels: Channels, note: Note) -> None:
    table, column = channels.table, channels.columns[0]
    if [title.casefold() for title in channels.titles] != ["'x'", "'p'"]:
        note(f"{channels.titles[0]} is x, and {channels.titles[1]} is p")
    if isinstance(table, ArrayTable) and len(shape := table.shape(column)) > 1:
        note(f"all {' by '.join(map(str, shape))} values are pooled as shots of one state")


def _measure_vacuum(
    reader: ChannelReader, vacuum: Sequence[Path], files: Sequence[Path]
) -> tuple[ArmCalibration, list[str]]:
    """The arms' calibration, and the notes on it."""
    (x, p), notes = reader.vacuum(vacuum, files, arms_of(reader.open(files[0]), reader.form), ["x", "p"])
    for name, values in (("x", x), ("p", p)):
        add_warnings(reader.warnings, vacuum_scale(values, f"{vacuum[0]}, {name}").warnings())
    try:
        arms = calibrate_arms(x, p)
    except InputError as error:
        raise InputError(f"{vacuum[0]}: {error}") from None
    notes.append(
        f"{arms.shots:,} shots of vacuum give x and p offsets of {arms.offsets[0]:.4g} and "
        f"{arms.offsets[1]:.4g}, and variances of {arms.gains[0] ** 2:.4g} and {arms.gains[1] ** 2:.4g}"
    )
    # A fault that the calibration corrects is no reason to doubt the result.
    notes += [notice.message for notice in arms.notices if notice.code == "arms"]
    add_warnings(
        reader.warnings, [notice for notice in arms.notices if notice.code not in ("arms", "offset")]
    )
    return arms, notes

"""Files of two modes' phases and quadratures, as batches for `TwoModeHomodyne`."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.shots import Paths, Shots, distinct_files
from tomo_daq.io.tables.base import TableFormat, add_warnings
from tomo_daq.io.tables.column_names import name_and_unit
from tomo_daq.io.tables.spare_columns import spare_column_warnings
from tomo_daq.measurements.homodyne.files.phase_column import PhaseColumn
from tomo_daq.measurements.homodyne.files.table_shots import Note
from tomo_daq.measurements.homodyne.files.tables import check_phase_sign
from tomo_daq.measurements.homodyne.files.two_channels import ChannelReader, Channels, OneOrTwo, given_scales
from tomo_daq.measurements.homodyne.files.vacuum_record import vacuum_scale
from tomo_daq.measurements.two_mode.averaging import KnownPhases
from tomo_daq.measurements.two_mode.files.columns import (
    NEED_PHASES,
    ROLES,
    at_locked_phases,
    combination_in,
    find_columns,
    find_quadratures,
)
from tomo_daq.measurements.two_mode.files.locked_phases import locked_phases

MAX_VACUUM_CORRELATION = 0.5
"""Two vacua are independent. This is five standard errors even for the shortest record that is accepted."""

_POOLED = "All rows are pooled as shots of one state of two modes."


def read_two_modes(
    paths: Paths,
    *,
    vacuum: Sequence[Path] = (),
    vacuum_variance: OneOrTwo | None = None,
    offset: OneOrTwo = 0.0,
    phase_mode: KnownPhases = "known",
    phase_unit: str | None = None,
    phase_sign: OneOrTwo = 1,
    phases: Sequence[Sequence[float]] | None = None,
    form: TableFormat,
) -> Shots:
    """Read the shots of two modes. The arguments are those of `read_homodyne`, as one number or a pair.

    Returns:
        Batches of `phase` and `quadrature`, with the `calibration` {"modes": [first, second]}.
    """
    scales, files = given_scales(vacuum, vacuum_variance, offset, 0.5), distinct_files(paths)
    signs = np.broadcast_to(phase_sign, 2)
    for sign in signs:
        check_phase_sign(sign)
    reader = ChannelReader(form, ROLES.knows, find_quadratures, bool(vacuum or vacuum_variance), "1/2")
    scales, notes = _measure_vacuum(reader, vacuum, files) if vacuum else (scales, [])
    offsets = np.array([scale["offset"] for scale in scales])
    gains = np.sqrt([0.5 / scale["vacuum_variance"] for scale in scales])

    locked: dict[Path, list[float]] = {}
    if phases is not None:
        locked, doubts = locked_phases(files, phases, phase_mode, phase_unit)
        add_warnings(reader.warnings, doubts.values())

    def read(path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        table = reader.open(path)
        if locked:
            found = at_locked_phases(table, form.columns, locked[path])
        else:
            found = find_columns(table, form.columns)
            _check_phases(found.phases, phase_mode, phase_unit)
        if len(found.phases.titles) == 1 and signs[0] != signs[1]:
            raise InputError(f"{table.place}: there is only one phase, so `phase_sign` takes one number")
        note(found.note(phase_mode))
        angles = [
            PhaseColumn(table, column, phase_unit, note, reader.warnings, NEED_PHASES, unwrapped=False)
            for column in found.phases.columns
        ]
        used = [*found.quadratures.columns, *found.phases.columns]
        add_warnings(reader.warnings, spare_column_warnings(table, used, form.columns, "herald.*", _POOLED))
        for piece in reader.pieces(found.quadratures, note, found.phases.columns):
            quadrature = (np.column_stack(piece.columns[:2]) - offsets) * gains
            # A single phase is the sum or the difference, which stays so if the second is zero.
            phase = np.zeros_like(quadrature)
            radians = [each.radians(piece, raw) for each, raw in zip(angles, piece.columns[2:], strict=True)]
            for mode, values in enumerate(locked.get(path) or radians):
                phase[:, mode] = signs[mode] * values
            yield {"phase": phase, "quadrature": quadrature}, piece.fraction

    shots = Shots(files, read, reader.warnings)
    shots.calibration, shots.notes = {"modes": scales}, notes
    return shots


def _check_phases(phases: Channels, phase_mode: str, phase_unit: str | None) -> None:
    table = phases.table
    names = [table.names[column] for column in phases.columns]
    if len(names) == 2:
        if phase_unit is None and len({bool(name_and_unit(name)[1]) for name in names}) == 2:
            raise InputError(
                f"{table.place}: only one of {' and '.join(phases.titles)} has a unit; write the other's in "
                "the header too, or give `phase_unit`"
            )
        return
    title, named = phases.titles[0], combination_in(names[0])
    if named and named != phase_mode:
        raise InputError(
            f'{table.place}: {title} is named as the {named} of the phases, so give `phase_mode="{named}"`'
        )
    if phase_mode == "known":
        raise InputError(
            f"{table.place}: {title} is the only phase, and each mode needs its own. If it is their sum, "
            'give `phase_mode="sum"`; if it is the phase of mode 0 minus that of mode 1, give '
            '`phase_mode="difference"`. The other combination must then be random'
        )


def _measure_vacuum(
    reader: ChannelReader, vacuum: Sequence[Path], files: Sequence[Path]
) -> tuple[list[dict[str, float]], list[str]]:
    """Each detector's calibration, and the notes on it."""
    signal = find_quadratures(reader.open(files[0]), reader.form.columns)
    names = ["mode 0", "mode 1"]
    records, notes = reader.vacuum(vacuum, files, signal, names)
    scales = []
    for name, values in zip(names, records, strict=True):
        scale = vacuum_scale(values, f"{vacuum[0]}, {name}")
        add_warnings(reader.warnings, scale.warnings())
        scales.append(
            {"vacuum_variance": scale.variance, "offset": scale.offset, "vacuum_shots": scale.shots}
        )
        notes.append(
            f"{scale.shots:,} shots of vacuum give {name} an offset of {scale.offset:.4g} and a variance of "
            f"{scale.variance:.4g}"
        )
    if abs(correlation := np.asarray(np.corrcoef(records))[0, 1]) > MAX_VACUUM_CORRELATION:
        raise InputError(
            f"{vacuum[0]}: the two columns have a correlation of {correlation:.3f}, so they hold much "
            "the same signal. Check that they are different detectors, and that both beams were blocked"
        )
    return scales, notes

"""`read_homodyne`: files of quadratures or of traces, as shots with their scale and their phases."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.shots import FileReader, Paths, Shots, distinct_files
from tomo_daq.io.tables.base import TableFormat, add_warnings
from tomo_daq.io.tables.column_names import PhaseUnit
from tomo_daq.measurements.homodyne.calibration.continuous import SamplesPerShot
from tomo_daq.measurements.homodyne.description import ModelPhaseMode
from tomo_daq.measurements.homodyne.files.array_traces import ArrayTraceFiles, TraceReader
from tomo_daq.measurements.homodyne.files.file_phases import file_phases, order_warnings
from tomo_daq.measurements.homodyne.files.recovered import RecoveredShots, declare_one_sweep
from tomo_daq.measurements.homodyne.files.table_shots import Note, PhaseSource, TableShots
from tomo_daq.measurements.homodyne.files.trace_shots import TraceShots
from tomo_daq.measurements.homodyne.files.vacuum_record import measure_vacuum, vacuum_files, vacuum_tables


def phase_source(phase_mode: ModelPhaseMode, locked: Mapping[Path, float]) -> PhaseSource:
    """Where the phases come from, given the `locked` phase of each file, if any."""
    if phase_mode not in get_args(ModelPhaseMode):
        raise InputError(f"`phase_mode` is known, recover or random, not {phase_mode!r:.40}")
    if phase_mode == "known":
        return "file" if locked else "column"
    if locked:
        raise InputError(f'`phase_mode="{phase_mode}"` takes the place of `phases` and `phase_pattern`')
    return phase_mode


def scaled_shots(
    files: Sequence[Path],
    unscaled: FileReader,
    phase_mode: ModelPhaseMode,
    locked: Mapping[Path, float],
    warnings: dict[str, Notice],
    *,
    offset: float = 0.0,
    vacuum_variance: float = 0.5,
    phase_sign: int = 1,
    phase_offset: float = 0.0,
) -> Shots:
    """The shots that `unscaled` reads from `files`, as a `Homodyne` of that `phase_mode` takes them."""
    gain = math.sqrt(0.5 / vacuum_variance)

    def read(path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        for count, (batch, fraction) in enumerate(unscaled(path, note)):
            quadrature = (batch["quadrature"] - offset) * gain
            if phase_mode != "known":
                helps = {name: batch[name] for name in ("ramp", "stretch") if name in batch}
                yield {"quadrature": quadrature, **(helps if phase_mode == "recover" else {})}, fraction
                continue
            if path in locked and count == 0:
                note(f"phase {math.degrees(locked[path]):.6g} degrees")
            phase = np.full(len(quadrature), locked[path]) if path in locked else batch["phase"]
            yield {"phase": phase_sign * phase + phase_offset, "quadrature": quadrature}, fraction

    return (RecoveredShots if phase_mode == "recover" else Shots)(files, read, warnings)


def read_homodyne(
    paths: Paths,
    *,
    vacuum: Paths | None = None,
    vacuum_variance: float | None = None,
    offset: float = 0.0,
    phase_mode: ModelPhaseMode = "known",
    one_sweep: bool = False,
    phase_unit: PhaseUnit | None = None,
    phase_sign: int = 1,
    phases: Sequence[float] | None = None,
    phase_pattern: str | None = None,
    mode: str | ArrayLike | None = None,
    samples_per_shot: SamplesPerShot = None,
    sideband: float | None = None,
    sample_rate: float | None = None,
    traces_in: Literal["rows", "columns"] | None = None,
    form: TableFormat | None = None,
) -> Shots:
    """Read quadratures or traces from text, NumPy, MATLAB, HDF5 or QCoDeS files.

    Each value is converted as quadrature = (value - offset) / sqrt(2 vacuum_variance).

    Args:
        paths: One file or several. Their shots add up.
        vacuum: One file or several of the same kind, recorded with the signal blocked. They are read at once,
            and give the offset and the vacuum variance.
        vacuum_variance: In place of `vacuum`, its variance in the files' unit squared. The default is 1/2.
        offset: In place of `vacuum`, the detector's offset in the files' unit.
        phase_mode: "known"; "recover" to find the phases of a scan from the quadratures, helped by any column
            called ramp or piezo; or "random" for no phases. Give `Homodyne` the same.
        one_sweep: With "recover": each file is one sweep that never turns, which the data cannot always show.
        phase_unit: "rad", "deg", "pi" or "turns". The default is the header's unit, or else radians.
        phase_sign: -1 if the files count the phase the other way round, which conjugates the state.
        phases: For files of quadratures alone, the phase of each file, in `phase_unit`.
        phase_pattern: In place of `phases`, where the phase is in each name, as in "quad_{phase}deg.npy".
        mode: For files of traces, the temporal mode: a weight for each sample, "boxcar:START:WIDTH",
            "double-exponential:CENTRE:DECAY", or "auto" to find it against `vacuum`. Times count from the
            first sample, in seconds if `sample_rate` is given and otherwise in samples.
        samples_per_shot: For unbroken records, the length of the shots to cut them into, or "auto" for the
            shortest that are independent in `vacuum`.
        sideband: The frequency in Hz on which to centre those shots, to avoid low-frequency noise.
        sample_rate: The samples in a second.
        traces_in: "rows" or "columns": how the traces lie in a matrix. The default is rows.
        form: What the files do not say about themselves, such as which column is which.

    Returns:
        The shots, with the columns `phase` in radians and `quadrature` at a vacuum variance of 1/2. With
        "random" there is no `phase`; with "recover" there are also `phased` and `stretch`. The files are read
        when you loop over the result or call its `columns()`. After that, look at its `notes` and `warnings`.
        Its `calibration` has the `offset`, the `vacuum_variance` and any `vacuum_shots`. Give it to
        `Estimate.with_calibration` or to `Sender`, so that the intervals include the errors of the vacuum.

    Raises:
        InputError: If an option is invalid, a file is missing or given twice, or the vacuum is unusable or is
            one of `paths`. A fault inside a file, or a scan that cannot be recovered, is raised when the
            files are read.

    Example:
        `reconstruct(Homodyne(cutoff=10), **read_homodyne("scan.csv", phase_unit="deg").columns())`
    """
    check_scale(vacuum, vacuum_variance, offset)
    check_phase_sign(phase_sign)
    if phase_sign != 1 and phase_mode != "known":
        raise InputError(
            f'`phase_sign` means nothing with `phase_mode="{phase_mode}"`, which reads no phases'
        )
    files = distinct_files(paths)
    locked = file_phases(files, phases, phase_pattern, phase_unit)
    warnings = order_warnings(files, phases)
    scale_is_known = vacuum is not None or vacuum_variance is not None
    source = phase_source(phase_mode, locked)
    tables = TableShots(form or TableFormat(), source, phase_unit, scale_is_known, warnings)
    blocked = [] if vacuum is None else vacuum_files(vacuum, files)
    blocked_tables = vacuum_tables(tables, blocked[0]) if blocked else tables

    read_signal: FileReader = tables
    read_vacuum: FileReader = blocked_tables
    calibration: dict[str, Any] = {"vacuum_variance": vacuum_variance or 0.5, "offset": offset}
    if mode is not None or samples_per_shot is not None or sideband is not None:
        reader, blocked_reader = (
            TraceReader(each, sample_rate, traces_in, samples_per_shot is not None)
            for each in (tables, blocked_tables)
        )
        read_signal = traces = TraceShots.prepare(
            ArrayTraceFiles(files, reader),
            ArrayTraceFiles(blocked, blocked_reader) if blocked else None,
            "auto" if mode is None else mode,
            samples_per_shot,
            sideband,
        )
        read_vacuum = replace(traces, reader=blocked_reader)
        calibration["mode"] = traces.mode.model_dump(mode="json")
        if samples_per_shot is not None:
            calibration |= {"samples_per_shot": traces.samples_per_shot, "sideband": sideband}
    elif sample_rate is not None or traces_in is not None:
        raise InputError(
            "`sample_rate` and `traces_in` are for traces, so give `mode` or `samples_per_shot` too"
        )

    notes = []
    if blocked:
        record = Shots(blocked, read_vacuum)
        scale = measure_vacuum(record)
        add_warnings(warnings, scale.warnings())
        calibration |= {
            "vacuum_variance": scale.variance,
            "offset": scale.offset,
            "vacuum_shots": scale.shots,
        }
        found = f"an offset of {scale.offset:.4g} and a variance of {scale.variance:.4g}"
        notes = [*record.notes, f"{scale.shots:,} shots of vacuum give {found}"]
    shots = scaled_shots(
        files,
        read_signal,
        phase_mode,
        locked,
        warnings,
        offset=calibration["offset"],
        vacuum_variance=calibration["vacuum_variance"],
        phase_sign=phase_sign,
    )
    shots.calibration, shots.notes = calibration, notes
    if one_sweep:
        declare_one_sweep(shots)
    return shots


def check_phase_sign(phase_sign: int) -> None:
    if phase_sign not in (1, -1):
        raise InputError(f"`phase_sign` is 1 or -1, not {phase_sign}")


def check_scale(vacuum: Paths | None, vacuum_variance: float | None, offset: float) -> None:
    """Refuse options for the scale that contradict each other, or that no detector could have."""
    if vacuum is not None and (vacuum_variance is not None or offset):
        raise InputError("`vacuum` takes the place of `vacuum_variance` and `offset`")
    if vacuum_variance is not None and not 1e-100 < vacuum_variance < math.inf:
        raise InputError(f"`vacuum_variance` must be a positive number, not {vacuum_variance:g}")
    if not abs(offset) < 1e100:
        raise InputError(f"`offset` must be a finite number, not {offset:g}")

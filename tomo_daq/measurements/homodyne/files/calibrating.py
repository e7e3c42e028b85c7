"""A calibration from the files of its records, which are given by name: "vacuum", "dark" and "signal"."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.io.shots import distinct_files
from tomo_daq.io.tables.base import TableFormat
from tomo_daq.measurements.homodyne.calibration.continuous import SamplesPerShot
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq.measurements.homodyne.calibration.noise import MIN_SHOTS
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration, calibrate
from tomo_daq.measurements.homodyne.files.array_traces import ArrayTraceFiles, TraceReader
from tomo_daq.measurements.homodyne.files.table_shots import TableShots
from tomo_daq.measurements.homodyne.files.trace_files import TraceFiles, detector_files
from tomo_daq.measurements.homodyne.files.trace_shots import mode_on, require_rate_for
from tomo_daq.measurements.homodyne.files.vacuum_record import vacuum_files, vacuum_tables


def calibrate_waveforms(
    records: Mapping[str, Sequence[Path]],
    channel: str | None,
    mode: str | ArrayLike,
    samples_per_shot: SamplesPerShot,
    sideband: float | None,
) -> HomodyneCalibration:
    """`calibrate` for `.trc` files. `channel` is the detector's, or None if the vacuum has only one."""
    traces: dict[str, TraceFiles] = {}
    for name, files in records.items():
        traces[name], channel = detector_files(files, channel, f"`{name}`")
    return calibrate(**traces, mode=mode, samples_per_shot=samples_per_shot, sideband=sideband, delay=0)


def calibrate_arrays(
    records: Mapping[str, Sequence[Path]],
    form: TableFormat,
    mode: str | ArrayLike,
    samples_per_shot: SamplesPerShot,
    sideband: float | None,
    sample_rate: float | None,
    traces_in: Literal["rows", "columns"] | None,
) -> tuple[HomodyneCalibration, list[str]]:
    """`calibrate` for arrays and tables, with the options of `read_homodyne`. Also returns the notes."""
    require_rate_for(sideband, sample_rate)
    vacuum_files(records["vacuum"], records.get("signal", []))
    notes: list[str] = []
    tables = TableShots(form, "random")
    traces = {
        name: ArrayTraceFiles(
            distinct_files(files),
            TraceReader(
                vacuum_tables(tables, files[0]), sample_rate, traces_in, samples_per_shot is not None
            ),
            notes.append,
        )
        for name, files in records.items()
    }
    if samples_per_shot is None:
        mode = _mode_for_whole_traces(traces["vacuum"], mode)
    calibration = calibrate(
        **traces, mode=mode, samples_per_shot=samples_per_shot, sideband=sideband, delay=0
    )
    return calibration, [*dict.fromkeys(notes), *(notice.message for notice in tables.warnings.values())]


def _mode_for_whole_traces(vacuum: ArrayTraceFiles, mode: str | ArrayLike) -> str | ArrayLike:
    """The mode as `calibrate` takes it, after refusing with better advice what that would refuse."""
    count = 0
    for like in vacuum:
        if (count := count + len(like)) >= MIN_SHOTS:
            break
    else:
        raise InputError(
            f"{vacuum.paths[0]}: a calibration needs at least {MIN_SHOTS} traces of vacuum, not {count}. For "
            "an unbroken record, give `samples_per_shot`. For a first look at a short one, "
            "`tomo-daq reconstruct homodyne FILE... --vacuum FILE --mode MODE` needs no calibration"
        )
    if not (isinstance(mode, str) and mode == "auto"):
        mode_on(mode, like)
    return mode if isinstance(mode, str) else np.pad(np.asarray(mode), MARGIN)

"""Files of traces as shots, with a calibration that was made beforehand."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from tomo_daq.errors import InputError, Notice
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.io.shots import Shots
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer, Warn
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.description import ModelPhaseMode
from tomo_daq.measurements.homodyne.files.array_traces import ArrayTraceFiles, TraceReader
from tomo_daq.measurements.homodyne.files.lecroy_waveform import read_waveform
from tomo_daq.measurements.homodyne.files.table_shots import Note
from tomo_daq.measurements.homodyne.files.tables import scaled_shots
from tomo_daq.measurements.homodyne.files.trace_files import detector_files, warn_of_references
from tomo_daq.measurements.homodyne.files.trace_shots import TraceShots
from tomo_daq.measurements.homodyne.files.vacuum_record import vacuum_files, vacuum_tables


def warning_into(warnings: dict[str, Notice]) -> Warn:
    """A function that puts each warning into `warnings`, in place of an earlier one with its code."""

    def warn(code: str, message: str) -> None:
        warnings[code] = Notice(code, message)

    return warn


def with_new_vacuum(
    calibration: HomodyneCalibration,
    vacuum: Sequence[Path],
    signal: Sequence[Path],
    reader: TraceReader | None,
) -> HomodyneCalibration:
    """The calibration with the offset and the noise of the `vacuum` files. `reader` is None for `.trc`."""
    files = vacuum_files(vacuum, signal)
    if reader is None:
        return calibration.with_vacuum(detector_files(files, calibration.channel, "`vacuum`")[0])
    reader = replace(reader, tables=vacuum_tables(reader.tables, files[0]))
    return calibration.with_vacuum(ArrayTraceFiles(files, reader))


def calibrated_arrays(
    files: Sequence[Path],
    reader: TraceReader,
    calibration: HomodyneCalibration,
    phase_mode: ModelPhaseMode,
    locked: Mapping[Path, float],
) -> Shots:
    """The shots of the traces in arrays or tables.

    Raises:
        InputError: If the calibration counts time from a trigger, of which such files know nothing.
    """
    if calibration.channel and calibration.samples_per_shot is None:
        raise InputError(
            f"{files[0]}: the calibration is for a digitizer's channel {calibration.channel!r:.20}, and this "
            "file does not say where the trigger lies in its traces. Calibrate from vacuum files of this kind"
        )
    return scaled_shots(
        files,
        TraceShots(reader, calibration.mode, calibration.samples_per_shot, calibration.input_settings),
        phase_mode,
        locked,
        reader.tables.warnings,
        offset=calibration.offset,
        vacuum_variance=calibration.vacuum_noise**2,
        phase_sign=calibration.phase_sign,
        phase_offset=calibration.phase_offset,
    )


def unphased_waveforms(
    files: Sequence[Path], calibration: HomodyneCalibration, phase_mode: ModelPhaseMode
) -> Shots:
    """The shots of `.trc` files whose phases are to be recovered or are random. No monitor is read."""
    signal, channel = detector_files(files, calibration.channel, "the signal")
    warnings: dict[str, Notice] = {}
    warn_of_references(files, calibration, warning_into(warnings))
    reducer = Reducer(calibration, warning_into(warnings), phase_mode="random")

    def read(path: Path, note: Note) -> Iterator[tuple[Batch, float]]:
        nonlocal reducer
        if path == signal.paths[0]:  # A new loop must not count the clipped traces again.
            reducer = Reducer(calibration, warning_into(warnings), phase_mode="random")
        traces = read_waveform(path)
        try:
            reducer.add(traces)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        yield reducer.take(), 1.0

    shots = scaled_shots(signal.paths, read, phase_mode, {}, warnings)
    if others := len(files) - len(signal.paths):
        shots.notes.append(f"{others} file(s) of other channels than {channel} not used")
    return shots

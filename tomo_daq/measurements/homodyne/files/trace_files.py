"""Recorded `.trc` files as traces, and as batches of phase and quadrature."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Batch
from tomo_daq.measurements.homodyne.calibration.reducer import Reducer, Warn
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
from tomo_daq.measurements.homodyne.files.lecroy_waveform import read_identity, read_waveform
from tomo_daq.measurements.homodyne.files.phase_column import WITHOUT_PHASES


@dataclass(frozen=True)
class TraceFiles:
    """Files that are read one at a time, afresh at each iteration."""

    paths: tuple[Path, ...]

    def __iter__(self) -> Iterator[Traces]:
        return map(read_waveform, self.paths)


def by_channel(paths: Iterable[str | Path]) -> dict[str, dict[str, Path]]:
    """The files by the channel and time stamp inside them, so that their names do not matter."""
    channels: dict[str, dict[str, Path]] = {}
    for path in map(Path, paths):
        channel, stamp = read_identity(path)
        files = channels.setdefault(channel, {})
        if stamp in files:
            raise InputError(f"{path}: the same acquisition as {files[stamp]}, which would count it twice")
        files[stamp] = path
    return channels


def are_waveforms(paths: Sequence[Path]) -> bool:
    """Whether the files are LeCroy waveforms, by their names or their first bytes, and not arrays or tables.

    Raises:
        InputError: If only some of them are.
    """

    def is_waveform(path: Path) -> bool:
        if path.suffix.lower() == ".trc":
            return True
        try:
            return path.is_file() and bool(read_identity(path))
        except InputError:
            return False

    kinds = {is_waveform(path): path for path in paths}
    if len(kinds) > 1:
        raise InputError(
            f"{kinds[True]} is a LeCroy waveform, but {kinds[False]} is not: give one kind of file"
        )
    return True in kinds


def detector_files(paths: Sequence[Path], channel: str | None, name: str) -> tuple[TraceFiles, str]:
    """The files of the detector's `channel`, and that channel. With None, there must be only one.

    `name` is what messages call these files.
    """
    channels = by_channel(paths)
    names = ", ".join(sorted(channels))
    if channel is None and len(channels) > 1:
        raise InputError(f"{name} has traces of {names}: say which is the detector with `channel`")
    channel = (channel or names).upper()
    if channel not in channels:
        raise InputError(f"{name} has no traces of {channel}, only of {names}")
    return TraceFiles(tuple(channels[channel].values())), channel


def trace_batches(
    paths: Iterable[str | Path],
    calibration: HomodyneCalibration,
    *,
    phases: Mapping[Path, float] | Callable[[Path], float] | None = None,
    warn: Warn,
) -> Iterator[Batch]:
    """Read `.trc` files as batches of phase and quadrature.

    Args:
        paths: The files. For a scanned phase they must include those of the monitor channel.
        calibration: Says which channel is the detector's, and turns its traces into quadratures.
        phases: The locked phase of each of the detector's files in radians, or None for a scanned phase.
        warn: Called with the code and the message of each warning.

    Yields:
        One batch for each file of the detector's channel.

    Raises:
        InputError: If a file is damaged, does not suit the calibration, or has no phase.
    """
    channels = by_channel(paths)
    signals = channels.pop(calibration.channel, None)
    if signals is None:
        raise InputError(
            f"the calibration is for channel {calibration.channel!r:.20}, "
            f"but the files are of {', '.join(sorted(channels)) or 'none'}"
        )
    monitors = _monitors(signals, channels) if phases is None else {}
    warn_of_references(signals.values(), calibration, warn)
    reducer = Reducer(calibration, warn)
    for stamp, path in signals.items():
        signal, monitor = read_waveform(path), read_waveform(monitors[stamp]) if monitors else None
        phase = None if phases is None else phases(path) if callable(phases) else phases.get(path)
        if phases is not None and phase is None:
            raise InputError(f"{path}: no phase is given for this file")
        try:
            reducer.add(signal, monitor)
            batch = reducer.take(phase)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        yield batch
    if reducer.unphased:
        warn(
            "unphased",
            f"{reducer.unphased} of {reducer.traces} traces fall in the scan's fly-back or at the ends of a "
            "file, where the phase is unknown, and were left out; this does not bias the state",
        )


def warn_of_references(paths: Iterable[Path], calibration: HomodyneCalibration, warn: Warn) -> None:
    """Warn if some of the `.trc` files are those from which the calibration was made."""
    signals = by_channel(paths).get(calibration.channel, {})
    references = [signals[stamp] for stamp in calibration.reference_stamps if stamp in signals]
    if references:
        warn(
            "reference_traces",
            f"{len(references)} of the files, such as {references[0]}, are the calibration's own vacuum or "
            "dark records: leave them out unless you mean to reconstruct them",
        )


def _monitors(signals: Mapping[str, Path], others: Mapping[str, dict[str, Path]]) -> dict[str, Path]:
    if len(others) != 1:
        raise InputError(
            "a scanned phase needs the files of exactly one monitor channel beside the signal's, but there "
            f"are {', '.join(sorted(others)) or 'none'}: give those files, or each file's locked phase. "
            f"{WITHOUT_PHASES}"
        )
    (monitors,) = others.values()
    for files, partners, missing in ((signals, monitors, "monitor"), (monitors, signals, "signal")):
        for stamp, path in files.items():
            if stamp not in partners:
                raise InputError(f"{path}: no {missing} file has the same time stamp, {stamp}")
    return monitors

"""`tomo-daq reconstruct homodyne` and `replay homodyne`: tables of quadratures, or recorded traces."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tomo_daq.errors import InputError, Notice
from tomo_daq.io.file_command import (
    CUTOFF_HELP,
    FileCommand,
    PhaseUnit,
    TableOptions,
    advice_from,
    parse_cutoff,
)
from tomo_daq.io.source import Source, aloud
from tomo_daq.io.terminal import say

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from tomo_daq.io.shots import Shots
    from tomo_daq.measurements.homodyne.calibration.continuous import SamplesPerShot
    from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration

PLACES = "a file, a folder of them or a quoted pattern; may be repeated"
_NEED_CALIBRATION = (
    "raw traces need --calibration FILE, which `tomo-daq calibrate` makes, or --vacuum with files of the "
    "detector's channel alone"
)
MODE_HELP = (
    "The temporal mode of traces: auto, boxcar:START:WIDTH, double-exponential:CENTRE:DECAY, or a file with "
    "a weight for each sample. Times are seconds after the trigger for .trc files. For others they count "
    "from the first sample, in samples unless --sample-rate is given."
)
VacuumOption = Annotated[
    list[Path] | None,
    typer.Option(
        help=f"A record with the signal blocked, which sets the offset and the scale: {PLACES}.",
        metavar="FILE",
    ),
]
OneSweep = Annotated[
    bool,
    typer.Option("--one-sweep", help="With --phase-mode recover: each record is one sweep that never turns."),
]
PhaseModeOption = Annotated[
    Literal["known", "recover", "random"] | None,
    typer.Option(
        help="recover finds the phases of a scan from the quadratures. random is for a free-running phase, "
        "and gives the phase-averaged state."
    ),
]
SamplesPerShotOption = Annotated[
    str | None,
    typer.Option(
        help="Cut unbroken records into shots of N samples, or into the shortest independent ones.",
        metavar="N|auto",
    ),
]
SidebandOption = Annotated[
    float | None,
    typer.Option(help="Centre those shots on this frequency, to avoid low-frequency noise.", metavar="HZ"),
]
SampleRateOption = Annotated[
    float | None, typer.Option(help="Of the traces in arrays and tables, in samples a second.", metavar="HZ")
]
TracesInOption = Annotated[
    Literal["rows", "columns"] | None, typer.Option(help="How the traces lie in a matrix. Default: rows.")
]


def parse_samples_per_shot(text: str | None) -> "SamplesPerShot":
    """The value of `--samples-per-shot`."""
    try:
        return None if text is None else "auto" if text.lower() == "auto" else int(text)
    except ValueError:
        raise InputError(f"--samples-per-shot is a whole number or auto, not {text!r:.40}") from None


def parse_mode(text: str) -> "str | ArrayLike":
    """The value of `--mode`: the name of a mode, or the weights in the file that it names."""
    if text == "auto" or (":" in text[2:] and not text.lower().endswith(".npy")) or not Path(text).suffix:
        return text
    from tomo_daq.measurements.homodyne.files.array_traces import read_weights

    return read_weights(Path(text))


def record_files(flag: str, places: list[Path]) -> list[Path]:
    """The files that an option such as `--vacuum` names. Of a folder with .trc files, only those."""
    from tomo_daq.io.shots import files_at

    paths: list[Path] = []
    for place in places:
        found = files_at(place)
        if place.is_dir():
            found = [path for path in found if path.suffix.lower() == ".trc"] or found
        if not found:
            raise InputError(f"{flag} {place}: there are no .trc files or other records there")
        paths += found
    return paths


def _check_one_sweep(one_sweep: bool, phase_mode: str | None) -> None:
    if one_sweep and phase_mode != "recover":
        raise InputError("--one-sweep is only for --phase-mode recover")


@dataclass(frozen=True)
class HomodyneFiles:
    cutoff: Annotated[str, typer.Option(help=CUTOFF_HELP, metavar="N")]
    efficiency: Annotated[
        float | None,
        typer.Option(
            help="Correct for this detection efficiency. With --calibration it is the optical part only, "
            "and the measured electronic noise is added.",
            metavar="E",
        ),
    ] = None
    efficiency_error: Annotated[
        float | None,
        typer.Option(help="The absolute standard error of that efficiency, for the intervals.", metavar="E"),
    ] = None
    vacuum: VacuumOption = None
    vacuum_variance: Annotated[
        float | None,
        typer.Option(help="The variance of vacuum in the files' units. Default: 0.5.", metavar="V"),
    ] = None
    offset: Annotated[float, typer.Option(help="Subtract this, in the files' units.", metavar="X")] = 0.0
    phase_mode: PhaseModeOption = None
    one_sweep: OneSweep = False
    phase_unit: PhaseUnit = None
    phase_sign: Annotated[int, typer.Option(help="-1 for the opposite convention.", metavar="1|-1")] = 1
    phases: Annotated[
        str | None, typer.Option(help="One phase for each file, such as 0,30,60.", metavar="LIST")
    ] = None
    phase_pattern: Annotated[
        str | None,
        typer.Option(help="Take each file's phase from its name: 'quad_{phase}deg.npy'.", metavar="PATTERN"),
    ] = None
    mode: Annotated[str | None, typer.Option("--mode", help=MODE_HELP, metavar="MODE")] = None
    samples_per_shot: SamplesPerShotOption = None
    sideband: SidebandOption = None
    sample_rate: SampleRateOption = None
    traces_in: TracesInOption = None
    calibration: Annotated[
        Path | None, typer.Option(help="For traces: the result of `tomo-daq calibrate`.", metavar="FILE")
    ] = None
    exact: Annotated[bool, typer.Option("--exact", help="Keep every sample instead of binning.")] = False

    def open(self, files: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.homodyne.checks.advice import OptionsInForce
        from tomo_daq.measurements.homodyne.files.trace_files import are_waveforms

        _check_one_sweep(self.one_sweep, self.phase_mode)
        cutoff = parse_cutoff(self.cutoff)
        vacuum = record_files("--vacuum", self.vacuum or [])
        traces = [path for path in files if path.suffix.lower() == ".trc"]
        if traces and self.calibration is None and not vacuum:
            raise InputError(f"{traces[0]}: {_NEED_CALIBRATION}")
        waveforms = are_waveforms([*files, *vacuum])
        if waveforms or self.calibration is not None:
            source = self._calibrated(files, vacuum, layout, waveforms)
        else:
            source = self._uncalibrated(files, vacuum, layout)
        source.inputs = [*vacuum, Path(self.mode or ""), self.calibration or Path()]
        in_force = OptionsInForce(
            vacuum_variance=self.vacuum_variance or 0.5,
            offset=self.offset,
            phase_unit=self.phase_unit,
            auto_cutoff=cutoff is None,
            calibrated=self.calibration is not None or bool(vacuum),
        )
        source.amend = in_force.amend
        source.set_cutoff(cutoff)
        return source

    def _phase_list(self) -> list[float] | None:
        try:
            return None if self.phases is None else [float(word) for word in self.phases.split(",")]
        except ValueError:
            raise InputError(
                f"--phases is a list of numbers such as 0,30,60, not {self.phases!r:.60}"
            ) from None

    def _uncalibrated(self, files: list[Path], vacuum: list[Path], layout: TableOptions) -> Source:
        from tomo_daq.measurements.homodyne.files.tables import read_homodyne
        from tomo_daq.measurements.homodyne.model import Homodyne

        phase_mode, efficiency = (
            self.phase_mode or "known",
            1.0 if self.efficiency is None else self.efficiency,
        )
        error = self.efficiency_error or 0.0
        model = Homodyne(
            1, efficiency=efficiency, efficiency_error=error, exact=self.exact, phase_mode=phase_mode
        )
        shots = read_homodyne(
            files,
            vacuum=vacuum or None,
            vacuum_variance=self.vacuum_variance,
            offset=self.offset,
            phase_mode=phase_mode,
            one_sweep=self.one_sweep,
            phase_unit=self.phase_unit,
            phase_sign=self.phase_sign,
            phases=self._phase_list(),
            phase_pattern=self.phase_pattern,
            mode=None if self.mode is None else parse_mode(self.mode),
            samples_per_shot=parse_samples_per_shot(self.samples_per_shot),
            sideband=self.sideband,
            sample_rate=self.sample_rate,
            traces_in=self.traces_in,
            form=layout.form(),
        )
        model = model.with_calibrations([(1, shots.calibration or {})])
        return Source(model, aloud(shots), shots.warnings, shots.calibration)

    def _calibrated(
        self, files: list[Path], vacuum: list[Path], layout: TableOptions, waveforms: bool
    ) -> Source:
        from tomo_daq.io.shots import distinct_files
        from tomo_daq.measurements.homodyne.files import calibrated
        from tomo_daq.measurements.homodyne.files.array_traces import TraceReader
        from tomo_daq.measurements.homodyne.files.file_phases import file_phases, order_warnings
        from tomo_daq.measurements.homodyne.files.recovered import declare_one_sweep
        from tomo_daq.measurements.homodyne.files.table_shots import TableShots
        from tomo_daq.measurements.homodyne.files.tables import phase_source
        from tomo_daq.measurements.homodyne.files.trace_files import trace_batches

        calibration, phase_mode = self._calibration(files, vacuum, waveforms), self.phase_mode or "known"
        locked = file_phases(distinct_files(files), self._phase_list(), self.phase_pattern, self.phase_unit)
        warnings = order_warnings(files, self._phase_list())
        tables = TableShots(layout.form(), phase_source(phase_mode, locked), self.phase_unit, True, warnings)
        rate = 1 / calibration.mode.interval if self.sample_rate is None else self.sample_rate
        reader = TraceReader(tables, rate, self.traces_in, calibration.samples_per_shot is not None)
        if vacuum and self.calibration is not None:
            calibration = calibrated.with_new_vacuum(
                calibration, vacuum, files, None if waveforms else reader
            )
        if self.efficiency_error is not None:
            calibration = calibration.replace(optical_efficiency_error=self.efficiency_error)
        model = calibration.model(1, self.efficiency, self.exact, phase_mode)
        stored = calibration.model_dump(mode="json")
        if waveforms and phase_mode == "known":
            warn = calibrated.warning_into(warnings)
            return Source(
                model,
                lambda: (
                    (batch, None)
                    for batch in trace_batches(files, calibration, phases=locked or None, warn=warn)
                ),
                warnings,
                stored,
            )
        shots: Shots = (
            calibrated.unphased_waveforms(files, calibration, phase_mode)
            if waveforms
            else calibrated.calibrated_arrays(files, reader, calibration, phase_mode, locked)
        )
        if self.one_sweep:
            declare_one_sweep(shots)
        return Source(model, aloud(shots), shots.warnings, stored)

    def _calibration(self, files: list[Path], vacuum: list[Path], waveforms: bool) -> "HomodyneCalibration":
        """The one that was named or, for .trc files, one that is made from the vacuum now."""
        from tomo_daq.io.shots import distinct_files
        from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
        from tomo_daq.measurements.homodyne.files.calibrating import calibrate_waveforms
        from tomo_daq.measurements.homodyne.files.trace_files import by_channel
        from tomo_daq.measurements.homodyne.files.vacuum_record import vacuum_files

        if waveforms and (self.sample_rate is not None or self.traces_in):
            raise InputError("--sample-rate and --traces-in are not for .trc files, which say both")
        if self.calibration is None:
            if len(by_channel(vacuum)) != 1:
                raise InputError(f"{files[0]}: {_NEED_CALIBRATION}")
            if self.vacuum_variance is not None or self.offset:
                raise InputError("--vacuum takes the place of --vacuum-variance and --offset")
            records = {"vacuum": vacuum_files(vacuum, distinct_files(files)), "signal": files}
            mode, length = parse_mode(self.mode or "auto"), parse_samples_per_shot(self.samples_per_shot)
            made = calibrate_waveforms(records, None, mode, length, self.sideband)
            return made.replace(phase_sign=self.phase_sign)
        if self.vacuum_variance is not None or self.offset or self.phase_sign != 1 or self.mode:
            raise InputError(
                "a --calibration takes the place of --vacuum-variance, --offset, --phase-sign and --mode"
            )
        calibration = HomodyneCalibration.load(self.calibration)
        calibration.require_cut(
            parse_samples_per_shot(self.samples_per_shot) or calibration.samples_per_shot,
            calibration.sideband if self.sideband is None else self.sideband,
        )
        return calibration


@dataclass(frozen=True)
class StoredPhases:
    """The option of `reconstruct run` that sets a homodyne run's stored phases aside."""

    phase_mode: Annotated[
        Literal["recover", "random"] | None,
        typer.Option(help="Recover the phases again from the quadratures, or average over them."),
    ] = None
    one_sweep: OneSweep = False

    def revise(self, source: Source) -> Source:
        _check_one_sweep(self.one_sweep, self.phase_mode)
        if self.phase_mode is None:
            return source
        from tomo_daq.measurements.homodyne.files.recovered import PHASE_WARNINGS, with_recovered_phases
        from tomo_daq.measurements.homodyne.model import Homodyne

        if not isinstance(source.model, Homodyne):
            raise InputError("--phase-mode is only for homodyne runs")
        warnings: dict[str, Notice] = {
            code: notice for code, notice in source.warnings.items() if code not in PHASE_WARNINGS
        }
        revised = replace(source, model=source.model.replace(phase_mode=self.phase_mode), warnings=warnings)
        if self.phase_mode == "random":
            revised.read = lambda: (
                ({"quadrature": batch["quadrature"]}, done) for batch, done in source.read()
            )
            return revised
        batches, note = with_recovered_phases(source.batches(), "this run", warnings, self.one_sweep)
        if note:
            say(f"Note: {note}")
        revised.read = lambda: ((batch, None) for batch in batches)
        return revised


COMMAND = FileCommand(
    "A mode of light, from quadratures or from traces, with or without their phases.",
    HomodyneFiles,
    stored=(StoredPhases,),
    advise=advice_from("tomo_daq.measurements.homodyne.inspection"),
)

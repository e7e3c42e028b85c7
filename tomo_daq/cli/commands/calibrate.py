"""`tomo-daq calibrate`: a calibration file from recorded traces."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.cli.options import check_writable
from tomo_daq.errors import InputError
from tomo_daq.io.file_command import TableOptions
from tomo_daq.io.terminal import plain, say
from tomo_daq.measurements.homodyne.command import (
    MODE_HELP,
    PLACES,
    SampleRateOption,
    SamplesPerShotOption,
    SidebandOption,
    TracesInOption,
    parse_mode,
    parse_samples_per_shot,
    record_files,
)

if TYPE_CHECKING:
    from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration


def calibrate(
    vacuum: Annotated[
        list[Path], typer.Option(metavar="PATH", help=f"Traces with the signal blocked: {PLACES}.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The calibration file to write (JSON).")],
    dark: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Traces with the local oscillator blocked too.")
    ] = None,
    signal: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Traces in which to find the mode, or the length of a shot."),
    ] = None,
    mode: Annotated[str, typer.Option(help=MODE_HELP)] = "auto",
    samples_per_shot: SamplesPerShotOption = None,
    sideband: SidebandOption = None,
    sample_rate: SampleRateOption = None,
    traces_in: TracesInOption = None,
    channel: Annotated[
        str | None, typer.Option(help="The detector's, such as C1, if .trc files are of several.")
    ] = None,
    efficiency: Annotated[
        float, typer.Option(metavar="E", help="Optical only: electronic noise is measured.")
    ] = 1.0,
    efficiency_error: Annotated[
        float, typer.Option(metavar="E", help="The absolute standard error of that efficiency.")
    ] = 0.0,
    phase_offset: Annotated[float, typer.Option(help="Radians to add to every phase.")] = 0.0,
    phase_sign: Annotated[int, typer.Option(help="-1 if the phase falls along the ramp or setting.")] = 1,
    *,
    layout: TableOptions,
) -> None:
    """Calibrate a homodyne detector from traces in .trc files, arrays or tables.

    It measures the temporal mode, the shot noise and the electronic noise.

    Give the result to `reconstruct homodyne FILE... --calibration`.
    """
    from tomo_daq.measurements.homodyne.files import calibrating
    from tomo_daq.measurements.homodyne.files.trace_files import are_waveforms

    check_writable("--output", output)
    given = {"vacuum": vacuum, "dark": dark, "signal": signal}
    records = {name: record_files(f"--{name}", places) for name, places in given.items() if places}
    paths = [path for files in records.values() for path in files]
    if output.suffix.lower() == ".trc" or (output.exists() and any(map(output.samefile, paths))):
        raise InputError(f"--output {output}: this would overwrite traces; give a .json file")
    shape, length = parse_mode(mode), parse_samples_per_shot(samples_per_shot)
    if are_waveforms(paths):
        if sample_rate is not None or traces_in:
            raise InputError("--sample-rate and --traces-in are not for .trc files, which say both")
        calibration = calibrating.calibrate_waveforms(records, channel, shape, length, sideband)
    elif channel is not None:
        raise InputError(
            "--channel is for .trc files; choose a table's column with --columns quadrature=NAME"
        )
    else:
        calibration, notes = calibrating.calibrate_arrays(
            records, layout.form(), shape, length, sideband, sample_rate, traces_in
        )
        for note in notes:
            say(f"Note: {note}")
    calibration = calibration.replace(
        optical_efficiency=efficiency,
        optical_efficiency_error=efficiency_error,
        phase_offset=phase_offset,
        phase_sign=phase_sign,
    )
    calibration.save(output)
    print(plain(f"{_summary(calibration)}\nWritten to {output}"))
    if calibration.processing:
        say(
            f"Warning: the oscilloscope applied {calibration.processing} to these traces, so every result "
            "with this calibration will carry the warning `filtered`. Switch the channel's filter and "
            "interpolation off, and record again."
        )
    if not dark:
        say("Without --dark, electronic noise is not corrected for and stays in the state as a loss.")


def _summary(calibration: "HomodyneCalibration") -> str:
    import numpy as np

    times, power = calibration.mode.times, np.square(calibration.mode.weights)
    centre = np.average(times, weights=power)
    width = calibration.mode.interval * power.sum() / power.max()
    clearance = "not measured" if calibration.clearance is None else f"{calibration.clearance:.1f} dB"
    # Files with no sample rate are given an interval of 1, so that their times count samples.
    unit, scale = ("samples", 1.0) if calibration.mode.interval == 1 else ("ns", 1e9)
    shape = f"centred {centre * scale:.1f} {unit} after the trigger, {width * scale:.1f} {unit} wide"
    if calibration.samples_per_shot is not None:
        band = "" if calibration.sideband is None else f", centred on {calibration.sideband:.6g} Hz"
        shape = f"shots of {calibration.samples_per_shot} samples{band}"
    shots = "traces" if calibration.samples_per_shot is None else "shots"
    noise = calibration.vacuum_noise
    size = f"{noise * 1e3:.4g} mV rms" if calibration.channel else f"{noise:.4g} rms in the files' unit"
    error = f" +- {calibration.optical_efficiency_error:g}" if calibration.optical_efficiency_error else ""
    return (
        f"Temporal mode  {shape}\n"
        f"Vacuum         {size}, to "
        f"{1 / math.sqrt(2 * calibration.vacuum_shots):.1%} from {calibration.vacuum_shots} {shots}\n"
        f"Clearance      {clearance}\n"
        f"Efficiency     {calibration.efficiency:.3f} = {calibration.optical_efficiency:.3f}{error} optical "
        f"x {calibration.electronic_efficiency:.3f} electronic"
    )

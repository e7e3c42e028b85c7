"""`tomo-daq calibrate`: a calibration file from recorded oscilloscope traces."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tomo_daq.cli.options import check_writable
from tomo_daq.errors import InputError
from tomo_daq.io.terminal import plain, say

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from tomo_daq.measurements.homodyne.calibration.vacuum import HomodyneCalibration
    from tomo_daq.measurements.homodyne.files.trace_files import TraceFiles

_PLACES = "a .trc file, a folder of them or a quoted pattern; may be repeated"


def calibrate(
    vacuum: Annotated[
        list[Path], typer.Option(metavar="PATH", help=f"Traces with the signal blocked: {_PLACES}.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The calibration file to write (JSON).")],
    dark: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Traces with the local oscillator blocked too.")
    ] = None,
    signal: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Traces in which to find the mode.")
    ] = None,
    mode: Annotated[
        str,
        typer.Option(
            help="auto, boxcar:START:WIDTH or double-exponential:CENTRE:DECAY in seconds after the trigger, "
            "or a .npy file with a weight for each sample."
        ),
    ] = "auto",
    channel: Annotated[
        str | None, typer.Option(help="The detector's, such as C1, if there are several.")
    ] = None,
    efficiency: Annotated[
        float, typer.Option(metavar="E", help="Optical only: electronic noise is measured.")
    ] = 1.0,
    phase_offset: Annotated[float, typer.Option(help="Radians to add to every phase.")] = 0.0,
    phase_sign: Annotated[int, typer.Option(help="-1 if the phase falls along the ramp or setting.")] = 1,
) -> None:
    """Calibrate a homodyne detector from LeCroy .trc files.

    It measures the temporal mode, the shot noise and the electronic noise.

    Give the result to `reconstruct homodyne FILE... --calibration`.
    """
    from tomo_daq.measurements.homodyne.calibration import vacuum as homodyne

    check_writable("--output", output)
    if output.suffix.lower() == ".trc":
        raise InputError(f"--output {output}: this would overwrite traces; give a .json file")
    vacuum_files, channel = _files("--vacuum", vacuum, channel)
    calibration = homodyne.calibrate(
        vacuum_files,
        dark=_files("--dark", dark, channel)[0] if dark else None,
        signal=_files("--signal", signal, channel)[0] if signal else None,
        mode=_mode(mode),
    ).replace(optical_efficiency=efficiency, phase_offset=phase_offset, phase_sign=phase_sign)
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


def _files(flag: str, places: list[Path], channel: str | None) -> tuple["TraceFiles", str]:
    from tomo_daq.measurements.homodyne.files.trace_files import TraceFiles, by_channel

    paths: list[Path] = []
    for place in places:
        if place.is_dir():
            found = [path for path in place.iterdir() if path.suffix.lower() == ".trc"]
        else:
            found = [place] if place.exists() else list(place.parent.glob(place.name.replace("**", "*")))
        if not found:
            raise InputError(f"{flag} {place}: there are no .trc files there")
        paths += sorted(found)
    channels = by_channel(paths)
    names = ", ".join(sorted(channels))
    if channel is None and len(channels) > 1:
        raise InputError(f"{flag} has traces of {names}: say which is the detector with --channel")
    channel = (channel or names).upper()
    if channel not in channels:
        raise InputError(f"{flag} has no traces of {channel}, only of {names}")
    return TraceFiles(tuple(channels[channel].values())), channel


def _mode(text: str) -> "str | ArrayLike":
    if not text.lower().endswith(".npy"):
        return text
    from tomo_daq.io.tables.array_files import load_npy

    return load_npy(Path(text))


def _summary(calibration: "HomodyneCalibration") -> str:
    import numpy as np

    times, power = calibration.mode.times, np.square(calibration.mode.weights)
    centre = np.average(times, weights=power)
    width = calibration.mode.interval * power.sum() / power.max()
    clearance = "not measured" if calibration.clearance is None else f"{calibration.clearance:.1f} dB"
    return (
        f"Temporal mode  centred {centre * 1e9:.1f} ns after the trigger, {width * 1e9:.1f} ns wide\n"
        f"Vacuum         {calibration.vacuum_noise * 1e3:.4g} mV rms, to "
        f"{1 / math.sqrt(2 * calibration.vacuum_shots):.1%} from {calibration.vacuum_shots} traces\n"
        f"Clearance      {clearance}\n"
        f"Efficiency     {calibration.efficiency:.3f} = {calibration.optical_efficiency:.3f} optical x "
        f"{calibration.electronic_efficiency:.3f} electronic"
    )

"""What turns voltages into quadratures, how it is measured, and its file."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tomo_daq.errors import InputError
from tomo_daq.io.atomic import replacing
from tomo_daq.measurements.homodyne.calibration.continuous import (
    MAX_SAMPLES_PER_SHOT,
    SamplesPerShot,
    choose_samples_per_shot,
    cut,
    shot_mode,
)
from tomo_daq.measurements.homodyne.calibration.mode import TemporalMode, given_mode
from tomo_daq.measurements.homodyne.calibration.mode_search import find_mode
from tomo_daq.measurements.homodyne.calibration.noise import (
    RecordConditions,
    measure_noise,
    measure_vacuum,
)
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.description import ModelPhaseMode, StandardError
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.models.frozen import ADDED_LATER, Frozen

PAIR_FORMAT = "tomo-daq two-detector calibration"
MAX_FILE_BYTES = 64 << 20
"""Room for a temporal mode of the greatest length. A larger file is no calibration."""
MIN_CLEARANCE_DB = 1
"""With less, electronic noise is 80% of the vacuum record: most likely the local oscillator was off."""
SPAN_TOLERANCE = 0.01
"""Vertical ranges that differ by less than this share are the same setting of the digitizer."""
_DELAY_TOLERANCE = 0.02
"""In samples. The weights are placed no more finely than this."""

Positive = Annotated[float, Field(gt=0)]


class HomodyneCalibration(Frozen):
    """What turns a detector's voltage traces into quadratures, on any digitizer.

    Make one with `calibrate`, or read one with `load`. With it,

        quadrature = (sum of mode weights x volts - offset) / (sqrt(2) vacuum_noise).

    The vacuum noise includes the electronic noise, which then acts exactly as a loss. No loss is ever taken
    out of the quadratures: all of it is in `efficiency`, which only the measurement model uses.
    """

    format: Literal["tomo-daq homodyne calibration"] = "tomo-daq homodyne calibration"
    version: Literal[2] = 2
    """Version 1 lacks the fields from `processing` on. `load` reads both."""
    mode: TemporalMode
    """The weights that turn a trace into one voltage."""
    offset: float
    """The mean voltage in the mode, with the signal blocked."""
    vacuum_noise: Positive
    """The standard deviation of that voltage, in volts."""
    vacuum_shots: Annotated[int, Field(ge=1)]
    """The number of traces from which these two were measured."""
    dark_noise: Positive | None = None
    """The same with the local oscillator blocked too. None leaves electronic noise uncorrected."""
    optical_efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The loss to correct for apart from electronic noise: photodiodes, visibility squared, propagation."""
    phase_offset: float = 0.0
    """In radians."""
    phase_sign: Literal[1, -1] = 1
    """theta = phase_sign x (the set phase, or the phase along the monitor's ramp) + phase_offset."""
    channel: str = ""
    """The digitizer's channel that carries the detector's signal."""
    span: Positive | None
    """The digitizer's range in volts, on which its own noise depends. None if it is unknown."""
    reference_stamps: Annotated[tuple[str, ...], Field(repr=False)] = ()
    """The time stamps of the vacuum and dark records, to recognise them among signal files."""
    processing: Annotated[str, Field(max_length=1000)] = ""
    """What the digitizer did to the records' samples, such as "a digital filter". Empty for nothing."""
    input_settings: Annotated[str, Field(max_length=1000)] | None = None
    """The input's coupling and bandwidth limit, on which the vacuum noise depends. None if not recorded."""
    samples_per_shot: Annotated[int, Field(ge=1, le=MAX_SAMPLES_PER_SHOT)] | None = None
    """The length of the shots into which unbroken records are cut. None if each trace is one shot."""
    sideband: Positive | None = None
    """The frequency in Hz on which the mode of such a shot is centred. None for zero frequency."""
    dark_shots: Annotated[int, Field(ge=1)] | None = None
    """The number of traces in the dark record. None leaves the error of the electronic noise unknown."""
    optical_efficiency_error: StandardError = 0.0
    """The absolute standard error of `optical_efficiency`."""
    delay: Annotated[float, ADDED_LATER] = 0.0
    """Seconds by which one of two detectors is late. `mode` already includes it, apart from the whole
    samples by which an unbroken record is shifted before it is cut."""

    @model_validator(mode="after")
    def _shot_noise_is_seen(self) -> Self:
        if self.clearance is not None and self.clearance < MIN_CLEARANCE_DB:
            raise ValueError(
                f"the vacuum noise is only {self.clearance:.1f} dB above the dark noise: is the local "
                "oscillator on for the vacuum record, and blocked for the dark one?"
            )
        return self

    @property
    def clearance(self) -> float | None:
        """How far the vacuum noise is above the dark noise, in dB. None without a dark record."""
        if self.dark_noise is None:
            return None
        return 20 * (math.log10(self.vacuum_noise) - math.log10(self.dark_noise))

    @property
    def electronic_efficiency(self) -> float:
        """The efficiency that is equivalent to the electronic noise: 1 - dark variance / vacuum variance."""
        return 1 - ((self.dark_noise or 0) / self.vacuum_noise) ** 2

    @property
    def efficiency(self) -> float:
        """The whole detection efficiency: the optical one times the electronic one."""
        return self.optical_efficiency * self.electronic_efficiency

    def require_cut(self, samples_per_shot: SamplesPerShot, sideband: float | None) -> None:
        """Check that records are to be cut as the calibration's were, since the noise depends on that.

        Args:
            samples_per_shot: A number; "auto", which accepts any number; or None for triggered traces.
            sideband: In Hz, or None.

        Raises:
            InputError: If either differs from the calibration's.
        """
        if samples_per_shot == "auto" and self.samples_per_shot is not None:
            samples_per_shot = self.samples_per_shot
        if (samples_per_shot, sideband) != (self.samples_per_shot, self.sideband):
            raise InputError(
                f"the calibration is for {_describe_cut(self.samples_per_shot, self.sideband)}, and would "
                f"give the wrong scale to {_describe_cut(samples_per_shot, sideband)}: restore the setting, "
                "or calibrate again"
            )

    def with_delay(self, delay: float) -> Self:
        """This calibration at another delay in seconds, which may only shift an unbroken record.

        Raises:
            InputError: If the temporal mode would have to move, since its noise may then differ.
        """
        change = (delay - self.delay) / self.mode.interval
        if self.samples_per_shot is not None:
            change = (_sub_sample(delay, self.mode) - _sub_sample(self.delay, self.mode)) / self.mode.interval
        if abs(change) > _DELAY_TOLERANCE:
            raise InputError(
                f"the calibration is for a `delay` of {self.delay:.6g} s, not {delay:.6g} s: restore the "
                "setting, or calibrate again"
            )
        return self if delay == self.delay else self.replace(delay=delay)

    def model(
        self,
        cutoff: int,
        optical_efficiency: float | None = None,
        exact: bool = False,
        phase_mode: ModelPhaseMode = "known",
    ) -> Homodyne:
        """Make the measurement model for the quadratures that this calibration gives.

        Args:
            cutoff: The highest photon number.
            optical_efficiency: Above 0 and at most 1. If given, it takes the place of the stored one.
            exact: Keep every sample instead of a histogram.
            phase_mode: Where the shots' phases come from, as for `Homodyne`.

        Returns:
            A `Homodyne` that corrects for both the optical loss and the electronic noise, and whose
            intervals include the errors of this calibration.

        Raises:
            InputError: If an argument is out of range.
        """
        used = self if optical_efficiency is None else self.replace(optical_efficiency=optical_efficiency)
        model = Homodyne(
            cutoff=cutoff,
            efficiency=used.efficiency,
            efficiency_error=used.optical_efficiency_error * used.electronic_efficiency,
            exact=exact,
            phase_mode=phase_mode,
        )
        return model.with_calibrations([(1, used.model_dump(exclude={"mode"}))])

    def with_vacuum(self, vacuum: Iterable[Traces]) -> Self:
        """Measure the offset and the vacuum noise again, keeping the mode and the dark noise.

        The new record replaces the old one, since the noise may have drifted. So its own length alone sets
        the error of the scale.

        Args:
            vacuum: Blocks of traces with the signal blocked, at least 1000 shots in all. Unbroken records
                are cut as the calibration's were.

        Returns:
            A new calibration. This one is unchanged.

        Raises:
            InputError: If the traces are too few, clipped, flat or not Gaussian, or were taken with other
                settings of the digitizer.
        """
        conditions = RecordConditions(self.processing, self.input_settings)
        noise = measure_vacuum(conditions.watch(vacuum), self.mode, self.samples_per_shot)
        return self.replace(
            offset=noise.mean,
            vacuum_noise=noise.deviation,
            vacuum_shots=noise.shots,
            processing=conditions.processing,
        )

    def save(self, path: str | Path) -> None:
        """Write the calibration as a JSON file.

        Args:
            path: The file. An existing one is replaced only once the new one is complete and on disk. A
                symbolic link is followed.

        Raises:
            InputError: If the file cannot be written. An existing one is then unchanged.
        """
        write_calibration_file(path, self)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a calibration that `save` or `tomo-daq calibrate` wrote.

        Args:
            path: The JSON file, of format version 1 or 2.

        Returns:
            The calibration.

        Raises:
            InputError: If the file cannot be read, is no valid calibration, or needs a newer tomo-daq.
        """
        fields = read_calibration_file(path)
        if fields.get("format") == PAIR_FORMAT:
            raise InputError(f"{path}: this is the calibration of two detectors, and that of one is needed")
        if fields.get("format") != cls.model_fields["format"].default:
            raise InputError(f"{path}: not a homodyne calibration; `tomo-daq calibrate` writes one")
        if fields.get("version") not in (1, 2):
            raise InputError(f"{path}: format version {fields.get('version')!r:.20} needs a newer tomo-daq")
        try:
            fields["version"] = 2
            return cls(**fields)
        except (InputError, TypeError) as error:
            raise InputError(f"{path}: {error}") from None


def write_calibration_file(path: str | Path, calibration: Frozen) -> None:
    """Write JSON, replacing an existing file only once the new one is complete."""
    try:
        with replacing(path) as partial:
            partial.write_text(calibration.model_dump_json(indent=1) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def read_calibration_file(path: str | Path) -> dict[str, Any]:
    """The fields in a JSON file, or none if it holds something else."""
    try:
        with Path(path).open("rb") as file:
            fields = json.loads(file.read(MAX_FILE_BYTES))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}


def calibrate(
    vacuum: Iterable[Traces],
    *,
    dark: Iterable[Traces] | None = None,
    signal: Iterable[Traces] | None = None,
    mode: str | ArrayLike = "auto",
    samples_per_shot: SamplesPerShot = None,
    sideband: float | None = None,
    delay: float = 0.0,
) -> HomodyneCalibration:
    """Measure a homodyne detector's temporal mode, offset and noise from recorded traces.

    Args:
        vacuum: Blocks of traces with the signal blocked, at least 1000 traces in all. They are read more
            than once, so give a list and not a generator.
        dark: The same with the local oscillator blocked too. Without them, electronic noise is not corrected.
        signal: Traces with neither beam blocked. They serve only to find the mode or the length of a shot.
        mode: "auto" to find the temporal mode in `signal`; "boxcar:START:WIDTH" or
            "double-exponential:CENTRE:DECAY", in seconds after the trigger; or a weight for each sample.
        samples_per_shot: For continuous-wave light, where each trace is an unbroken record: the length of the
            shots to cut it into, or "auto" for the shortest independent ones. `mode` then describes one shot,
            and "auto" is a smooth window over it.
        sideband: The frequency in Hz on which to centre that window, to avoid low-frequency noise.
        delay: For one of two detectors, the seconds by which its signal is late. A given mode is moved by
            that much, and one that is found in `signal` needs no moving.

    Returns:
        The calibration, with an optical efficiency of 1. Set another with `replace(optical_efficiency=...)`.

    Raises:
        InputError: If a record is too short, clipped or flat, the vacuum is not Gaussian, the records
            differ in the digitizer's settings, or no mode can be found.

    Example:
        `calibrate(vacuum, dark=dark, mode="boxcar:20e-9:15e-9").save("calibration.json")`
    """
    like = next(iter(vacuum), None)
    if like is None:
        raise InputError("a calibration needs vacuum traces")
    conditions = RecordConditions()
    if samples_per_shot == "auto":
        samples_per_shot = choose_samples_per_shot(vacuum, signal, sideband)
    if samples_per_shot is not None:
        if not (isinstance(samples_per_shot, Integral) and 1 <= samples_per_shot <= MAX_SAMPLES_PER_SHOT):
            raise InputError(
                f"`samples_per_shot` must be 'auto' or a whole number from 1 to {MAX_SAMPLES_PER_SHOT}, "
                f"not {samples_per_shot!r:.40}"
            )
        samples_per_shot = int(samples_per_shot)
        weights = shot_mode(mode, cut(like.rows(slice(1)), samples_per_shot), sideband)
        weights = weights.replace(start=weights.start + _sub_sample(delay, weights))
    elif sideband is not None:
        raise InputError("`sideband` is for unbroken records, so it needs `samples_per_shot`")
    elif not (isinstance(mode, str) and mode == "auto"):
        weights = given_mode(
            mode, replace(like, starts=like.starts - delay) if isinstance(mode, str) else like
        )
        weights = weights.replace(start=weights.start + delay)
    elif signal is None:
        raise InputError("finding the temporal mode needs signal traces: give some, or give the mode")
    else:
        weights = find_mode(conditions.watch(signal), conditions.watch(vacuum), like)
    noise = measure_vacuum(conditions.watch(vacuum), weights, samples_per_shot)
    electronic = (
        None if dark is None else measure_noise(conditions.watch(dark), weights, samples_per_shot, "dark")
    )
    if electronic is not None and spans_differ(electronic.span, noise.span):
        raise InputError("the dark and vacuum traces differ in vertical scale, and so in electronic noise")
    return HomodyneCalibration(
        mode=weights,
        offset=noise.mean,
        vacuum_noise=noise.deviation,
        vacuum_shots=noise.shots,
        dark_noise=None if electronic is None else electronic.deviation,
        dark_shots=None if electronic is None else electronic.shots,
        channel=like.channel,
        span=like.span,
        reference_stamps=(*noise.stamps, *(electronic.stamps if electronic else ())),
        processing=conditions.processing,
        input_settings=like.input_settings,
        samples_per_shot=samples_per_shot,
        sideband=sideband,
        delay=delay,
    )


def _sub_sample(delay: float, mode: TemporalMode) -> float:
    """The seconds of a delay that are left once a record has been shifted by whole samples."""
    return delay - mode.interval * round(delay / mode.interval)


def spans_differ(one: float | None, other: float | None) -> bool:
    """Whether two vertical ranges, in volts, are both known and are different settings of the digitizer."""
    return one is not None and other is not None and not math.isclose(one, other, rel_tol=SPAN_TOLERANCE)


def _describe_cut(samples_per_shot: SamplesPerShot, sideband: float | None) -> str:
    shots = "one shot a trace" if samples_per_shot is None else f"`samples_per_shot={samples_per_shot!r}`"
    return shots if sideband is None else f"{shots} with `sideband={sideband:.9g}`"

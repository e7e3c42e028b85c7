"""What turns voltages into quadratures, how it is measured, and its file."""

import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.mode import TemporalMode, given_mode
from tomo_daq.measurements.homodyne.calibration.mode_search import find_mode
from tomo_daq.measurements.homodyne.calibration.projection import project
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.measurements.homodyne.model import Homodyne
from tomo_daq.models.frozen import Frozen

MIN_SHOTS = 1000
MAX_FILE_BYTES = 64 << 20

Positive = Annotated[float, Field(gt=0)]


class HomodyneCalibration(Frozen):
    """quadrature = (sum of mode weights x volts - offset) / (sqrt(2) vacuum_noise), on any digitizer.

    The vacuum noise includes the electronic noise, which then acts exactly as a loss. No loss is ever taken
    out of the quadratures: all of it is in `efficiency`, which only the measurement model uses.
    """

    format: Literal["tomo-daq homodyne calibration"] = "tomo-daq homodyne calibration"
    version: Literal[2] = 2
    """Version 1 lacks `processing` and `input_settings`. `load` reads both."""
    mode: TemporalMode
    offset: float
    """Volts in the mode with the signal blocked: the mean."""
    vacuum_noise: Positive
    """Volts in the mode with the signal blocked: the standard deviation."""
    vacuum_shots: Annotated[int, Field(ge=1)]
    dark_noise: Positive | None = None
    """The same with the local oscillator blocked too. None leaves electronic noise uncorrected."""
    optical_efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    """The loss to correct for apart from electronic noise: photodiodes, visibility squared, propagation."""
    phase_offset: float = 0.0
    phase_sign: Literal[1, -1] = 1
    """theta = phase_sign x (the set phase, or the phase along the monitor's ramp) + phase_offset."""
    channel: str = ""
    span: Positive
    """The digitizer's range in volts. Its own noise depends on that."""
    reference_stamps: Annotated[tuple[str, ...], Field(repr=False)] = ()
    """The time stamps of the vacuum and dark records, to recognise them among signal files."""
    processing: Annotated[str, Field(max_length=1000)] = ""
    """What the digitizer did to the records' samples, such as "a digital filter". Empty for nothing."""
    input_settings: Annotated[str, Field(max_length=1000)] | None = None
    """The input's coupling and bandwidth limit, on which the vacuum noise depends. None if not recorded."""

    @model_validator(mode="after")
    def _shot_noise_is_seen(self) -> Self:
        if self.clearance is not None and self.clearance < 1:
            raise ValueError(
                f"the vacuum noise is only {self.clearance:.1f} dB above the dark noise: is the local "
                "oscillator on for the vacuum record, and blocked for the dark one?"
            )
        return self

    @property
    def clearance(self) -> float | None:
        """Vacuum over dark noise in the mode, in dB."""
        if self.dark_noise is None:
            return None
        return 20 * (math.log10(self.vacuum_noise) - math.log10(self.dark_noise))

    @property
    def electronic_efficiency(self) -> float:
        """1 - V_dark / V_vacuum."""
        return 1 - ((self.dark_noise or 0) / self.vacuum_noise) ** 2

    @property
    def efficiency(self) -> float:
        return self.optical_efficiency * self.electronic_efficiency

    def model(self, cutoff: int, optical_efficiency: float | None = None, exact: bool = False) -> Homodyne:
        """The model for these quadratures. An `optical_efficiency` takes the place of the stored one."""
        used = self if optical_efficiency is None else self.replace(optical_efficiency=optical_efficiency)
        return Homodyne(cutoff=cutoff, efficiency=used.efficiency, exact=exact)

    def with_vacuum(self, vacuum: Iterable[Traces]) -> Self:
        """This calibration with the offset and scale of a new vacuum record."""
        conditions = _Conditions(self.processing, self.input_settings)
        noise = _measure_vacuum(conditions.watch(vacuum), self.mode)
        return self.replace(
            offset=noise.mean,
            vacuum_noise=noise.deviation,
            vacuum_shots=noise.shots,
            processing=conditions.processing,
        )

    def save(self, path: str | Path) -> None:
        """Write JSON. An existing file is replaced only once the new one is complete."""
        partial = Path(f"{path}.partial")
        try:
            partial.write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")
            partial.replace(path)
        except OSError as error:
            if partial.is_file():
                partial.unlink()
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            with Path(path).open("rb") as file:
                fields = json.loads(file.read(MAX_FILE_BYTES))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict) or fields.get("format") != cls.model_fields["format"].default:
            raise InputError(f"{path}: not a homodyne calibration; `tomo-daq calibrate` writes one")
        if fields.get("version") not in (1, 2):
            raise InputError(f"{path}: format version {fields.get('version')!r:.20} needs a newer tomo-daq")
        try:
            fields["version"] = 2
            return cls(**fields)
        except (InputError, TypeError) as error:
            raise InputError(f"{path}: {error}") from None


def calibrate(
    vacuum: Iterable[Traces],
    *,
    dark: Iterable[Traces] | None = None,
    signal: Iterable[Traces] | None = None,
    mode: str | ArrayLike = "auto",
) -> HomodyneCalibration:
    """A calibration from records with the signal blocked, with both beams blocked, and with neither.

    `mode` is as for `given_mode`, or "auto" to find it in `signal`. `vacuum` is iterated more than once.
    """
    like = next(iter(vacuum), None)
    if like is None:
        raise InputError("a calibration needs vacuum traces")
    conditions = _Conditions()
    if not (isinstance(mode, str) and mode == "auto"):
        weights = given_mode(mode, like)
    elif signal is None:
        raise InputError("finding the temporal mode needs signal traces: give some, or give the mode")
    else:
        weights = find_mode(conditions.watch(signal), conditions.watch(vacuum), like)
    noise = _measure_vacuum(conditions.watch(vacuum), weights)
    electronic = None if dark is None else _measure(conditions.watch(dark), weights, "dark")
    if electronic is not None and not math.isclose(electronic.span, noise.span, rel_tol=0.01):
        raise InputError("the dark and vacuum traces differ in vertical scale, and so in electronic noise")
    return HomodyneCalibration(
        mode=weights,
        offset=noise.mean,
        vacuum_noise=noise.deviation,
        vacuum_shots=noise.shots,
        dark_noise=None if electronic is None else electronic.deviation,
        channel=like.channel,
        span=like.span,
        reference_stamps=(*noise.stamps, *(electronic.stamps if electronic else ())),
        processing=conditions.processing,
        input_settings=like.input_settings,
    )


class _Conditions:
    """Notes any processing of a calibration's records, and refuses records with unlike input settings."""

    def __init__(self, processing: str = "", input_settings: str | None = None) -> None:
        self.processing = processing
        self._input_settings = input_settings

    def watch(self, blocks: Iterable[Traces]) -> Iterator[Traces]:
        for block in blocks:
            if block.processing not in self.processing:
                self.processing = " and ".join(filter(None, (self.processing, block.processing)))
            self._input_settings = self._input_settings or block.input_settings
            if block.input_settings not in (None, self._input_settings):
                raise InputError(
                    f"the calibration's records differ in the input's settings ('{self._input_settings}' "
                    f"and '{block.input_settings}'), and so in noise: calibrate again, with the settings of "
                    "the run for every record"
                )
            yield block


class _Noise(NamedTuple):
    shots: int
    mean: float
    deviation: float
    excess_kurtosis: float
    span: float
    stamps: list[str]


def _measure(blocks: Iterable[Traces], mode: TemporalMode, name: str) -> _Noise:
    pieces, stamps, clipped = [], [], 0
    for block in blocks:
        piece, count = project(block, mode)
        pieces.append(piece)
        stamps += [block.stamp] if block.stamp else []
        clipped += count
    shots = sum(map(len, pieces))
    if shots < MIN_SHOTS:
        raise InputError(f"the {name} record needs at least {MIN_SHOTS} traces, not {shots}")
    if clipped > 1e-3 * shots:
        raise InputError(f"{clipped} of {shots} {name} traces are clipped: widen the vertical range")
    values = np.concatenate(pieces)
    mean, deviation = float(values.mean()), float(values.std(ddof=1))
    if deviation < 0.05 * abs(block.gain):
        raise InputError(f"the {name} traces are flat: check the detector's cable and the vertical scale")
    kurtosis = float(np.mean(np.square(np.square((values - mean) / deviation))) - 3)
    return _Noise(shots, mean, deviation, kurtosis, block.span, stamps)


def _measure_vacuum(blocks: Iterable[Traces], mode: TemporalMode) -> _Noise:
    noise = _measure(blocks, mode, "vacuum")
    if abs(noise.excess_kurtosis) > 0.1 + 6 * math.sqrt(24 / noise.shots):
        raise InputError(
            f"the vacuum record is not Gaussian (excess kurtosis {noise.excess_kurtosis:.2f}): "
            "is the signal blocked, and the local oscillator steady?"
        )
    return noise

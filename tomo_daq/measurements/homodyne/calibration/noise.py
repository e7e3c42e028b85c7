"""The noise in a vacuum or dark record, and the checks that such a record must pass."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tomo_daq.errors import InputError
from tomo_daq.measurements.homodyne.calibration.continuous import (
    cut,
)
from tomo_daq.measurements.homodyne.calibration.mode import TemporalMode
from tomo_daq.measurements.homodyne.calibration.projection import project
from tomo_daq.measurements.homodyne.calibration.traces import Traces

MIN_SHOTS = 1000
"""The fewest traces in a vacuum or dark record. They give its variance to 4.5%."""
MAX_CLIPPED_SHARE = 1e-3
"""Clipping shrinks the measured noise, which sets the scale of every later quadrature."""
MIN_NOISE_CODES = 0.05
"""Noise below this share of one digitizer code means that nothing is connected."""
MAX_EXCESS_KURTOSIS, KURTOSIS_SIGMAS = 0.1, 6
"""Vacuum is Gaussian. Allow this much for the digitizer, and this many standard errors, sqrt(24 / shots)."""


class RecordConditions:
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


class Noise(NamedTuple):
    """The volts of a reference record in the temporal mode."""

    shots: int
    mean: float
    deviation: float
    excess_kurtosis: float
    span: float | None
    stamps: list[str]


def measure_noise(
    blocks: Iterable[Traces], mode: TemporalMode, samples_per_shot: int | None, name: str
) -> Noise:
    """The noise of a record that errors call `name`. A short, clipped or flat one is refused."""
    pieces, stamps, clipped = [], [], 0
    for block in blocks:
        piece, count = project(block if samples_per_shot is None else cut(block, samples_per_shot), mode)
        pieces.append(piece)
        stamps += [block.stamp] if block.stamp else []
        clipped += count
    shots = sum(map(len, pieces))
    if shots < MIN_SHOTS:
        unit = "traces" if samples_per_shot is None else f"shots of {samples_per_shot} samples"
        raise InputError(f"the {name} record needs at least {MIN_SHOTS} {unit}, not {shots}")
    if clipped > MAX_CLIPPED_SHARE * shots:
        raise InputError(f"{clipped} of {shots} {name} traces are clipped: widen the vertical range")
    values = np.concatenate(pieces)
    mean, deviation = float(values.mean()), float(values.std(ddof=1))
    if deviation <= MIN_NOISE_CODES * block.resolution:
        raise InputError(f"the {name} traces are flat: check the detector's cable and the vertical scale")
    kurtosis = float(np.mean(np.square(np.square((values - mean) / deviation))) - 3)
    return Noise(shots, mean, deviation, kurtosis, block.span, stamps)


def measure_vacuum(blocks: Iterable[Traces], mode: TemporalMode, samples_per_shot: int | None) -> Noise:
    """The noise of a vacuum record, which must also be Gaussian."""
    noise = measure_noise(blocks, mode, samples_per_shot, "vacuum")
    if abs(noise.excess_kurtosis) > MAX_EXCESS_KURTOSIS + KURTOSIS_SIGMAS * math.sqrt(24 / noise.shots):
        raise InputError(
            f"the vacuum record is not Gaussian (excess kurtosis {noise.excess_kurtosis:.2f}): "
            "is the signal blocked, and the local oscillator steady?"
        )
    return noise

"""Cutting an unbroken record of a continuous-wave detector into independent shots.

An unbroken record is one row of `Traces`. Rows are never joined, since time may have passed between them.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN, TemporalMode, given_mode
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.models.columns import real_column

SamplesPerShot = int | Literal["auto"] | None
"""How a record is cut: into shots of so many samples, as the data suggest, or not at all."""

MAX_SAMPLES_PER_SHOT = 100_000
SEARCHED_SAMPLES = 1 << 22
"""So many samples of a record are used to choose the length of a shot."""
MAX_CORRELATION = 0.02
"""Between nearby shots. It makes an interval at most a few percent too narrow."""
MIN_CYCLES = 2
"""A shot of length T sees a band of +-1.5 / T, which must reach neither zero nor half the sample rate."""

_LAGS = 4
"""A shot is compared with so many of the following ones."""
_MIN_SHOTS = 1000
"""A length is tried only if the record holds so many shots, which give a correlation to about 0.03."""
_GROWTH = 1.2
"""Each length that is tried is so much greater than the last."""
_SCANNED_KURTOSIS = -0.5
"""Noise has an excess kurtosis of 0 or more, and a mean that swings with a scan has down to -1.5."""


def unbroken_record(volts: ArrayLike, sample_rate: float) -> Traces:
    """Return a vector of voltages, sampled at `sample_rate` in Hz, as `Traces` of one row."""
    row = real_column("the record", volts).reshape(1, -1)
    return Traces(row, gain=1.0, zero=0.0, rails=None, interval=1 / sample_rate, starts=np.zeros(1))


def cut(traces: Traces, samples_per_shot: int) -> Traces:
    """Cut each row of `traces` into consecutive shots.

    Args:
        traces: An unbroken record in each row.
        samples_per_shot: The length of a shot.

    Returns:
        A row for each shot, in the order of time. It also holds `MARGIN` samples before and after the shot,
        as every trace must, to which the temporal mode gives no weight. Time 0 is the shot's first sample.

    Raises:
        InputError: If a record is shorter than one shot.
    """
    width = samples_per_shot + 2 * MARGIN
    if traces.samples < width:
        raise InputError(
            f"a record of {traces.samples} samples is too short for `samples_per_shot={samples_per_shot}`, "
            f"which needs {width}: take longer records"
        )
    codes = sliding_window_view(traces.codes, width, axis=1)[:, ::samples_per_shot].reshape(-1, width)
    return replace(traces, codes=codes, starts=np.full(len(codes), -MARGIN * traces.interval), times=None)


def shot_mode(shape: str | ArrayLike, shots: Traces, sideband: float | None = None) -> TemporalMode:
    """Make the temporal mode for the shots that `cut` gives.

    Args:
        shape: "auto" for half a period of a sine, whose soft edges keep neighbouring shots apart. Otherwise
            a weight for each sample of a shot, or a named mode in seconds after the shot's first sample.
        shots: Cut traces.
        sideband: The frequency in Hz on which to centre the "auto" mode, or None for zero frequency.

    Raises:
        InputError: If the mode does not fit into a shot, or the sideband is too low or too high for it.
    """
    samples = shots.samples - 2 * MARGIN
    if isinstance(shape, str) and shape == "auto":
        if sideband is not None and samples < (least := _shortest_shot(sideband, shots.interval)):
            raise InputError(
                f"a shot of {samples} samples cannot tell {sideband:.4g} Hz from zero frequency or from half "
                f"the sample rate: use at least `samples_per_shot={least}`, or another `sideband`"
            )
        return given_mode(np.pad(_weights(samples, sideband, shots.interval), MARGIN), shots)
    if sideband is not None:
        raise InputError("`sideband` sets the temporal mode, so give only one of it and `mode`")
    if isinstance(shape, str):
        return given_mode(shape, shots)
    weights = real_column("mode", shape)
    if weights.shape != (samples,):
        raise InputError(
            f"the mode needs a weight for each of a shot's {samples} samples, not {weights.shape}"
        )
    return given_mode(np.pad(weights, MARGIN), shots)


def choose_samples_per_shot(
    vacuum: Iterable[Traces], signal: Iterable[Traces] | None = None, sideband: float | None = None
) -> int:
    """Find the shortest shot that is uncorrelated with its neighbours.

    The vacuum shows the detector's memory. The light can have a longer one, as when a cavity narrows the
    squeezing, and only the signal shows that. A signal whose correlation comes from a moving mean, or which
    no length makes independent, leaves the choice to the vacuum.

    Args:
        vacuum: Unbroken records with the signal blocked.
        signal: Unbroken records of the light to be measured, if there are any.
        sideband: As for `shot_mode`.

    Returns:
        The number of samples in a shot.

    Raises:
        InputError: If the vacuum record is flat, too short, or correlated at every length.
    """
    noise = _ShotCorrelations(vacuum, sideband, "vacuum")
    lengths = [length for length in noise.lengths() if noise.is_independent(length)]
    if not lengths:
        raise InputError(
            f"no shot of up to {noise.longest} samples is independent of its neighbours in the vacuum "
            "record. If the detector has slow noise or pickup, choose a `sideband` in a "
            "clean part of its band. If it is slow, take longer records or lower the sample rate"
        )
    if signal is not None:
        light = _ShotCorrelations(signal, sideband, "signal")
        for length in lengths:
            if length > light.longest or light.has_moving_mean(length):
                break
            # A long memory hardly shows in a short shot, so longer shots must not be worse.
            longer = [each for each in (length, 4 * length, 16 * length) if each <= light.longest]
            if all(light.is_independent(each, strictly=each == length) for each in longer):
                return length
    return lengths[0]


def _weights(samples: int, sideband: float | None, interval: float) -> Vector:
    from_centre = np.arange(samples) - (samples - 1) / 2
    window = np.cos(np.pi * from_centre / samples)
    # A sine is odd about the centre, so the weights sum to zero and no offset of the detector gets in.
    return window if sideband is None else window * np.sin(2 * np.pi * sideband * interval * from_centre)


def _shortest_shot(sideband: float | None, interval: float) -> int:
    if sideband is None:
        return 1
    cycles_per_sample = sideband * interval
    if not 0 < cycles_per_sample < 0.5:
        raise InputError(
            f"`sideband` must be above 0 and below half the sample rate, {0.5 / interval:.4g} Hz, not "
            f"{sideband:.4g} Hz: a higher frequency cannot be told from its alias"
        )
    return math.ceil(MIN_CYCLES / min(cycles_per_sample, 0.5 - cycles_per_sample) - 1e-4)


class _ShotCorrelations:
    """The start of some unbroken records, and the correlation that shots of any length would have."""

    def __init__(self, blocks: Iterable[Traces], sideband: float | None, name: str) -> None:
        pieces: list[Vector] = []
        room = SEARCHED_SAMPLES
        for block in blocks:
            codes = block.codes[: math.ceil(room / block.samples), :room].astype(np.float64)
            # Each block about its own mean, since a stepped phase gives each another one.
            pieces.append(block.gain * (codes - codes.mean()))
            self._interval, room = block.interval, room - codes.size
            if room <= 0:
                break
        if not any(np.ptp(piece) for piece in pieces):
            raise InputError(f"the {name} record is flat: check the detector's cable and the vertical scale")
        self._pieces, self._sideband, self._samples = pieces, sideband, SEARCHED_SAMPLES - room
        row = max(piece.shape[1] for piece in pieces)
        self.longest = min(self._samples // _MIN_SHOTS, row // (2 * (_LAGS + 1)))
        if self.longest < (least := _shortest_shot(sideband, self._interval)):
            raise InputError(
                f"the {name} record is too short to choose `samples_per_shot`: that needs at least "
                f"{_MIN_SHOTS * least} samples, in unbroken records of at least {2 * (_LAGS + 1) * least}"
            )
        self._covariance = _autocovariance(pieces, (_LAGS + 1) * self.longest)

    def lengths(self) -> Iterator[int]:
        length = _shortest_shot(self._sideband, self._interval)
        while length <= self.longest:
            yield length
            length = math.ceil(_GROWTH * length)

    def is_independent(self, length: int, strictly: bool = True) -> bool:
        """Whether shots of this length are uncorrelated. Unless `strictly`, doubt counts in their favour."""
        error = self._error(length)
        limit = max(MAX_CORRELATION, 2 * error) if strictly else MAX_CORRELATION + 3 * error
        return bool(np.abs(self._correlations(length)).max() <= limit)

    def has_moving_mean(self, length: int) -> bool:
        """Whether the shots swing with a scan, which longer ones would average away with the state."""
        correlations = self._correlations(length)
        oscillates = min(correlations.max(), -correlations.min()) > MAX_CORRELATION + 3 * self._error(length)
        return bool(oscillates or self._excess_kurtosis(length) < _SCANNED_KURTOSIS)

    def _error(self, length: int) -> float:
        """The standard error of a correlation, at most."""
        return math.sqrt(length / self._samples)

    def _correlations(self, length: int) -> Vector:
        """Between a shot and each of the next few."""
        weights = _weights(length, self._sideband, self._interval)
        distances = length * np.arange(_LAGS + 1)[:, None] + np.arange(1 - length, length)
        covariances = self._covariance[np.abs(distances)] @ np.correlate(weights, weights, "full")
        return covariances[1:] / covariances[0]

    def _excess_kurtosis(self, length: int) -> float:
        weights = _weights(length, self._sideband, self._interval)
        whole = [piece[:, : piece.shape[1] // length * length] for piece in self._pieces]
        shots = np.concatenate([piece.reshape(-1, length) @ weights for piece in whole])
        power = np.square(shots)
        return float(np.mean(np.square(power)) / np.mean(power) ** 2 - 3)


def _autocovariance(pieces: list[Vector], lags: int) -> Vector:
    """The mean product of two samples of one row, at each distance from 0 to `lags` - 1."""
    products, pairs = np.zeros(lags), np.zeros(lags)
    for rows in pieces:
        samples = rows.shape[1]
        size, known = scipy.fft.next_fast_len(samples + lags, real=True), min(lags, samples)
        power = np.square(np.abs(scipy.fft.rfft(rows, size))).sum(axis=0)
        products[:known] += scipy.fft.irfft(power, size)[:known]
        pairs[:known] += len(rows) * (samples - np.arange(known))
    return products / pairs

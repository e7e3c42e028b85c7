"""Finding the temporal mode in the data, by principal components against vacuum."""

from collections.abc import Iterable

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.mode import (
    REACH,
    TemporalMode,
    interpolation_kernel,
    normalised_mode,
    usable_times,
)
from tomo_daq.measurements.homodyne.calibration.traces import Traces

MAX_SAMPLES = 2048
"""The longest trace that is searched. The work grows with the cube of its length."""
MAX_MISMATCH = 0.1
"""The largest share of the mode's power that statistical error may misplace, before filtering."""

MIN_NOISE_CODES = 1e-3
"""Vacuum noise below this share of one digitizer code means that the traces are constant."""
BAND_EDGE, PASSBAND_QUANTILE = 1e-3, 0.98
"""The detector's band ends 30 dB below its level, which is a quantile so that no pickup line can set it."""
MIN_CONTRAST = 1e-6
"""Keeps a mode with just the vacuum's power from dividing by zero."""
MIN_POWER_RATIO = 1e-3
"""No light is squeezed by 30 dB. A mode so far below the vacuum means that the signal traces are flat."""
SMOOTHED_FREQUENCIES = 9
"""The filter averages the power of so many neighbouring frequencies, since that of one is too noisy."""
TRACES_PER_SAMPLE = 10
"""A covariance matrix needs many more traces than it has rows."""
TRACES_AT_ONCE = 1024
"""Limits the memory for resampling."""
STATIONARY_MARGIN = 1.5
"""Noise is stationary if it departs from that by at most this many times what chance alone would give."""
CORRELATED_SAMPLES = 10
"""In stationary noise, each stretch of about so many samples is counted as a shot of its own."""


def find_mode(signal: Iterable[Traces], vacuum: Iterable[Traces], like: Traces) -> TemporalMode:
    """The weights u whose power differs most from vacuum's: S u = lambda V u, on the time grid of `like`.

    S and V are the second moments of the signal and vacuum traces about the vacuum's mean. Dividing by V
    undoes the detector's response as far as electronic noise allows. The data cannot give the sign of u, so
    its strongest lobe is made positive: a positive voltage is a positive quadrature.
    """
    times = usable_times(like)
    if like.samples > MAX_SAMPLES:
        raise InputError(
            f"finding the mode takes at most {MAX_SAMPLES} samples a trace, not {like.samples}: "
            "shorten the record, lower the sample rate, or give the mode"
        )
    grid = TemporalMode(start=times[0], interval=like.interval, weights=(1.0,) * len(times))
    vacuum_shots, baseline, noise = _moments(vacuum, grid, "vacuum")
    signal_shots, mean, power = _moments(signal, grid, "signal")
    power += np.outer(mean - baseline, mean - baseline)
    noise, effective_shots = _pool_if_stationary(noise, vacuum_shots)

    # Outside the detector's band there is almost no noise, and whitening would blow up whatever is there.
    levels, directions = np.linalg.eigh(noise)
    if not levels[-1] > (MIN_NOISE_CODES * like.resolution) ** 2:
        raise InputError("the vacuum traces are flat: check the detector's cable and the vertical scale")
    in_band = levels > BAND_EDGE * np.quantile(levels, PASSBAND_QUANTILE)
    whiten = directions[:, in_band] / np.sqrt(levels[in_band])
    ratios, vectors = np.linalg.eigh(whiten.T @ power @ whiten)

    # First-order perturbation theory gives the eigenvector's squared error.
    spread = len(ratios) * (ratios / signal_shots + ratios**2 / effective_shots)
    mismatch = spread / np.maximum((ratios - 1) ** 2, MIN_CONTRAST**2)
    best = int(np.argmin(mismatch))
    if mismatch[best] > MAX_MISMATCH or ratios[best] < MIN_POWER_RATIO:
        raise InputError(
            f"no temporal mode stands out from vacuum in {signal_shots} traces (the best has "
            f"{ratios[best]:.2f} times the vacuum's power): check that the signal arrives within the record, "
            "take more traces, use a brighter state, or give the mode"
        )
    basis = directions[:, in_band]
    weights = whiten @ (basis.T @ _denoise(basis @ vectors[:, best], mismatch[best] / len(ratios)))
    return normalised_mode(times, like.interval, weights if np.sum(weights**3) > 0 else -weights)


def _denoise(shape: Vector, variance: float) -> Vector:
    """A Wiener filter against white errors of known `variance`. A mode fills few frequencies."""
    spectrum = scipy.fft.dct(shape, norm="ortho")
    power = scipy.ndimage.uniform_filter1d(spectrum**2, SMOOTHED_FREQUENCIES)
    return scipy.fft.idct(spectrum * (1 - 2 * variance / np.maximum(power, 2 * variance)), norm="ortho")


def _moments(blocks: Iterable[Traces], grid: TemporalMode, name: str) -> tuple[int, Vector, Vector]:
    """The number of traces, and their mean and covariance after resampling onto `grid`."""
    size = len(grid.weights)
    count, total, products = 0, np.zeros(size), np.zeros((size, size))
    for block in blocks:
        for row in range(0, len(block), TRACES_AT_ONCE):
            volts = _resample(block.rows(slice(row, row + TRACES_AT_ONCE)), grid)
            count += len(volts)
            total += volts.sum(axis=0)
            products += volts.T @ volts
    if count < TRACES_PER_SAMPLE * size:
        raise InputError(
            f"finding the mode takes at least {TRACES_PER_SAMPLE * size} {name} traces, not {count}"
        )
    mean = total / count
    return count, mean, products / count - np.outer(mean, mean)


def _resample(traces: Traces, grid: TemporalMode) -> Vector:
    shifts, _, _ = grid.shifts(traces)
    taps = shifts.astype(int)[:, None] + np.arange(1 - REACH, REACH + 1)
    windows = sliding_window_view(traces.volts(), len(grid.weights), axis=1)
    rows = np.arange(len(traces))
    kernel = interpolation_kernel(taps - shifts[:, None])
    resampled = np.zeros((len(traces), len(grid.weights)))
    for tap, weight in zip(taps.T, kernel.T, strict=True):
        resampled += weight[:, None] * windows[rows, tap]
    return resampled


def _pool_if_stationary(noise: Vector, shots: int) -> tuple[Vector, float]:
    """The covariance averaged along its diagonals if the data allow it, and how many shots that is worth.

    A continuous local oscillator gives stationary noise; a pulsed one does not.
    """
    pooled = scipy.linalg.toeplitz([np.diagonal(noise, lag).mean() for lag in range(len(noise))])
    by_chance = (np.trace(noise) ** 2 + np.sum(noise**2)) / shots
    if np.sum((noise - pooled) ** 2) < STATIONARY_MARGIN * by_chance:
        return pooled, shots * max(1, len(noise) / CORRELATED_SAMPLES)
    return noise, shots

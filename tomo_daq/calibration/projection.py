"""Raw codes to the voltage in a temporal mode. Every sample of a run passes through here."""

import numpy as np
from numpy.typing import NDArray

from tomo_daq.calibration.mode import REACH, TemporalMode, interpolation_kernel
from tomo_daq.calibration.traces import Traces
from tomo_daq.estimation.likelihood import Vector

_CACHED_SAMPLES = 1 << 16
"""Codes are converted this many at a time, so that the floats never leave the processor's cache."""
_NODES = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))


def project(traces: Traces, mode: TemporalMode) -> tuple[Vector, int]:
    """The sum of weights x volts for each trace, and how many traces are clipped within the mode.

    The weights are moved onto each trace's own sample times. They are cubic in that sub-sample shift, so one
    matrix product gives four coefficients for each trace, and no trace has to be resampled.
    """
    shifts = mode.shifts(traces)
    low, high = shifts.min(), shifts.max()
    if high - low > 1.25:
        early = shifts < (low + high) / 2
        values = np.empty(len(traces))
        values[early], clipped_early = project(traces.rows(early), mode)
        values[~early], clipped_late = project(traces.rows(~early), mode)
        return values, clipped_early + clipped_late

    weights = np.array(mode.weights)
    centre, radius = (low + high) / 2, (high - low) / 2
    taps = np.arange(int(low) - REACH + 1, int(high) + REACH + 1)
    if radius < 1e-6:
        kernels = interpolation_kernel(taps - np.array([[centre]]))
    else:
        kernels = _TO_POWERS @ interpolation_kernel(taps - (centre + radius * _NODES[:, None]))
    basis = np.stack([np.convolve(weights, kernel) for kernel in kernels], axis=1)
    coefficients, clipped = _multiply(traces, taps[0], basis)

    values = coefficients[:, 0].astype(np.float64)
    if len(kernels) > 1:
        position = (shifts - centre) / radius
        for coefficient in coefficients.T[1:]:
            values *= position
            values += coefficient
    values *= traces.gain
    values += traces.zero * weights.sum()
    return values, clipped


def _multiply(traces: Traces, first: int, basis: Vector) -> tuple[NDArray[np.float32], int]:
    """The codes from sample `first` on times `basis`, and the number of rows that touch a rail there."""
    codes = traces.codes[:, first : first + len(basis)]
    matrix = basis.astype(np.float32)
    low, high = traces.rails
    rows = max(1, _CACHED_SAMPLES // len(basis))
    scratch = np.empty((min(rows, len(codes)), len(basis)), np.float32)
    products = np.empty((len(codes), basis.shape[1]), np.float32)
    clipped = 0
    for row in range(0, len(codes), rows):
        piece = codes[row : row + rows]
        floats = scratch[: len(piece)]
        np.copyto(floats, piece)
        np.matmul(floats, matrix, out=products[row : row + rows])
        if floats.min() <= low or floats.max() >= high:
            clipped += int(np.count_nonzero(((floats <= low) | (floats >= high)).any(axis=1)))
    return products, clipped

"""Raw codes to the voltage in a temporal mode. Every sample of a run passes through here."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.mode import REACH, TemporalMode, interpolation_kernel
from tomo_daq.measurements.homodyne.calibration.traces import Traces

_CACHED_SAMPLES = 1 << 17
"""Codes are converted this many at a time, so that the floats never leave the processor's cache."""
_NEGLIGIBLE = 3e-4
"""The share of the mode's power that the polynomial in the shift may miss."""
_STEPS_PER_SAMPLE = 64
"""The range of the shifts is rounded to 1/64 of a sample, which is too little to matter to the polynomial."""
_MAX_RADIUS = 0.625
"""Half the widest range of shifts, in samples, that one cubic covers: a trigger's usual half sample, with
some room. Traces that spread further are split into two groups."""
_NODES = chebyshev.chebpts1(4)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 3))
_TO_POWERS = np.array([[1.0, 0, -1, 0], [0, 1, 0, -3], [0, 0, 2, 0], [0, 0, 0, 4]])


def project(traces: Traces, mode: TemporalMode) -> tuple[Vector, int]:
    """The sum of weights x volts for each trace, and how many traces are clipped within the mode.

    The weights are moved onto each trace's own sample times. They are a short polynomial in that sub-sample
    shift, so a matrix product gives each trace's coefficients, and no trace has to be resampled.
    """
    shifts, low, high = mode.shifts(traces)
    # Rounded, the range is the same from block to block, and its polynomial is computed once.
    low, high = (round(_STEPS_PER_SAMPLE * shift) / _STEPS_PER_SAMPLE for shift in (low, high))
    centre, radius = (low + high) / 2, (high - low) / 2
    if radius > _MAX_RADIUS:
        early = shifts < centre
        values = np.empty(len(traces))
        values[early], clipped_early = project(traces.rows(early), mode)
        values[~early], clipped_late = project(traces.rows(~early), mode)
        return values, clipped_early + clipped_late

    first, basis = _polynomial(mode, centre, radius)
    coefficients, clipped = _multiply(traces, first, traces.gain * basis)
    total = coefficients[-1]
    if len(basis) > 1:
        position = np.subtract(shifts, centre, out=shifts).astype(np.float32)
        position *= 1 / radius
        for coefficient in coefficients[-2::-1]:
            total *= position
            total += coefficient
    return np.add(total, traces.zero * basis[0].sum(), dtype=np.float64), clipped


@lru_cache(maxsize=16)
def _polynomial(mode: TemporalMode, centre: float, radius: float) -> tuple[int, Vector]:
    """The weights at the shift centre + radius x position: their first sample, and a row for each power."""
    weights = np.array(mode.weights)
    taps = np.arange(int(centre - radius) - REACH + 1, int(centre + radius) + REACH + 1)
    kernels = interpolation_kernel(taps - (centre + radius * _NODES[:, None]))
    series = np.array([np.convolve(weights, kernel) for kernel in _TO_CHEBYSHEV @ kernels])
    power = np.einsum("ij,ij->i", series, series) / 2
    terms = next(k for k in range(1, 5) if power[k:].sum() <= _NEGLIGIBLE * (weights @ weights))
    return int(taps[0]), _TO_POWERS[:terms, :terms] @ series[:terms]


def _multiply(traces: Traces, first: int, basis: Vector) -> tuple[NDArray[np.float32], int]:
    """`basis` times the codes from sample `first` on, and the number of traces that touch a rail there."""
    window = slice(first, first + basis.shape[1])
    # Whole rows are one stretch of memory, which converts faster than a large part of each.
    taken = slice(None) if basis.shape[1] > traces.samples / 2 else window
    matrix = np.zeros((len(basis), traces.samples), np.float32)
    matrix[:, window] = basis
    matrix, codes = matrix[:, taken], traces.codes[:, taken]
    rows = max(1, _CACHED_SAMPLES // codes.shape[1])
    scratch = np.empty((min(rows, len(codes)), codes.shape[1]), np.float32)
    products = np.empty((len(basis), len(codes)), np.float32)
    low, high = traces.rails or (-np.inf, np.inf)
    clipped = 0
    for row in range(0, len(codes), rows):
        piece = codes[row : row + rows]
        floats = scratch[: len(piece)]
        np.copyto(floats, piece)
        # BLAS is slower at one product with so few columns than at one for each.
        for vector, product in zip(matrix, products, strict=True):
            np.dot(floats, vector, out=product[row : row + rows])
        checked = piece if piece.flags.c_contiguous else floats
        if checked.min() <= low or checked.max() >= high:
            inside = traces.codes[row : row + rows, window]
            clipped += int(np.count_nonzero(((inside <= low) | (inside >= high)).any(axis=1)))
    return products, clipped

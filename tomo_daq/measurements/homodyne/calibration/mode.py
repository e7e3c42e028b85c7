"""The temporal mode: the weights that turn a trace into one number."""

import math
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tomo_daq.errors import InputError
from tomo_daq.estimation.likelihood import Vector
from tomo_daq.measurements.homodyne.calibration.traces import Traces
from tomo_daq.models.columns import real_column
from tomo_daq.models.frozen import Frozen

REACH = 4
"""Samples on either side that enter a shift by a fraction of a sample."""
MARGIN = REACH + 2
"""Samples at each end of a record that a mode leaves free, for that reach and for the trigger's jitter."""
MAX_WEIGHTS = 1_000_000
FORMS = "'auto', 'boxcar:START:WIDTH' or 'double-exponential:CENTRE:DECAY', in seconds after the trigger"

INTERVAL_TOLERANCE = 1e-6
"""Sample intervals that differ by less than this share are equal: files hold them in single precision."""
NEGLIGIBLE_WEIGHT = 1e-3
"""A weight below this share of the largest carries a millionth of its power."""
MIN_POWER_INSIDE = 0.99
"""The share of a mode's power that the traces must cover. What they miss acts as a loss."""


class TemporalMode(Frozen):
    """Weights at the times `start + i * interval`, in seconds after the trigger."""

    start: float
    interval: Annotated[float, Field(gt=0)]
    weights: Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_WEIGHTS, repr=False)]

    @model_validator(mode="after")
    def _not_zero(self) -> Self:
        if not any(self.weights):
            raise ValueError("the weights of the temporal mode are all zero")
        return self

    @property
    def times(self) -> Vector:
        """The time of each weight, in seconds after the trigger."""
        return self.start + self.interval * np.arange(len(self.weights))

    def shifts(self, traces: Traces) -> tuple[Vector, float, float]:
        """Find where the mode lies in each trace.

        Returns:
            For each trace, the fractional index of the sample on which the first weight falls; then the least
            and the greatest of these.

        Raises:
            InputError: If the traces have another sample rate, or do not cover the mode.
        """
        if not math.isclose(traces.interval, self.interval, rel_tol=INTERVAL_TOLERANCE):
            raise InputError(
                f"the traces are sampled every {traces.interval:.4g} s but the calibration every "
                f"{self.interval:.4g} s: restore the sample rate, or calibrate again. On an oscilloscope, "
                "showing a second channel can halve the rate"
            )
        shifts = self.start - traces.starts
        shifts *= 1 / self.interval
        low, high = float(shifts.min()), float(shifts.max())
        if not (low >= REACH - 1 and high + len(self.weights) + REACH < traces.samples):
            first = traces.starts[0]
            raise InputError(
                f"the traces run from {first:.4g} s to {first + traces.samples * traces.interval:.4g} s and "
                f"do not cover the temporal mode ({self.start:.4g} s to {self.times[-1]:.4g} s, and {REACH} "
                "samples on either side): restore the timebase and delay, or calibrate again"
            )
        return shifts, low, high


def interpolation_kernel(distance: Vector) -> Vector:
    """Lanczos weights of samples at `distance` (last axis) from a point. They sum to one."""
    kernel = np.sinc(distance) * np.sinc(distance / REACH) * (np.abs(distance) < REACH)
    return kernel / kernel.sum(axis=-1, keepdims=True)


def usable_times(traces: Traces) -> Vector:
    """The times at which a mode for these traces may have weight."""
    if traces.samples <= 2 * MARGIN:
        raise InputError(f"a trace needs more than {2 * MARGIN} samples, but these have {traces.samples}")
    return float(traces.starts.mean()) + traces.interval * np.arange(MARGIN, traces.samples - MARGIN)


def normalised_mode(times: Vector, interval: float, weights: Vector) -> TemporalMode:
    """A mode of unit norm, without the negligible weights at its ends."""
    kept = np.flatnonzero(np.abs(weights) >= NEGLIGIBLE_WEIGHT * np.abs(weights).max())
    weights = weights[kept[0] : kept[-1] + 1]
    return TemporalMode(
        start=times[kept[0]], interval=interval, weights=(weights / np.linalg.norm(weights)).tolist()
    )


def given_mode(shape: str | ArrayLike, traces: Traces) -> TemporalMode:
    """A mode on the time grid of `traces`, from a weight for each sample of a trace or from a name.

    `boxcar:START:WIDTH` is flat; `double-exponential:CENTRE:DECAY` is exp(-|t - CENTRE| / DECAY).
    """
    times = usable_times(traces)
    if isinstance(shape, str):
        weights, power = _named(shape, times, traces.interval)
    else:
        whole = real_column("mode", shape)
        if whole.shape != (traces.samples,):
            raise InputError(
                f"the mode needs a weight for each of {traces.samples} samples, not {whole.shape}"
            )
        weights, power = whole[MARGIN:-MARGIN], float(whole @ whole)
    if not weights @ weights > MIN_POWER_INSIDE * power:
        raise InputError(
            f"less than {MIN_POWER_INSIDE:.0%} of the temporal mode lies in the usable part of the traces, "
            f"{times[0]:.4g} s to {times[-1]:.4g} s after the trigger: check the mode, or lengthen or move "
            "the record"
        )
    return normalised_mode(times, traces.interval, weights)


def _named(text: str, times: Vector, interval: float) -> tuple[Vector, float]:
    """The weights, and a lower bound on the sum of their squares in an endless record."""
    name, *numbers = text.split(":")
    try:
        position, length = map(float, numbers)
    except ValueError:
        position = length = math.nan
    if name not in ("boxcar", "double-exponential") or not math.isfinite(position + length) or length <= 0:
        raise InputError(f"the mode must be {FORMS}, not {text!r:.80}")
    if length < interval:
        raise InputError(f"the mode's {length:.4g} s is shorter than one sample, {interval:.4g} s")
    if name == "boxcar":
        inside = np.minimum(times - position, position + length - times) / interval
        return np.clip(inside + 0.5, 0, 1), length / interval - 0.5
    return np.exp(-np.abs(times - position) / length), 1 / math.sinh(interval / length)

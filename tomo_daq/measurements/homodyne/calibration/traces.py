"""Voltage traces as a digitizer delivers them, whatever its make."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector

_FLOAT_RESOLUTION = 1e-4
"""Floats do not show their converter's step, so it is taken to be this share of the largest voltage."""


@dataclass(frozen=True, eq=False)
class Traces:
    """One channel's records, a row for each trigger, as raw codes: volts = gain x code + zero."""

    codes: NDArray[np.integer[Any] | np.floating[Any]]
    """The digitizer's integers, at [trace, sample]. Or volts, with a gain of 1 and a zero of 0."""
    gain: float
    """Volts per code."""
    zero: float
    """The voltage of code 0."""
    rails: tuple[float, float] | None
    """A code at or beyond either of these is clipped. None if the range is unknown."""
    interval: float
    """Seconds between samples."""
    starts: Vector
    """Seconds from each trigger to its first sample."""
    times: Vector | None = None
    """Seconds from the first trigger to each trigger, if the device records them."""
    channel: str = ""
    stamp: str = ""
    """When the acquisition was made, if the device says so. Channels taken together share it."""
    processing: str = ""
    """What the device did to the samples after taking them, such as "a digital filter". Empty for nothing."""
    input_settings: str | None = None
    """The input's coupling and bandwidth limit in words, if the device reports them."""
    signal_blocked: bool = False
    """Whether the signal's shutter is known to have been closed, so that these traces are of vacuum."""

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def samples(self) -> int:
        """The number of samples in each trace."""
        return self.codes.shape[1]

    @property
    def span(self) -> float | None:
        """Volts from rail to rail, or None if the range is unknown."""
        return None if self.rails is None else abs(self.gain) * (self.rails[1] - self.rails[0])

    @property
    def resolution(self) -> float:
        """The converter's step in volts. Noise far below it means that the traces are flat."""
        if self.codes.dtype.kind == "f":
            return _FLOAT_RESOLUTION * abs(self.gain) * float(np.abs(self.codes).max(initial=0))
        return abs(self.gain)

    def volts(self) -> Vector:
        """The voltages, at [trace, sample]."""
        return self.gain * self.codes.astype(np.float64) + self.zero

    def rows(self, which: slice | NDArray[Any]) -> Self:
        """The traces that a slice, an array of indices or a mask selects."""
        times = None if self.times is None else self.times[which]
        return replace(self, codes=self.codes[which], starts=self.starts[which], times=times)

    def copy(self) -> Self:
        """The same traces in memory of their own, for a device that reuses its buffers."""
        return replace(self, codes=self.codes.copy())

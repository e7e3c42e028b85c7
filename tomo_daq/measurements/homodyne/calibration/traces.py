"""Voltage traces as a digitizer delivers them, whatever its make."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tomo_daq.estimation.likelihood import Vector


@dataclass(frozen=True, eq=False)
class Traces:
    """One channel's records, a row for each trigger, as raw codes: volts = gain x code + zero."""

    codes: NDArray[np.integer[Any]]
    """The digitizer's integers, at [trace, sample]."""
    gain: float
    """Volts per code."""
    zero: float
    """The voltage of code 0."""
    rails: tuple[int, int]
    """A code at or beyond either of these is clipped."""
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
    def span(self) -> float:
        """Volts from rail to rail."""
        return abs(self.gain) * (self.rails[1] - self.rails[0])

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

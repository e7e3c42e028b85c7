"""Checks on what a lab's function of traces returns, before any of it becomes a shot."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tomo_daq.errors import InstrumentError
from tomo_daq.measurements.homodyne.calibration.mode import MARGIN
from tomo_daq_drivers.generic.caller import plain_array

_SHAPES = "(records, samples), (channels, records, samples) with the monitor last, or one unbroken vector"
_SHAPES_OF_PAIR = (
    "(channels, records, samples), or a tuple with an array for each channel: the two detectors, and then up "
    "to two monitors"
)
_CHANNELS = ("one channel", "two channels", "three channels", "four channels")
_LARGEST_VALUE = 1e30
"""Oscilloscopes write 9.9e37 for a sample that is out of range or missing."""
_REMEMBERED_RECORDS = 50_000
"""At least so many of the latest records are recognised if they come again."""
_DISTINCT_VALUES = 10
"""Noise that takes so many values in one record neither repeats by chance nor is flat in the next record."""
_MANY_SAMPLES = 1000
"""So many samples are not all flat, or all repeated, by chance, however coarse the converter is."""


class ReturnedTraces(NamedTuple):
    """What one call returned."""

    volts: NDArray[Any]
    """At [channel, record, sample], in memory of its own."""
    unbroken: bool
    """Whether each channel came as a vector."""

    @property
    def layout(self) -> str:
        """All that must stay the same from call to call, in words. The number of records may change."""
        channels, _, samples = self.volts.shape
        return f"records of {samples} samples on {_CHANNELS[channels - 1]}"


def checked_traces(returned: object, first: bool, detectors: int = 1) -> ReturnedTraces:
    """Copy what the function returned into one array, of which there may be no records.

    Args:
        returned: An array or nested lists, or a tuple with one of those for each channel.
        first: Whether no earlier call has shown what the axes mean.
        detectors: How many of the channels are detectors. Each may have a monitor.

    Raises:
        InstrumentError: It is not finite real numbers in one of the accepted shapes.
    """
    volts = _real_array(returned)
    shape = volts.shape
    # A QCoDeS MultiParameter gives a tuple, with an array for each channel.
    shapes, most = _SHAPES if detectors == 1 else _SHAPES_OF_PAIR, 2 * detectors
    has_channels = volts.ndim == 3 or (isinstance(returned, tuple) and volts.ndim == 2 and len(volts) <= most)
    if volts.size == 0:
        return ReturnedTraces(np.empty((1, 0, 0)), False)
    if not 1 <= volts.ndim <= 3 or not detectors <= (len(volts) if has_channels else 1) <= most:
        raise InstrumentError(f"`traces` returned the shape {shape}, but must return {shapes}")
    if first and not has_channels and shape[:-1] == (2,):
        raise InstrumentError(
            f"`traces` returned the shape {shape}, which could be two channels or two records: return the "
            f"tuple (signal, monitor) for two channels, or the shape {(1, *shape)} for two records"
        )
    if shape[-1] <= 2 * MARGIN:
        raise InstrumentError(
            f"`traces` returned the shape {shape}, but a record needs more than {2 * MARGIN} samples. Time "
            f"must be the last axis: {shapes}"
        )
    if not -_LARGEST_VALUE < float(volts.min()) <= float(volts.max()) < _LARGEST_VALUE:
        place = tuple(np.argwhere(~(np.abs(volts.astype(np.float64)) < _LARGEST_VALUE))[0].tolist())
        value = "NaN" if np.isnan(volts[place]) else f"{volts[place]:g}"
        raise InstrumentError(
            f"`traces` returned {value} at the index {list(place)}, where a finite voltage must be: the "
            "input may be out of range, or the record incomplete"
        )
    if detectors == 2 and np.array_equal(volts[0], volts[1]) and np.ptp(volts[0]):
        raise InstrumentError(
            "`traces` returned the same samples for both detectors: one channel was read twice"
        )
    unbroken = volts.ndim - has_channels == 1
    return ReturnedTraces(volts.reshape(len(volts) if has_channels else 1, -1, shape[-1]), unbroken)


def _real_array(returned: object) -> NDArray[Any]:
    masked = "samples: every sample of a record needs a voltage"
    volts = plain_array(returned, "`traces`", masked=masked, rows="records")
    if volts.dtype.kind == "c":
        raise InstrumentError(
            "`traces` returned complex numbers, but must return the detector's real voltage, not demodulated"
        )
    if volts.dtype.kind not in "iuf":
        raise InstrumentError(f"`traces` must return an array of volts, not {returned!r:.80}")
    return volts


class FreshnessCheck:
    """Refuses records that the digitizer did not newly take. Noise never repeats, so their values tell."""

    def __init__(self) -> None:
        self._recent: set[int] = set()
        self._older: set[int] = set()

    def check(self, records: NDArray[Any]) -> None:
        """Remember the detector's records, at [record, sample].

        Raises:
            InstrumentError: Some are flat, or have been seen before.
        """
        count, many = len(records), records.size >= _MANY_SAMPLES
        flat = (records == records[:, :1]).all(axis=1)
        if flat.any() and (many if flat.all() else _is_noisy(records[np.argmin(flat)])):
            raise InstrumentError(
                f"{flat.sum()} of the {count} records from `traces` are flat: the digitizer may not have "
                "filled its buffer, or the detector is disconnected or far out of range"
            )
        if len(self._recent) > _REMEMBERED_RECORDS:
            self._older, self._recent = self._recent, set()
        repeated = []
        for index, record in enumerate(records):
            fingerprint = hash(record.tobytes())
            if fingerprint in self._recent or fingerprint in self._older:
                repeated.append(index)
            self._recent.add(fingerprint)
        if repeated and ((many and len(repeated) == count) or _is_noisy(records[repeated[0]])):
            what = "the same buffer" if len(repeated) == count else f"{len(repeated)} of its {count} records"
            raise InstrumentError(
                f"`traces` returned {what} twice, so the digitizer probably did not trigger: each call must "
                "start a new acquisition and wait until it is complete"
            )


def _is_noisy(record: NDArray[Any]) -> bool:
    return len(np.unique(record)) >= _DISTINCT_VALUES

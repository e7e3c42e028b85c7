"""The oscilloscope itself: its settings and its sequence memory. C1 sees the detector, C2 the monitor."""

import time
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from tomo_daq_simulators.optics import BenchTraces, Floats, Optics, digitize

MEMORY_POINTS = 8_000_000
CODES_PER_DIVISION = 31
NEW_DATA, SEGMENT_TAKEN, ARMED = 1, 16, 8192
_READ_OUT_SECONDS = 0.013
_NOISE_FILTER_SECONDS = 10e-9
"""The standard deviation of the digital filter's Gaussian response."""


@dataclass
class LeCroyFaults:
    """What can be made to go wrong. A fault lasts until it is cleared, unless it says `next`."""

    no_triggers: bool = False
    short_next_sequence: int | None = None
    """The next sequence ends after this many segments."""
    cut_next_waveform: bool = False
    """The connection closes halfway through the next waveform."""
    stall_next_waveform: bool = False
    """Half of the next waveform is sent, and then nothing."""
    refused: set[str] = field(default_factory=set)
    """Short names of commands, such as "VDIV", that are skipped with an execution error."""
    dead_monitor: bool = False
    always_headers: bool = False
    """CHDR OFF has no effect."""
    service_requests: bool = False
    """A service-request block comes before every reply."""
    averaged: dict[str, int] = field(default_factory=dict)
    """Channels that show the mean of several sweeps, such as {"C1": 16}."""
    filtered: set[str] = field(default_factory=set)
    """Channels whose digital noise filter is on."""
    shared_converters: bool = False
    """The set rate needs the converters of both C1 and C2, so it halves while both are shown."""


@dataclass
class Channel:
    """The settings of one input. `scale` is in volts per division, and `offset` in volts."""

    scale: float
    offset: float = 0.0
    coupling: str = "D50"
    shown: bool = True
    sweeps: int = 1
    filtered: bool = False


@dataclass(frozen=True)
class SegmentedRecord:
    """One acquisition in sequence mode: a segment for each trigger, and the settings it was taken with."""

    codes: dict[str, NDArray[np.int8]]
    channels: dict[str, Channel]
    times: Floats
    starts: Floats
    interval: float
    timebase: float
    requested: int
    stamp: datetime

    def first(self, count: int) -> "SegmentedRecord":
        """Return the record with only its first `count` segments."""
        codes = {name: values[:count] for name, values in self.codes.items()}
        return replace(self, codes=codes, times=self.times[:count], starts=self.starts[:count])


class Scope:
    """With `paced`, a sequence takes as long as its triggers would; otherwise it is complete at once."""

    def __init__(self, optics: Optics, rng: np.random.Generator, paced: bool) -> None:
        self.faults = LeCroyFaults()
        self.channels = {
            "C1": Channel(0.05),
            "C2": Channel(0.05),
            "C3": Channel(1.0, shown=False),
            "C4": Channel(1.0, shown=False),
        }
        self.timebase, self.delay, self.sample_rate = 20e-9, -100e-9, 500e6
        self.sequence_on, self.requested_segments = True, 2000
        self.trigger_source = "EX"
        self.trigger_levels: dict[str, float] = {}
        self.trigger_slopes: dict[str, str] = {}
        self.mode = "STOP"
        self.events = 0
        self.memory: SegmentedRecord | None = None
        self._optics, self._rng, self._paced = optics, rng, paced
        self._running: SegmentedRecord | None = None
        self._armed_at = 0.0
        self._switched_on = datetime(2024, 1, 1) + timedelta(seconds=int(rng.integers(10**7)))

    @property
    def actual_rate(self) -> float:
        """Samples a second with the channels that are shown."""
        shared = self.faults.shared_converters and self.channels["C1"].shown and self.channels["C2"].shown
        return self.sample_rate / 2 if shared else self.sample_rate

    @property
    def points(self) -> int:
        """The samples in a segment: two more than the screen holds, as in real files."""
        return min(round(10 * self.timebase * self.actual_rate), MEMORY_POINTS // 2 - 2) + 2

    @property
    def segments(self) -> int:
        """The number of segments, which is silently fewer than requested if the memory is too small."""
        return min(self.requested_segments, MEMORY_POINTS // self.points)

    def arm(self, mode: str, forced: bool = False) -> None:
        """Begin an acquisition in a trigger `mode`. A `forced` one needs no triggers."""
        self.mode, self._armed_at = mode, time.monotonic()
        self.events |= ARMED
        short, self.faults.short_next_sequence = self.faults.short_next_sequence, None
        silent = short == 0 or (self.faults.no_triggers and not forced)
        self._running = None if silent else self.record(short)

    def advance(self) -> None:
        """Catch up with the clock."""
        if self._running is not None:
            taken = self._taken(self._running)
            self.events |= SEGMENT_TAKEN if taken else 0
            if taken == len(self._running.times):
                mode = self.mode
                self.stop()
                self.mode = "STOP" if mode == "SINGLE" else mode

    def stop(self) -> None:
        """End the acquisition. If it had no trigger at all, the previous sequence stays in memory."""
        running, self._running, self.mode = self._running, None, "STOP"
        if running is not None and (taken := self._taken(running)):
            self.memory = running.first(taken)
            self.events |= NEW_DATA

    def record(self, limit: int | None = None) -> SegmentedRecord:
        """Simulate one acquisition, of at most `limit` segments."""
        requested = self.segments if self.sequence_on else 1
        count, interval = min(limit or requested, requested), 1 / self.actual_rate
        # The sample clock runs free, so each trigger falls somewhere within a sample.
        starts = -5 * self.timebase - self.delay - interval * self._rng.random(count)
        self._optics.idle(_READ_OUT_SECONDS)
        channels = {
            name: replace(
                channel, sweeps=self.faults.averaged.get(name, 1), filtered=name in self.faults.filtered
            )
            for name, channel in self.channels.items()
        }
        sweeps = [
            self._optics.shoot(starts, self.points, interval)
            for _ in range(max(channel.sweeps for channel in channels.values()))
        ]
        shots = sweeps[0]
        return SegmentedRecord(
            codes={
                name: _convert(self._volts(name, channel, sweeps, interval), channel, shots.signal.shape)
                for name, channel in channels.items()
                if channel.shown
            },
            channels=channels,
            times=shots.times - shots.times[0],
            starts=starts,
            interval=interval,
            timebase=self.timebase,
            requested=requested,
            stamp=self._switched_on + timedelta(seconds=shots.times[0]),
        )

    def _volts(
        self, name: str, channel: Channel, sweeps: list[BenchTraces], interval: float
    ) -> NDArray[np.float32]:
        """What a channel shows, after its averaging and its filter."""
        if name not in ("C1", "C2"):
            return np.zeros((1, 1), np.float32)
        if name == "C2" and self.faults.dead_monitor:
            return self._rng.normal(0, 0.002, sweeps[0].monitor.shape).astype(np.float32)
        records = [shots.signal if name == "C1" else shots.monitor for shots in sweeps[: channel.sweeps]]
        volts = records[0] if len(records) == 1 else np.mean(records, axis=0)
        if channel.filtered:
            volts = scipy.ndimage.gaussian_filter1d(volts, _NOISE_FILTER_SECONDS / interval)
        return volts

    def _taken(self, sequence: SegmentedRecord) -> int:
        elapsed = time.monotonic() - self._armed_at if self._paced else np.inf
        return int(np.searchsorted(sequence.times, elapsed, side="right"))


def _convert(volts: NDArray[np.float32], channel: Channel, shape: tuple[int, ...]) -> NDArray[np.int8]:
    if channel.coupling == "GND":
        volts = np.zeros_like(volts)
    elif channel.coupling == "A1M":
        volts = volts - volts.mean()
    step = channel.scale / CODES_PER_DIVISION
    codes = digitize(volts, -channel.offset - 128 * step, step, 256) - 128
    return np.broadcast_to(codes.astype(np.int8), shape)

"""The physics of a homodyne bench: from a state to the voltages at a digitizer's two inputs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from tomo_daq_simulators.quadratures import QuadratureSampler
from tomo_daq_simulators.states import with_loss

Floats = NDArray[np.float64]
_WARM_UP = 16
"""Samples before a record in which the detector's filter settles."""


@dataclass
class Knobs:
    """Everything that can be turned, also while shots are being taken. Times are in seconds."""

    trigger_rate: float = 50_000.0
    """Heralds a second, at random times."""
    signal_shutter: bool = True
    lo_shutter: bool = True
    """True if the shutter is open."""

    scanning: bool = True
    phase: float = 0.0
    """Radians that the lock holds while not scanning."""
    phase_noise: float = 0.02
    """Radians rms, new at every shot."""
    phase_drift: float = 0.5
    """Radians per root second: a random walk, which the lock removes and a scan does not."""
    scan_rate: float = 40.0
    """Ramps a second."""
    scan_fringes: float = 3.3
    scan_nonlinearity: float = 0.25
    """The piezo starts a ramp this much slower than its mean speed, and ends it this much faster."""
    fly_back: float = 0.05
    """The share of each ramp's period in which the piezo flies back."""

    mode_centre: float = 100e-9
    mode_decay: float = 15e-9
    """The state occupies exp(-|t - centre| / decay), with t from the trigger; all else is vacuum."""
    bandwidth: float = 120e6
    """The detector's bandwidth in Hz, as a single-pole low-pass filter."""
    shot_noise: float = 1.5e-6
    """The one-sided spectral density of shot noise within that band, in volts per root hertz."""
    clearance: float = 14.0
    """Decibels by which the white electronic noise is below the shot noise."""
    offset: float = 0.004
    """Volts at the detector's output."""

    monitor_level: float = 0.02
    monitor_amplitude: float = 0.12
    """The monitor reads level + amplitude x cos(theta), in volts. The fringe needs both beams."""
    monitor_noise: float = 0.003
    """Volts rms in each sample."""

    lo_power: float = 1.0
    """The local oscillator's power, relative to that at which the noises and the fringe above are given."""


class BenchTraces(NamedTuple):
    """The detector's and the monitor's voltages for some triggers, with their times and true phases."""

    times: Floats
    """Seconds on the bench's clock."""
    phases: Floats
    signal: NDArray[np.float32]
    monitor: NDArray[np.float32]
    """Volts, a row for each trigger."""


class Optics:
    """The bench keeps its own clock, moved by triggers and `idle`, so that a seed fixes every shot."""

    def __init__(self, knobs: Knobs, rng: np.random.Generator) -> None:
        self.knobs = knobs
        self.clock = 0.0
        self._rng = rng
        self._drift = rng.uniform(0, 2 * np.pi)
        self._sampler: QuadratureSampler | None = None

    def prepare(self, rho: NDArray[np.complex128], efficiency: float) -> None:
        """Measure the state `rho` from now on, after the loss that `efficiency` stands for."""
        self._sampler = QuadratureSampler(with_loss(rho, efficiency))

    def idle(self, seconds: float) -> None:
        """Let `seconds` pass without shots, during which the phase drifts."""
        self.clock += seconds
        self._drift += self.knobs.phase_drift * np.sqrt(seconds) * self._rng.standard_normal()

    def mode(self, times: Floats) -> Floats:
        """The true temporal mode at `times` after the trigger, with peak 1."""
        return np.exp(-np.abs(times - self.knobs.mode_centre) / self.knobs.mode_decay)

    def detector_pole(self, interval: float) -> float:
        """The detector's output is (1 - pole) x its input + pole x its output one sample earlier."""
        return float(np.exp(-2 * np.pi * self.knobs.bandwidth * interval))

    def shoot(self, starts: Floats, samples: int, interval: float) -> BenchTraces:
        """The next triggers' records, each sampled from its own `starts` after its trigger."""
        knobs, count = self.knobs, len(starts)
        waits = self._rng.exponential(1 / knobs.trigger_rate, count)
        times = self.clock + np.cumsum(waits)
        drift = self._drift + knobs.phase_drift * np.cumsum(np.sqrt(waits) * self._rng.standard_normal(count))
        self.clock, self._drift = float(times[-1]), float(drift[-1])
        phases = knobs.phase_noise * self._rng.standard_normal(count)
        phases += self._piezo(times) + drift if knobs.scanning else knobs.phase

        sample_noise = knobs.shot_noise / (2 * interval) ** 0.5
        signal = self._noise(count, samples, sample_noise * 10 ** (-knobs.clearance / 20)) + knobs.offset
        monitor = self._noise(count, samples, knobs.monitor_noise) + knobs.monitor_level
        if knobs.lo_shutter:
            field = self._noise(count, _WARM_UP + samples, 0.5**0.5)
            if knobs.signal_shutter:
                self._excite(field, phases, starts - _WARM_UP * interval, interval)
                monitor += (
                    knobs.lo_power**0.5 * knobs.monitor_amplitude * np.cos(phases)[:, None].astype(np.float32)
                )
            pole = self.detector_pole(interval)
            taps = np.array([1 - pole, 1, -pole], np.float32)
            filtered = scipy.signal.lfilter(taps[:1], taps[1:], field)
            signal += (2 * knobs.lo_power) ** 0.5 * sample_noise * filtered[:, _WARM_UP:]
        return BenchTraces(times, phases, signal, monitor)

    def _noise(self, count: int, samples: int, deviation: float) -> NDArray[np.float32]:
        return deviation * self._rng.standard_normal((count, samples), np.float32)

    def _piezo(self, times: Floats) -> Floats:
        knobs = self.knobs
        cycle = times * knobs.scan_rate % 1
        drive = np.minimum(cycle / (1 - knobs.fly_back), (1 - cycle) / max(knobs.fly_back, 1e-12))
        return 2 * np.pi * knobs.scan_fringes * (drive + knobs.scan_nonlinearity * drive * (drive - 1))

    def _excite(self, field: NDArray[np.float32], phases: Floats, starts: Floats, interval: float) -> None:
        """Replace the vacuum in the temporal mode, and in no other, with the state's quadrature."""
        if self._sampler is None:
            return
        knobs = self.knobs
        first, step = (starts - knobs.mode_centre) / knobs.mode_decay, interval / knobs.mode_decay
        # The squares over an endless record are two geometric series; a short record loses the rest.
        nearest = first % step
        power = (np.exp(-2 * nearest) + np.exp(-2 * (step - nearest))) / -np.expm1(-2 * step)
        distance = first.astype(np.float32)[:, None] + step * np.arange(field.shape[1], dtype=np.float32)
        mode = np.exp(-np.abs(distance)) / np.sqrt(power).astype(np.float32)[:, None]
        unseen = np.maximum(1 - np.einsum("ij,ij->i", mode, mode), 0)
        vacuum = np.einsum("ij,ij->i", mode, field) + np.sqrt(unseen / 2) * self._rng.standard_normal(
            len(field)
        )
        field += mode * (self._sampler.sample(phases, self._rng) - vacuum).astype(np.float32)[:, None]


def digitize(volts: NDArray[np.float32], bottom: float, step: float, levels: int) -> NDArray[np.int32]:
    """An ADC whose code 0 is `bottom` volts: rounded, and clipped at both ends."""
    return np.clip(np.rint((volts - bottom) / step), 0, levels - 1).astype(np.int32)

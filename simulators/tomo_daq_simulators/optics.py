"""The physics of a homodyne bench: from a state to the voltages at a digitizer's two inputs."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from tomo_daq_simulators.continuous import GaussianBeam, RunningFilter
from tomo_daq_simulators.quadratures import QuadratureSampler
from tomo_daq_simulators.states import vacuum, with_loss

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
    """Periods of the scan in a second."""
    scan_fringes: float = 3.3
    scan_nonlinearity: float = 0.25
    """The piezo starts a ramp this much slower than its mean speed, and ends it this much faster."""
    fly_back: float = 0.05
    """The share of each ramp's period in which the piezo flies back, in a sawtooth scan."""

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

    scan_shape: Literal["sawtooth", "triangle", "sine"] = "sawtooth"
    """The voltage on the piezo. A triangle or a sine sweeps `scan_fringes` up and down in each period."""
    free_running: bool = False
    """The local oscillator is another laser, neither locked nor scanned, so the phase is a random walk."""
    linewidth: float = 100e3
    """The full width in Hz of the beat between the two lasers, while they run free."""
    monitor_shows: Literal["fringe", "ramp"] = "fringe"
    """With "ramp", the second channel has the piezo's voltage, within the fringe's limits."""

    continuous: bool = False
    """A steady beam in a Gaussian state takes the place of the heralded pulses, and records have no gaps."""
    squeezing_bandwidth: float = 20e6
    """The half width in Hz of the cavity that the continuous beam comes from. Far outside it is vacuum."""
    low_frequency_noise: float = 0.0
    """The laser's excess noise in a continuous record: its spectral density at 0 Hz over the shot noise's."""
    low_frequency_corner: float = 100e3
    """The frequency in Hz above which that density falls as 1 / f^2."""


class BenchTraces(NamedTuple):
    """The detector's and the monitor's voltages for some triggers, with their times and true phases."""

    times: Floats
    """Seconds on the bench's clock."""
    phases: Floats
    """Radians at each trigger or, for a continuous beam, at each sample of each record."""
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
        self._beam: GaussianBeam | None = None
        self._rho, self._efficiency = vacuum(), 1.0
        self._detector, self._laser = RunningFilter(), RunningFilter()

    def prepare(self, rho: NDArray[np.complex128], efficiency: float) -> None:
        """Measure the state `rho` from now on, after the loss that `efficiency` stands for."""
        self._sampler = QuadratureSampler(with_loss(rho, efficiency))
        self._rho, self._efficiency, self._beam = rho, efficiency, None

    def idle(self, seconds: float) -> None:
        """Let `seconds` pass without shots, during which the phase drifts."""
        self.clock += seconds
        self._drift += self._diffusion() * np.sqrt(seconds) * self._rng.standard_normal()

    def mode(self, times: Floats) -> Floats:
        """The true temporal mode at `times` after the trigger, with peak 1."""
        return np.exp(-np.abs(times - self.knobs.mode_centre) / self.knobs.mode_decay)

    def detector_pole(self, interval: float) -> float:
        """The detector's output is (1 - pole) x its input + pole x its output one sample earlier."""
        return float(np.exp(-2 * np.pi * self.knobs.bandwidth * interval))

    def shoot(self, starts: Floats, samples: int, interval: float) -> BenchTraces:
        """The next triggers' records, each sampled from its own `starts` after its trigger."""
        knobs, count = self.knobs, len(starts)
        if knobs.continuous:
            times, phases = self.advance(np.full(count * samples, interval))
            times, phases = times.reshape(count, samples), phases.reshape(count, samples)
        else:
            times, phases = self.advance(self._rng.exponential(1 / knobs.trigger_rate, count))
        return self.record(times, phases, starts, samples, interval)

    def record(
        self,
        times: Floats,
        phases: Floats,
        starts: Floats,
        samples: int,
        interval: float,
        quadratures: Floats | None = None,
    ) -> BenchTraces:
        """The records at the `times` and `phases` that `advance` gave.

        The pulses have the given `quadratures`, or else ones that are drawn from the prepared state.
        """
        knobs, count = self.knobs, len(starts)
        sample_noise = knobs.shot_noise / (2 * interval) ** 0.5
        signal = self._noise(count, samples, sample_noise * 10 ** (-knobs.clearance / 20)) + knobs.offset
        monitor = self._noise(count, samples, knobs.monitor_noise) + knobs.monitor_level
        if knobs.lo_shutter:
            if knobs.continuous:
                detected = self._detect_beam(phases.ravel(), interval).reshape(count, samples)
            else:
                detected = self._detect_pulses(phases, starts, samples, interval, quadratures)
            signal += (2 * knobs.lo_power) ** 0.5 * sample_noise * detected
        if knobs.monitor_shows == "ramp":
            monitor += knobs.monitor_amplitude * (2 * self.ramp(times).reshape(count, -1) - 1)
        elif knobs.lo_shutter and knobs.signal_shutter:
            fringe = np.cos(phases).reshape(count, -1).astype(np.float32)
            monitor += knobs.lo_power**0.5 * knobs.monitor_amplitude * fringe
        return BenchTraces(times.reshape(count, -1)[:, 0], phases, signal, monitor)

    def ramp(self, times: Floats) -> Floats:
        """The voltage on the piezo at `times` on the bench's clock, from 0 to 1. It is 0 without a scan."""
        knobs = self.knobs
        if knobs.free_running or not knobs.scanning:
            return np.zeros_like(times)
        cycle = times * knobs.scan_rate % 1
        if knobs.scan_shape == "sine":
            return (1 - np.cos(2 * np.pi * cycle)) / 2
        falling = 0.5 if knobs.scan_shape == "triangle" else knobs.fly_back
        return np.minimum(cycle / (1 - falling), (1 - cycle) / max(falling, 1e-12))

    def _diffusion(self) -> float:
        """The speed of the phase's random walk, in radians per root second."""
        knobs = self.knobs
        beat = 2 * np.pi * knobs.linewidth if knobs.free_running else 0.0
        return float(np.hypot(knobs.phase_drift, beat**0.5))

    def advance(self, waits: Floats) -> tuple[Floats, Floats]:
        """Move the clock on by each of `waits`, and return the times and the phases that it passes."""
        knobs, count = self.knobs, len(waits)
        times = self.clock + np.cumsum(waits)
        drift = self._drift + self._diffusion() * np.cumsum(np.sqrt(waits) * self._rng.standard_normal(count))
        self.clock, self._drift = float(times[-1]), float(drift[-1])
        phases = knobs.phase_noise * self._rng.standard_normal(count)
        phases += self._piezo(times) + drift if knobs.scanning or knobs.free_running else knobs.phase
        return times, phases

    def _detect_pulses(
        self, phases: Floats, starts: Floats, samples: int, interval: float, quadratures: Floats | None
    ) -> Floats:
        """The field's quadrature around each trigger, after the detector's filter."""
        field = self._noise(len(phases), _WARM_UP + samples, 0.5**0.5)
        if self.knobs.signal_shutter:
            self._excite(field, phases, starts - _WARM_UP * interval, interval, quadratures)
        pole = self.detector_pole(interval)
        taps = np.array([1 - pole, 1, -pole], np.float32)
        return np.asarray(scipy.signal.lfilter(taps[:1], taps[1:], field)[:, _WARM_UP:])

    def _detect_beam(self, phases: Floats, interval: float) -> Floats:
        """The continuous beam's quadrature at each sample, with the laser's noise, after the same filter."""
        knobs, rng = self.knobs, self._rng
        field = rng.normal(0, 0.5**0.5, len(phases))
        if knobs.signal_shutter:
            beam = self._beam = self._beam or GaussianBeam.of(self._rho)
            light = beam.quadratures(phases, interval, knobs.squeezing_bandwidth, rng)
            field = self._efficiency**0.5 * light + (1 - self._efficiency) ** 0.5 * field
        if knobs.low_frequency_noise:
            # Classical noise grows with the square of the power, and shot noise only with the power.
            excess = rng.normal(0, (knobs.low_frequency_noise * knobs.lo_power / 2) ** 0.5, len(phases))
            slow = np.exp(-2 * np.pi * knobs.low_frequency_corner * interval)
            field += self._laser(excess, [1 - slow, 0], [1, -slow])
        pole = self.detector_pole(interval)
        return self._detector(field, [1 - pole, 0], [1, -pole])

    def _noise(self, count: int, samples: int, deviation: float) -> NDArray[np.float32]:
        return deviation * self._rng.standard_normal((count, samples), np.float32)

    def _piezo(self, times: Floats) -> Floats:
        knobs, drive = self.knobs, self.ramp(times)
        return 2 * np.pi * knobs.scan_fringes * (drive + knobs.scan_nonlinearity * drive * (drive - 1))

    def _excite(
        self,
        field: NDArray[np.float32],
        phases: Floats,
        starts: Floats,
        interval: float,
        quadratures: Floats | None,
    ) -> None:
        """Replace the vacuum in the temporal mode, and in no other, with the state's quadrature."""
        knobs = self.knobs
        first, step = (starts - knobs.mode_centre) / knobs.mode_decay, interval / knobs.mode_decay
        # The squares over an endless record are two geometric series; a short record loses the rest.
        nearest = first % step
        power = (np.exp(-2 * nearest) + np.exp(-2 * (step - nearest))) / -np.expm1(-2 * step)
        distance = first.astype(np.float32)[:, None] + step * np.arange(field.shape[1], dtype=np.float32)
        mode = np.exp(-np.abs(distance)) / np.sqrt(power).astype(np.float32)[:, None]
        unseen = np.maximum(1 - np.einsum("ij,ij->i", mode, mode), 0)
        replaced = np.einsum("ij,ij->i", mode, field) + np.sqrt(unseen / 2) * self._rng.standard_normal(
            len(field)
        )
        if quadratures is None:
            quadratures = replaced if self._sampler is None else self._sampler.sample(phases, self._rng)
        field += mode * (quadratures - replaced).astype(np.float32)[:, None]


def digitize(volts: NDArray[np.float32], bottom: float, step: float, levels: int) -> NDArray[np.int32]:
    """An ADC whose code 0 is `bottom` volts: rounded, and clipped at both ends."""
    return np.clip(np.rint((volts - bottom) / step), 0, levels - 1).astype(np.int32)

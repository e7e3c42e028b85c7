"""Unbroken records of squeezed light, made with SciPy's filters and not with the simulator."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tomo_daq.measurements.homodyne.calibration.continuous import unbroken_record

RATE = 100e6
SETTLING = 20_000
"""Samples that are dropped while the filters forget their start."""


@dataclass(frozen=True)
class Beam:
    """A parametric oscillator seen through a detector. Frequencies are in Hz."""

    low_pass: float = 10e6
    order: int = 2
    high_pass: float | None = None
    squeezing_bandwidth: float = 40e6
    pump: float = 0.4
    efficiency: float = 0.5
    offset: float = 0.02

    def detector(self):
        sections = [signal.butter(self.order, self.low_pass, fs=RATE, output="sos")]
        if self.high_pass:
            sections.append(signal.butter(1, self.high_pass, "highpass", fs=RATE, output="sos"))
        return np.vstack(sections)

    def cavity(self, sign):
        """The filter of the squeezed (+1) or the antisqueezed (-1) quadrature."""
        width, pump = 2 * np.pi * self.squeezing_bandwidth, sign * self.pump
        return signal.bilinear([1, width * (1 - pump)], [1, width * (1 + pump)], RATE)

    def volts(self, rng, samples, fringe=None, mean=0.0):
        """Vacuum; or the light, scanned through a fringe in so many samples, displaced by `mean`."""
        total = samples + SETTLING
        field = rng.standard_normal(total)
        if fringe:
            phase = 2 * np.pi * (np.arange(total) - SETTLING) / fringe
            x = signal.lfilter(*self.cavity(1), field) + mean
            p = signal.lfilter(*self.cavity(-1), rng.standard_normal(total))
            light = x * np.cos(phase) + p * np.sin(phase)
            field = self.efficiency**0.5 * light + (1 - self.efficiency) ** 0.5 * rng.standard_normal(total)
        return self.offset + 0.01 * signal.sosfilt(self.detector(), field)[SETTLING:]

    def record(self, rng, samples, fringe=None, mean=0.0):
        return [unbroken_record(self.volts(rng, samples, fringe, mean), RATE)]

    def variances(self, calibration):
        """The exact variances of the squeezed and the antisqueezed quadrature under this calibration."""
        points = 1 << 16
        mode = signal.freqz(calibration.mode.weights, worN=points)[1]
        seen = np.abs(0.01 * mode * signal.sosfreqz(self.detector(), worN=points)[1]) ** 2
        spectra = [np.abs(signal.freqz(*self.cavity(sign), worN=points)[1]) ** 2 for sign in (1, -1)]
        spectra = [self.efficiency * spectrum + 1 - self.efficiency for spectrum in spectra]
        return [np.mean(seen * spectrum) / (2 * calibration.vacuum_noise**2) for spectrum in spectra]


CASES = {
    "10 MHz detector": (Beam(), None),
    "2 MHz detector of first order": (Beam(low_pass=2e6, order=1), None),
    "5 MHz detector of eighth order": (Beam(low_pass=5e6, order=8), None),
    "AC-coupled at 10 kHz": (Beam(high_pass=10e3), None),
    "AC-coupled at 1 MHz, sideband at 5 MHz": (Beam(high_pass=1e6), 5e6),
    "Squeezing of 1 MHz, 30 MHz detector": (Beam(low_pass=30e6, squeezing_bandwidth=1e6), None),
    "Squeezing of 0.3 MHz, 30 MHz detector": (Beam(low_pass=30e6, squeezing_bandwidth=0.3e6), None),
}
"""Each beam, and the sideband at which it is measured."""

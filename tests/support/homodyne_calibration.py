"""A homodyne detector that is calibrated on short records, from the simulated bench to the interval."""

import math
from dataclasses import dataclass

import numpy as np

from tomo_daq import reconstruct
from tomo_daq.models.calibration_error import calibration_use
from tomo_daq_drivers import GenericHomodyne
from tomo_daq_drivers.source import Recording
from tomo_daq_simulators.digitizer import SimulatedDigitizer

EFFICIENCY = 0.8
PHOTON = np.diag([0.3, 0.7])


class NumberedRecording(Recording):
    """Keeps each calibration with the number of shots before it, as a run file does."""

    def record_calibration(self, calibration):
        self.calibrations.append((sum(len(batch["quadrature"]) for batch in self.batches), calibration))


@dataclass(frozen=True)
class CalibratedLight:
    """Light of a known state. Pulses are two samples long, so that a run takes little time."""

    state: object
    figure: str
    truth: float
    cutoff: int
    phase_mode: str = "random"
    clearance: float = 14.0
    """In dB."""
    efficiency_error: float = 0.0
    """The efficiency that the driver is told is drawn anew for each run, with this standard deviation."""
    records: int = 1
    """The number of vacuum records, which share the run's shots equally."""
    reference_shots: int = 1000
    shots: int = 50_000

    def take(self, seed):
        """The calibrated model, and the columns of the shots."""
        layout = {"sample_rate": 500e6, "records": 1000, "samples": 16}
        with SimulatedDigitizer(
            "bench", state=self.state, efficiency=EFFICIENCY, seed=seed, **layout
        ) as bench:
            knobs = bench.optics.knobs
            knobs.mode_centre, knobs.mode_decay, knobs.bandwidth = 15e-9, 0.1e-9, 1e12
            knobs.clearance, knobs.phase_noise = self.clearance, 0.0
            knobs.scanning = self.phase_mode == "random"
            lab = {"signal_shutter": bench.signal_shutter, "lo_shutter": bench.lo_shutter}
            adc = GenericHomodyne(
                "adc", bench.read_traces, sample_rate=500e6, phase_control=bench.phase, **lab
            )
            try:
                return self._acquire(adc, np.random.default_rng([seed, 1]))
            finally:
                adc.close()

    def _acquire(self, adc, rng):
        adc.cutoff(self.cutoff)
        adc.phase_mode(self.phase_mode)
        adc.phases(2 * np.pi * np.arange(25) / 25)
        adc.shots_per_block(1000)
        adc.calibration_shots(self.reference_shots)
        adc.optical_efficiency(rng.normal(EFFICIENCY, self.efficiency_error))
        adc.optical_efficiency_error(self.efficiency_error)
        adc.calibrate(np.isin(np.arange(16), (7, 8)).astype(float))
        model, run = adc.measurement_model(), NumberedRecording()
        for record in range(self.records):
            if record:
                adc.calibrate_vacuum()
            adc.stream(run, self.shots // self.records)
        columns = run.columns()
        uses = calibration_use(run.calibrations, 0, len(columns["quadrature"]))
        return model.with_calibrations(uses), columns

    def coverage(self, runs):
        """The share of runs whose interval held the truth, the mean width, and the width that was needed.

        The width needed is 2 x 1.96 times the estimates' root mean square error.
        """
        results = []
        for seed in range(runs):
            model, shots = self.take(seed)
            estimate = reconstruct(model, target="fock:1", **shots)
            results.append((estimate.metrics[self.figure], *estimate.interval(self.figure)))
        values, low, high = np.transpose(results)
        held = np.mean((low <= self.truth) & (self.truth <= high))
        return float(held), float(np.mean(high - low)), 3.92 * math.sqrt(np.mean((values - self.truth) ** 2))


def photon(**changes):
    """The fidelity to one photon of a state that has 0.7 of it."""
    return CalibratedLight(**{"state": PHOTON, "figure": "fidelity", "truth": 0.7, "cutoff": 4} | changes)


def squeezed(**changes):
    """The squeezing of a pure state with r = 0.4."""
    truth = 10 * math.log10(math.exp(-0.8))
    fields = {"state": "squeezed:0.4", "figure": "squeezing_db", "truth": truth, "cutoff": 10}
    return CalibratedLight(**fields | {"phase_mode": "stepped"} | changes)

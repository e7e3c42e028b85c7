"""Two ions whose readout is calibrated on short references, from the simulated trap to the interval."""

from dataclasses import dataclass

import numpy as np

from tomo_daq import Ions, PoissonReadout, calibrate_readout, parity_scan, reconstruct, refine_readout
from tomo_daq_simulators.ions.sequence import read_sequence
from tomo_daq_simulators.ions.trap import IonTrap, TrapConditions, ion_state


@dataclass(frozen=True)
class CalibratedRun:
    """A Bell state in a parity scan, with a reference of one dark ion and one of a bright ion."""

    kind: str = "poisson"
    detectors: str = "all"
    fidelity: float = 0.97
    jumps: float = 0.0
    """The rate of jumps in a gate, either way."""
    reference_shots: int = 1000
    shots: int = 100_000
    refine: bool = False

    def take(self, seed):
        """The calibrated model, and the columns of the shots."""
        rng = np.random.default_rng(seed)
        light = {
            "bright_mean": 6,
            "dark_mean": 0.3,
            "bright_to_dark": self.jumps,
            "dark_to_bright": self.jumps,
        }
        one_ion = read_sequence({"ions": 1, "settings": [{}]})
        dark, bright = (
            IonTrap(one_ion, TrapConditions(ion_state(state, 1), **light), rng).shoot(0, self.reference_shots)
            for state in "10"
        )
        placeholder = PoissonReadout(bright_mean=1, dark_mean=0)
        model = Ions(ions=2, settings=parity_scan(8), detectors=self.detectors, readout=placeholder)
        conditions = TrapConditions(ion_state("bell", 2), white_noise=(1 - self.fidelity) * 4 / 3, **light)
        trap, each = IonTrap(read_sequence(model), conditions, rng), self.shots // 9
        photons = np.concatenate([trap.shoot(setting, each) for setting in range(9)])
        readout = calibrate_readout(dark=dark, bright=bright, kind=self.kind).readout
        return model.replace(readout=readout), {"setting": np.repeat(range(9), each), "photons": photons}

    def estimate(self, seed):
        model, shots = self.take(seed)
        if self.refine:
            model = refine_readout(model, **shots).model
        return reconstruct(model, target="bell", **shots)

    def coverage(self, runs):
        """The share of runs whose interval held the fidelity, the mean width, and the width that was needed.

        The width needed is 2 x 1.96 times the estimates' root mean square error.
        """
        results = []
        for seed in range(runs):
            estimate = self.estimate(seed)
            results.append((estimate.metrics["fidelity"], *estimate.interval("fidelity")))
        values, low, high = np.transpose(results)
        held = np.mean((low <= self.fidelity) & (self.fidelity <= high))
        return (
            float(held),
            float(np.mean(high - low)),
            3.92 * float(np.mean((values - self.fidelity) ** 2)) ** 0.5,
        )

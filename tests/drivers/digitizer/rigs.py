"""A simulated bench with each digitizer on it."""

import threading
from contextlib import closing, contextmanager

from tomo_daq_drivers import AlazarHomodyne, LeCroyHomodyne
from tomo_daq_drivers.source import Recording
from tomo_daq_simulators.alazar import SimulatedAlazar
from tomo_daq_simulators.lecroy import SimulatedLeCroy

MODE = "double-exponential:100e-9:15e-9"
LAB = {
    "signal_shutter": "bench.signal_shutter",
    "lo_shutter": "bench.lo_shutter",
    "phase_control": "bench.phase",
}


@contextmanager
def rig(kind, state="coherent:1+1.2j", calibrated=True, paced=False, **options):
    """Blocks are of about 2000 shots on both. The calibration is quick and rough."""
    simulator = {"lecroy": SimulatedLeCroy, "alazar": SimulatedAlazar}[kind]
    with simulator("bench", state=state, paced=paced) as bench:
        if kind == "lecroy":
            digitizer = LeCroyHomodyne("digitizer", bench.address, bench.port, **LAB | options)
        else:
            digitizer = AlazarHomodyne("digitizer", api=bench.api, **LAB | options)
            digitizer.records_per_buffer(500)
            digitizer.shots_per_block(2000)
        with closing(digitizer):
            if calibrated:
                digitizer.calibration_shots(2000)
                digitizer.calibrate(MODE)
            yield bench, digitizer


class Script(Recording):
    """A sink that calls `actions[n]`, in the acquiring thread, once it has n batches."""

    def __init__(self, actions=None):
        super().__init__()
        self.actions = actions or {}
        self.flowing = threading.Event()

    def send(self, **columns):
        super().send(**columns)
        self.flowing.set()
        self.actions.get(len(self.batches), lambda: None)()

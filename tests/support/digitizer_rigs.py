"""What the digitizers' tests share."""

import threading

from tomo_daq_drivers.source import Recording

MODE = "double-exponential:100e-9:15e-9"
LAB = {
    "signal_shutter": "bench.signal_shutter",
    "lo_shutter": "bench.lo_shutter",
    "phase_control": "bench.phase",
}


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

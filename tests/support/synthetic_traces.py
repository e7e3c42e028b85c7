"""Traces made from plain volts, without the simulator."""

import numpy as np

from tomo_daq.measurements.homodyne.calibration.traces import Traces

INTERVAL = 1e-9
GAIN = 1e-4


def traces(volts, starts=0.0, **fields):
    codes = np.clip(np.rint(np.asarray(volts) / GAIN), -32768, 32767).astype(np.int16)
    defaults = {"gain": GAIN, "zero": 0.0, "rails": (-32768, 32767), "interval": INTERVAL}
    return Traces(codes=codes, starts=np.zeros(len(codes)) + starts, **defaults | fields)


def noise(seed, shots=5000, samples=60, deviation=0.1, offset=0.0):
    return offset + deviation * np.random.default_rng(seed).standard_normal((shots, samples))

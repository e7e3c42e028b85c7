"""Ion experiments for the drivers' tests. In `LABELLED`, every count shows its setting."""

import numpy as np

from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import PoissonReadout
from tomo_daq.measurements.ions.settings import Pulse, Setting

READOUT = {"bright_mean": 30, "dark_mean": 1}
PAULI = {"ions": 2, "schedule": "pauli", "detectors": "each", "readout": READOUT}

BRIGHT = 400
LABELLED = Ions(
    ions=2,
    settings=[Setting(pulses=[Pulse(angle=np.pi, ions=(ion,)) for ion in range(dark)]) for dark in range(3)],
    readout=PoissonReadout(bright_mean=BRIGHT, dark_mean=0),
)
"""From |00>, setting i leaves i ions dark."""


def labels_of(columns):
    """The number of dark ions in each shot."""
    photons = columns["photons"].reshape(len(columns["setting"]), -1).sum(axis=1)
    return 2 - np.rint(photons / BRIGHT).astype(int)


def assert_labelled(columns, inverted=False):
    """`inverted` is for ions that start in |11>."""
    assert (
        labels_of(columns).tolist() == (2 - columns["setting"] if inverted else columns["setting"]).tolist()
    )

"""Trapped ions that are read out by counting photons."""

from tomo_daq.measurements.ions.model import Ions
from tomo_daq.measurements.ions.readout.distributions import DecayReadout, HistogramReadout, PoissonReadout
from tomo_daq.measurements.ions.schedules import (
    parity_scan,
    pauli_settings,
    purification_experiment,
    settings_from_pulses,
)
from tomo_daq.measurements.ions.settings import Pulse, Setting

__all__ = [
    "DecayReadout",
    "HistogramReadout",
    "Ions",
    "PoissonReadout",
    "Pulse",
    "Setting",
    "parity_scan",
    "pauli_settings",
    "purification_experiment",
    "settings_from_pulses",
]

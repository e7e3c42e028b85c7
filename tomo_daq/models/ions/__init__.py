"""Trapped ions that are read out by counting photons."""

from tomo_daq.models.ions.model import Ions
from tomo_daq.models.ions.schedules import (
    parity_scan,
    pauli_settings,
    purification_experiment,
    settings_from_pulses,
)
from tomo_daq.models.ions.settings import Pulse, Setting
from tomo_daq.models.readout import DecayReadout, HistogramReadout, PoissonReadout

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

"""Displaced photon counting: a measurement that tomo-daq does not have."""

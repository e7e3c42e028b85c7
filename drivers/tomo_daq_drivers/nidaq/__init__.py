"""Gated photon counts from an NI-DAQmx counter."""

from tomo_daq_drivers.nidaq.pmt import NIDaqPMT

__all__ = ["NIDaqPMT"]

"""Drivers for any digitizer or photon counter, each made from a function that returns the device's data."""

from tomo_daq_drivers.generic.homodyne import GenericHomodyne
from tomo_daq_drivers.generic.pmt import GenericPMT

__all__ = ["GenericHomodyne", "GenericPMT"]

"""A homodyne driver for any digitizer, made from a function that returns its traces."""

from tomo_daq_drivers.generic.homodyne import GenericHomodyne

__all__ = ["GenericHomodyne"]

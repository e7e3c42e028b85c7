"""The AlazarTech ATS9360 streaming digitizer."""

from tomo_daq_drivers.alazar.driver import AlazarHomodyne

__all__ = ["AlazarHomodyne"]

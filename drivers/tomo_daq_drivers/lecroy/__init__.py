"""Teledyne LeCroy oscilloscopes in sequence mode."""

from tomo_daq_drivers.lecroy.driver import LeCroyHomodyne

__all__ = ["LeCroyHomodyne"]

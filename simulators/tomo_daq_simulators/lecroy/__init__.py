"""A LeCroy oscilloscope on a simulated homodyne bench, served over VICP."""

from tomo_daq_simulators.lecroy.instrument import SimulatedLeCroy

__all__ = ["SimulatedLeCroy"]

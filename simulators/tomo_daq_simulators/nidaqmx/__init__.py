"""A simulated NI-DAQmx counter behind a gRPC device server."""

from tomo_daq_simulators.nidaqmx.instrument import SimulatedNIDaq

__all__ = ["SimulatedNIDaq"]

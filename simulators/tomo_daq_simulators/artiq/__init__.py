"""A simulated ARTIQ master."""

from tomo_daq_simulators.artiq.instrument import SimulatedArtiq

__all__ = ["SimulatedArtiq"]

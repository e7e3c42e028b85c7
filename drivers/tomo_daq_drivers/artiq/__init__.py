"""Photon counts from an ARTIQ master."""

from tomo_daq_drivers.artiq.pmt import ArtiqPMT

__all__ = ["ArtiqPMT"]

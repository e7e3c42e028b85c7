"""Trapped ions that are read out by counting photons."""

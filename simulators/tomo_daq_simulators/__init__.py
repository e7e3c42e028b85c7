"""Simulated instruments: the physics, and apart from it a protocol server for each device."""

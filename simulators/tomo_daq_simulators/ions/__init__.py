"""Trapped ions: their physics, and the knobs that a lab would have."""

"""Balanced homodyne detection of one mode of light."""

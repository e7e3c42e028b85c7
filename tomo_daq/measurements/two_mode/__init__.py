"""Homodyne detection of two modes of light at once."""

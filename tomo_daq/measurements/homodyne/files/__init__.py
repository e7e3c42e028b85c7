"""Readers of homodyne tables and recorded traces."""

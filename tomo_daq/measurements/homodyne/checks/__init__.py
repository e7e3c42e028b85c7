"""The warnings that only homodyne data can raise."""

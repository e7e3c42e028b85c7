"""Files of two-mode homodyne data."""

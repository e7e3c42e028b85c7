"""Files of heterodyne data."""

"""Data files, run files and exports."""

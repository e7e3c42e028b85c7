"""What every homodyne digitizer shares: settings, calibration, phase stepping and reduction."""

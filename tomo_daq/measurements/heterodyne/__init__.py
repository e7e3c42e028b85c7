"""Heterodyne detection: both quadratures of one mode in every shot."""

"""Confidence intervals, and the bias of a figure."""

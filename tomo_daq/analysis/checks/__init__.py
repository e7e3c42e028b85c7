"""Checks of the data against the model. Each gives a warning with a stable code."""

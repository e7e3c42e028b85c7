"""Fitting a run again with other settings, in processes that give way to the live runs."""

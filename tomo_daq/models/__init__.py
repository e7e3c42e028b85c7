"""Measurement models: each folds batches into statistics and supplies the solver's map."""

"""Readers of ion data, and of the TOML file that describes an experiment."""

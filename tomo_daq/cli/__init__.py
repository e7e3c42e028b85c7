"""The commands and the pytest plugin: the one place that joins library, drivers and simulators."""

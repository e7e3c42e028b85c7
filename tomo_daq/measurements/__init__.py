"""The built-in measurements, a folder each. Other code reaches them through `models.registry`."""

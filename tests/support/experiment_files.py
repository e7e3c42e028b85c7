"""Stored descriptions of experiments, one for each version of the format."""

from pathlib import Path

FORMAT_1 = Path(__file__).parents[1] / "measurements" / "ions" / "files" / "experiments" / "format1.toml"

"""Speed, memory and statistical studies. Run them with `python -m benchmarks`."""

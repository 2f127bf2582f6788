"""Benchmarks and long checks. Run one as `python -m tools.NAME --help`."""

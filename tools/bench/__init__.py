"""Benchmarks. Run one as `python -m tools.bench.NAME --help`."""

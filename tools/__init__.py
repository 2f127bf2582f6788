"""Benchmarks in `bench`, long checks in `checks`, and what they share in `support`."""

"""Benchmarks of travel times, forecasts and the feed."""

"""Processes, peers and workloads that benchmarks, checks and tests share."""

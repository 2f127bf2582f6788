"""Made-up drives, for demos, tests and benchmarks. It reads no clock, file or socket."""

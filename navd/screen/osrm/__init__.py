"""OSRM's HTTP API, answered by the daemon."""

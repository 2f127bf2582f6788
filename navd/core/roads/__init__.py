"""The map in memory: arrays, geometry, turns, the spatial index and the snapshot format."""

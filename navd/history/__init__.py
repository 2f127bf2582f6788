"""Measured speeds on disk, for the traffic server and for the car."""

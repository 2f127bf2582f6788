"""The traffic server. It does not run in the car."""

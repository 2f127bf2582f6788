"""Tools for testing in and out of a car: replay, simulation and the monitor."""

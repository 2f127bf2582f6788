"""Fixes to a position on a road."""

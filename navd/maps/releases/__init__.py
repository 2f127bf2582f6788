"""Versions of a map in a folder of static files, and how a car gets the newest."""

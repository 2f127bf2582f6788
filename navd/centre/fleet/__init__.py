"""Speeds from vehicles: learned from their tracks, or shared as they drive."""

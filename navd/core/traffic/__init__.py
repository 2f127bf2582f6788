"""Speeds over time: live reports, weekly profiles and the feed that carries them."""

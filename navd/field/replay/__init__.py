"""Logs and recordings, played through the daemon's own core."""

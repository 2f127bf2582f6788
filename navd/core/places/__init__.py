"""Offline search for streets, addresses, towns and named places."""

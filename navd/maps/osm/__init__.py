"""OpenStreetMap extracts to roads. Used at build time only."""

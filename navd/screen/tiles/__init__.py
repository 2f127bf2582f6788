"""Vector tiles and their style, from what the daemon gives to draw."""

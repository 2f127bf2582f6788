"""Routes to steps and replies."""

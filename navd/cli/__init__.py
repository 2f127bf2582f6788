"""The navd command."""

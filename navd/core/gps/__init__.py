"""A receiver's bytes to fixes."""

"""Small modules that every part uses, and that know nothing of roads."""

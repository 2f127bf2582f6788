"""Communities of junctions, and the contraction hierarchy that they order."""

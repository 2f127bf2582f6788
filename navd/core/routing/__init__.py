"""Places to routes: snapping, the four searches and alternatives."""

"""The reference head-unit display: a web page, and its bridge to the socket."""
